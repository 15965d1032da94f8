//! `xamp resolve`: a group's members, one on a line.

use serde_json::json;
use xamp_dialog::directory::{Listing, Member};

use super::lines::{attributes, line, shortfall, to_json};
use super::{Socket, cannot, connect, scope};
use crate::daemon::value;
use crate::exit::{self, Stop};
use crate::text::Json;

#[derive(clap::Args)]
pub(in crate::client) struct Arguments {
    /// The group
    #[arg(value_parser = value::name)]
    group: String,
    /// The group's scope, such as /eu [default: every scope that contains this station]
    #[arg(long, value_name = "DOMAIN", value_parser = scope)]
    scope: Option<String>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

pub(in crate::client) fn run(
    Arguments { group, scope, json, socket }: Arguments,
) -> Result<(), Stop> {
    let listing = connect(&socket)?.resolve(&group, scope.as_deref());
    let Listing { members, reach, permanent, scopes, permanent_scopes, .. } =
        listing.map_err(cannot("resolve", &group))?;
    if json {
        let mut answer = json!({
            "group": group, "scope": scope, "scopes": scopes, "reach": reach, "permanent": permanent,
            "permanent_scopes": permanent_scopes,
        });
        answer["members"] = members.iter().map(to_json).collect();
        return exit::print(format_args!("{}\n", Json(&answer)));
    }
    exit::print(table(&members))?;
    if members.is_empty() {
        let place = scope.as_deref().unwrap_or("any scope that contains this station");
        exit::say(format_args!("{group} has no members in {place}"));
    }
    shortfall(reach.as_deref(), scope.as_deref().unwrap_or("/")).into_iter().for_each(exit::say);
    Ok(())
}

fn table(members: &[Member]) -> String {
    let cells = |member: &Member| {
        let scope = member.scope().map_or_else(String::new, |scope| format!("scope={scope}  "));
        [format!("{member}  "), format!("{}  ", member.domain()), scope, attributes(member)]
    };
    let rows = Vec::from_iter(members.iter().map(cells));
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let [first, second, third] = [0, 1, 2].map(|column| width(column).unwrap_or(0));
    let row = |[name, domain, scope, rest]: &[String; 4]| {
        line(format_args!("{name:first$}{domain:second$}{scope:third$}{rest}"))
    };
    rows.iter().map(row).collect()
}
