//! `xamp directory`: the tree of domains, and whether all is well in it.

use serde_json::Value;
use xamp_dialog::ClientError;
use xamp_dialog::directory::{DomainHealth, ParentLink, Tree};

use super::lines::{counted, line};
use super::{Socket, cannot, connect};
use crate::exit::{self, Stop};
use crate::text::Json;

#[derive(clap::Args)]
pub(in crate::client) struct Arguments {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

pub(in crate::client) fn run(Arguments { json, socket }: Arguments) -> Result<(), Stop> {
    let (mut writer, mut reader) = connect(&socket)?.split();
    let request = writer.request_directory()?;
    writer.flush()?;
    let text = reader.wait(request).map_err(cannot("show", "the directory"))?;
    let tree = Tree::parse(&text).ok_or(ClientError::Malformed("an unreadable tree"))?;
    let troubles = troubles(&tree);
    if json {
        // The station's own, which may have more fields than the tree.
        let mut answer: Value = serde_json::from_str(&text).map_err(Stop::failed)?;
        answer["troubles"] = troubles.clone().into();
        exit::print(format_args!("{}\n", Json(&answer)))?;
    } else {
        exit::print(describe(&tree, &troubles))?;
    }
    if troubles.is_empty() { Ok(()) } else { Err(Stop::Said(1)) }
}

fn troubles(tree: &Tree) -> Vec<String> {
    let (mut troubles, mut last_in_reach) = (Vec::new(), None);
    for DomainHealth { domain, servers, parent, lost, .. } in &tree.domains {
        if *lost {
            troubles.push(format!("{domain} is lost: its parent reaches none of its servers"));
            continue;
        }
        if last_in_reach.replace(domain) == Some(domain) {
            troubles.push(format!("{domain} is split: its servers do not all reach each other"));
        }
        if *parent == ParentLink::Lost {
            troubles.push(format!("{domain} is cut off: it reaches none of its parent's servers"));
        }
        let down = servers.iter().filter(|server| !server.up);
        troubles.extend(down.map(|it| format!("the server {} of {domain} is down", it.address)));
    }
    troubles
}

/// One row for each domain.
pub(crate) fn draw(tree: &Tree) -> String {
    let labels =
        |it: &DomainHealth| Vec::from_iter(it.domain.split_terminator('/').map(str::to_owned));
    // By names alone, /eu-west would stand between /eu and /eu/paris.
    let mut domains = Vec::from_iter(&tree.domains);
    domains.sort_by_cached_key(|it| labels(it));
    let top = domains.first().map_or(0, |it| labels(it).len());
    let name = |it: &DomainHealth| "  ".repeat(labels(it).len().saturating_sub(top)) + &it.domain;
    let stations = |it: &DomainHealth| counted(it.stations, "station");
    let width = |cell: &dyn Fn(&DomainHealth) -> String| {
        domains.iter().map(|it| cell(it).chars().count() + 2).max().unwrap_or(0)
    };
    let (first, second) = (width(&name), width(&stations));
    let row = |it: &&DomainHealth| {
        line(format_args!("{:first$}{:second$}{}", name(it), stations(it), state(it)))
    };
    domains.iter().map(row).collect()
}

fn describe(tree: &Tree, troubles: &[String]) -> String {
    let mut text = draw(tree) + "\n";
    if let (Some(domain), Some(server)) = (&tree.domain, &tree.server) {
        text += &line(format_args!("this station is in {domain}, through {server}"));
    }
    text.extend(troubles.iter().map(|trouble| line(format_args!("TROUBLE: {trouble}"))));
    text + if troubles.is_empty() { "all is well\n" } else { "" }
}

fn state(domain: &DomainHealth) -> String {
    let word = |up| {
        if domain.lost {
            ""
        } else if up {
            " up"
        } else {
            " DOWN"
        }
    };
    let servers = domain.servers.iter().map(|it| format!("{}{}", it.address, word(it.up)));
    let servers = Vec::from_iter(servers).join(", ");
    match domain.parent {
        _ if domain.lost => format!("LOST; it had {servers}"),
        ParentLink::Lost => format!("{servers}; CUT OFF from its parent"),
        ParentLink::None if domain.domain != "/" => format!("{servers}; it has no parent"),
        _ => servers,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn children_stand_under_their_parents_and_each_trouble_is_named() {
        let domain = |name, up, parent, lost| {
            let servers =
                json!([{"address": "a:1", "up": true}, {"address": "b\u{1b}:1", "up": up}]);
            json!({"domain": name, "servers": servers, "stations": 1, "parent": parent, "lost": lost})
        };
        let domains = [
            domain("/w", true, "lost", false),
            domain("/w/eu", false, "linked", false),
            domain("/w/eu-x", false, "linked", true),
            domain("/w/eu/paris", true, "linked", false),
        ];
        let json = json!({"domain": "/w/eu", "server": "a:1", "domains": domains});
        let tree = Tree::parse(&json.to_string()).unwrap();
        let expected = r"/w               1 station  a:1 up, b\u{1b}:1 up; CUT OFF from its parent
  /w/eu          1 station  a:1 up, b\u{1b}:1 DOWN
    /w/eu/paris  1 station  a:1 up, b\u{1b}:1 up
  /w/eu-x        1 station  LOST; it had a:1, b\u{1b}:1

this station is in /w/eu, through a:1
TROUBLE: /w is cut off: it reaches none of its parent's servers
TROUBLE: the server b\u{1b}:1 of /w/eu is down
TROUBLE: /w/eu-x is lost: its parent reaches none of its servers
";
        assert_eq!(describe(&tree, &troubles(&tree)), expected);
    }
}
