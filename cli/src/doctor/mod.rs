//! `xamp doctor`: what is wrong with this host, its station and its paths to the others.
//!
//! A running station makes the survey of the network itself. Where none runs, the doctor opens the
//! link that it was told of as a *visitor*, which probes the stations without joining them.

mod cluster;
mod directory;
mod host;
mod paths;
mod report;
mod socket;
mod survey;
mod troubles;

use std::path::PathBuf;
use std::time::Duration;

use clap::Arg;
use serde_json::Value;
use xamp::Keyring;
use xamp_dialog::Client;

use self::report::{Check, Report};
use self::socket::Contact;
use self::survey::Surveyed;
use crate::daemon::config::{Options, Settings};
use crate::daemon::value;
use crate::exit::{self, Stop};
use crate::json::{items, text};
use crate::text::Json;

/// The rest of `xampd`'s flags are taken too, so that its command line can be pasted.
const SHOWN_FLAGS: [&str; 11] = [
    "config",
    "json",
    "patience",
    "interface",
    "peer",
    "listen",
    "key_file",
    "name",
    "cluster",
    "link",
    "expect",
];

#[derive(clap::Args)]
#[command(mut_args = adapt_flag)]
pub(crate) struct Arguments {
    /// xampd's config file; flags win
    #[arg(long, value_name = "PATH")]
    config: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// With no station here: how long to wait for one elsewhere, or for another doctor
    #[arg(long, value_name = "TIME", value_parser = value::pause, default_value = "3s")]
    patience: Duration,
    #[command(flatten)]
    options: Options,
}

fn adapt_flag(flag: Arg) -> Arg {
    match flag.get_id().as_str() {
        "socket" => {
            flag.env("XAMP_SOCKET").help("The station's Unix socket [default: /run/xamp.sock]")
        }
        "interface" => flag.help("The interface to check, and to send on if no station runs here"),
        id => {
            let is_hidden = !SHOWN_FLAGS.contains(&id);
            flag.hide(is_hidden)
        }
    }
}

pub(crate) fn run(arguments: Arguments) -> Result<(), Stop> {
    let settings = Settings::gather(arguments.options, arguments.config.as_deref())?;
    let has_network =
        !(settings.interface.is_empty() && settings.peer.is_empty() && settings.listen.is_none());
    let mut report = Report::default();
    let is_plan = has_network || arguments.config.is_some();
    match socket::contact(&settings.socket, is_plan, &mut report) {
        // Such as the service, before its config is written.
        Contact::Station(_, status) if status["link"] == "none" && has_network => {
            examine_plan(settings, arguments.patience, &mut report)
        }
        Contact::Station(client, status) => {
            cluster::compare_settings(&status, &settings, arguments.config.is_some(), &mut report);
            examine_station(*client, &status, &settings, &mut report)
        }
        Contact::Nobody if has_network => examine_plan(settings, arguments.patience, &mut report),
        contact => {
            _ = host::check_plan(&settings, &mut report);
            report.skip_rest(match contact {
                Contact::Nobody => "no station runs here: give --interface, --peer or --config",
                _ => "the station cannot be asked",
            });
        }
    }
    match arguments.json {
        true => exit::print(format_args!("{}\n", Json(&report.to_json())))?,
        false => exit::print(&report)?,
    }
    if report.faults().next().is_some() { Err(Stop::Said(1)) } else { Ok(()) }
}

fn examine_station(mut client: Client, status: &Value, settings: &Settings, report: &mut Report) {
    host::check_station(status, settings, report);
    directory::check(status, report);

    let surveyed = survey::ask(&mut client, status).unwrap_or_else(|error| {
        socket::blame(&settings.socket, error, report);
        Err("the station stopped answering".to_owned())
    });
    match surveyed {
        Ok(surveyed) => judge(&surveyed, report),
        Err(why) => {
            troubles::report(status, report);
            cluster::check_attendance(status, &[], report);
            report.skip_rest(why);
        }
    }
}

fn examine_plan(settings: Settings, patience: Duration, report: &mut Report) {
    match settings.directory.is_empty() {
        true => report.pass(Check::Directory, "none is configured"),
        false => report.skip(Check::Directory, "only a running station tries its servers"),
    }
    let link = host::check_plan(&settings, report);
    let keyring = settings.key_file.as_deref().map(Keyring::read).transpose().map_err(|cause| {
        let cure = "copy the cluster's key file here, and run this as a user who may read it";
        report.fault(Check::Key, host::HERE, "bad-key-file", cause.to_string(), cure);
        "the key file cannot be read".to_owned()
    });
    let surveyed = link.and_then(|link| {
        survey::visit(Settings { link, ..settings }, keyring?, patience).map_err(|cause| {
            report.fault_from(Check::Interface, host::HERE, "link-failed", cause);
            "the link cannot be opened".to_owned()
        })
    });
    match surveyed {
        Ok(surveyed) => judge(&surveyed, report),
        Err(why) => report.skip_rest(why),
    }
}

fn judge(surveyed: &Surveyed, report: &mut Report) {
    paths::check(surveyed, report);
    troubles::report(&surveyed.status, report);
    cluster::check(surveyed, report);
    let is_alone = items(&surveyed.status["survey"]["stations"]).is_empty();
    report.skip_rest(match is_alone {
        true => {
            format!("no other station of cluster {} is heard", text(&surveyed.status["cluster"]))
        }
        false => "too few probes came back".to_owned(),
    });
}
