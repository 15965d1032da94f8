//! `xamp register`: a member of the directory, for as long as the command runs.

use std::num::NonZeroU16;

use serde_json::{Value, json};
use xamp_dialog::directory::{AgreedView, Event, Member, Members, Register};
use xamp_dialog::{ClientError, Incoming};

use super::lines::{event_line, line, list_to_json, to_json};
use super::{Socket, cannot, connect, follow, scope};
use crate::client::rules::RuleFlags;
use crate::daemon::value;
use crate::exit::Stop;

#[derive(clap::Args)]
pub(in crate::client) struct Arguments {
    /// The group
    #[arg(value_parser = value::name)]
    group: String,
    /// What others are told about this member, such as address=192.0.2.7:6379
    #[arg(value_name = "KEY=VALUE", value_parser = attribute)]
    attributes: Vec<(String, String)>,
    /// The group's scope: this station's domain, or one above it; / is the widest
    #[arg(long, value_name = "DOMAIN", value_parser = scope)]
    scope: String,
    /// This member's name [default: one that the station chooses]
    #[arg(long = "as", value_name = "NAME", value_parser = value::name)]
    name: Option<String>,
    /// Mean a permanent group, which the scope's servers declare
    #[arg(long)]
    permanent: bool,
    /// Take part in the group's agreed views, and print them; --new, --expect and rules imply it
    #[arg(long)]
    agreed: bool,
    /// Fail unless this member founds the agreed group
    #[arg(long)]
    new: bool,
    /// The stations of the whole agreed group; only a view on a majority of them is primary
    #[arg(long, value_name = "N", value_parser = stations, allow_negative_numbers = true)]
    expect: Option<NonZeroU16>,
    /// Print the registration and the views as JSON, one object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
    #[command(flatten)]
    rules: RuleFlags,
}

fn attribute(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("give an attribute as KEY=VALUE")?;
    Ok((key.to_owned(), value.to_owned()))
}

fn stations(text: &str) -> Result<NonZeroU16, String> {
    text.parse().map_err(|_| format!("give a whole number from 1 to {}", u16::MAX))
}

pub(in crate::client) fn run(arguments: Arguments) -> Result<(), Stop> {
    let Arguments { group, attributes, scope, name, expect, json, socket, rules, .. } = arguments;
    let mut register = Register::new(&group, &scope);
    register = name.into_iter().fold(register, Register::name);
    register = attributes.into_iter().fold(register, |it, (key, value)| it.attribute(key, value));
    register = expect.into_iter().fold(register, |it, stations| it.expect(stations.get().into()));
    register = rules.gather()?.iter().fold(register, Register::rules);
    register = if arguments.permanent { register.permanent() } else { register };
    register = if arguments.agreed { register.agreed() } else { register };
    register = if arguments.new { register.must_be_new() } else { register };

    let mut client = connect(&socket)?;
    client.register(register).map_err(cannot("register in", &group))?;
    let show = |event, fields: Value, text: String| match json {
        true => event_line(event, &group, &scope, fields),
        false if text.is_empty() => text,
        false => line(text),
    };
    follow(client, |incoming| match incoming {
        Incoming::Confirmation { result, .. } => match registered(result.clone()) {
            Ok(member) => {
                let text = format!("{member} is registered in {group}, in the scope {scope}");
                (show("registered", json!({"member": to_json(&member)}), text), None)
            }
            Err(why) => (String::new(), Some(cannot("register in", &group)(why))),
        },
        Incoming::Directory { event: Event::Agreed(view), .. } => {
            (show("view", view_to_json(view), describe(&group, view)), None)
        }
        Incoming::Directory { event: Event::Unregistered { reason, .. }, .. } => {
            let text = show("unregistered", json!({"reason": reason}), String::new());
            (text, Some(Stop::Failed(explain(&group, reason))))
        }
        _ => Default::default(),
    })
}

fn registered(result: Result<&str, xamp_dialog::Refusal>) -> Result<Member, ClientError> {
    Member::parse(result?).ok_or(ClientError::Malformed("an unreadable member"))
}

fn changes<'a>(view: &AgreedView<'a>) -> [(&'static str, Members<'a>); 4] {
    [("joined", view.joined), ("left", view.left), ("failed", view.failed), ("behind", view.behind)]
}

fn describe(group: &str, view: &AgreedView<'_>) -> String {
    let spaced = |all: Members<'_>| Vec::from_iter(all.iter().map(|it| it.to_string())).join(" ");
    let mut parts = vec![format!("view {} of {group}: {}", view.id, spaced(view.members))];
    let changes = changes(view).into_iter().filter(|(_, members)| !members.is_empty());
    parts.extend(changes.map(|(change, members)| format!("{change}: {}", spaced(members))));
    parts.extend(view.apart.then(|| "kept apart by the merge rule".to_owned()));
    parts.extend((!view.primary).then(|| "not primary".to_owned()));
    parts.join("; ")
}

fn view_to_json(view: &AgreedView<'_>) -> Value {
    let mut json = json!({
        "id": view.id,
        "number": view.number,
        "members": list_to_json(view.members),
        "primary": view.primary,
        "starts_history": view.starts_history,
        "apart": view.apart,
        "rules": view.rules().to_string(),
        "expect": view.expect(),
        "decided_by": view.decided_by(),
    });
    changes(view).into_iter().for_each(|(key, members)| json[key] = list_to_json(members));
    json
}

fn explain(group: &str, reason: &str) -> String {
    let cure = match reason {
        "stopping" => {
            return format!("the station is stopping; register in {group} when it is back");
        }
        "too-slow" => "read the output faster",
        "not-primary" => "register again when the station is back in the primary component",
        "rules-conflict" => "ask for the group's rules and expect, or for none",
        "name-taken" => "choose another name with --as",
        _ => "register again",
    };
    format!("unregistered from {group} ({reason}); {cure}")
}
