//! `xamp watch`: a group's members, and then each change.

use serde_json::json;
use xamp_dialog::Incoming;
use xamp_dialog::directory::{Event, Member, Roster};

use super::lines::{attributes, counted, event_line, line, list_to_json, shortfall, to_json};
use super::{Socket, cannot, connect, follow, scope};
use crate::daemon::value;
use crate::exit::Stop;

#[derive(clap::Args)]
pub(in crate::client) struct Arguments {
    /// The group
    #[arg(value_parser = value::name)]
    group: String,
    /// The group's scope, such as /eu; / is the widest
    #[arg(long, value_name = "DOMAIN", value_parser = scope)]
    scope: String,
    /// Print the list and the changes as JSON, one object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

pub(in crate::client) fn run(
    Arguments { group, scope, json, socket }: Arguments,
) -> Result<(), Stop> {
    let mut client = connect(&socket)?;
    let request = client.watch(&group, &scope)?;
    client.wait(request).map_err(cannot("watch", &group))?;
    let mut roster = Roster::new(&group, &scope);
    follow(client, |incoming| {
        let Incoming::Directory { event, .. } = incoming else { return Default::default() };
        let dropped = dropped_by(event, &roster);
        roster.apply(incoming);
        let show = if json { to_json_line } else { describe };
        let end = match event {
            Event::Unwatched { reason: "stopping", .. } => {
                Some(format!("the station is stopping; watch {group} when it is back"))
            }
            Event::Unwatched { reason, .. } => {
                Some(format!("the watch of {group} has ended ({reason})"))
            }
            _ => None,
        };
        (show(&group, &scope, event, &dropped), end.map(Stop::Failed))
    })
}

pub(crate) fn dropped_by(event: &Event<'_>, roster: &Roster) -> Vec<Member> {
    let (domain, drops_inside) = match event {
        Event::FilterIn { domain, .. } => (domain, false),
        Event::FilterOut { domain, .. } => (domain, true),
        _ => return Vec::new(),
    };
    roster.iter().filter(|member| member.is_in(domain) == drops_inside).cloned().collect()
}

pub(crate) fn describe(group: &str, scope: &str, event: &Event<'_>, dropped: &[Member]) -> String {
    let each = |word: &str, members: &mut dyn Iterator<Item = Member>| -> String {
        let row =
            |it: Member| line(format_args!("{word:8}{it}  {}  {}", it.domain(), attributes(&it)));
        members.map(row).collect()
    };
    let dropped = counted(dropped.len() as u64, "member");
    match event {
        Event::Members { members, reach, .. } => {
            let count = counted(members.len() as u64, "member");
            let note = shortfall(*reach, scope).map_or_else(String::new, |it| format!("; {it}"));
            line(format_args!("{group} in {scope} has {count}{note}"))
                + &each("member", &mut members.iter())
        }
        Event::Change { joined, left, failed, .. } => {
            [("left", left), ("failed", failed), ("joined", joined)]
                .map(|(word, members)| each(word, &mut members.iter()))
                .concat()
        }
        Event::FilterIn { domain, .. } => {
            line(format_args!("cut off only {domain} is in reach, so {dropped} dropped out"))
        }
        Event::FilterOut { domain, .. } => {
            line(format_args!("lost    {domain} is out of reach, so {dropped} dropped out"))
        }
        _ => String::new(),
    }
}

fn to_json_line(group: &str, scope: &str, event: &Event<'_>, dropped: &[Member]) -> String {
    let filter =
        |domain| json!({"domain": domain, "dropped": Vec::from_iter(dropped.iter().map(to_json))});
    let (name, fields) = match *event {
        Event::Members { members, reach, permanent, .. } => (
            "members",
            json!({"members": list_to_json(members), "reach": reach, "permanent": permanent}),
        ),
        Event::Change { joined, left, failed, .. } => {
            let [joined, left, failed] = [joined, left, failed].map(list_to_json);
            ("change", json!({"joined": joined, "left": left, "failed": failed}))
        }
        Event::FilterIn { domain, .. } => ("filter-in", filter(domain)),
        Event::FilterOut { domain, .. } => ("filter-out", filter(domain)),
        Event::Unwatched { reason, .. } => ("unwatched", json!({"reason": reason})),
        _ => return String::new(),
    };
    event_line(name, group, scope, fields)
}
