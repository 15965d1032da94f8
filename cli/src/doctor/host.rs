//! Privileges, interfaces and XDP. Nothing here sends, or touches a running station's link.

use nix::sys::resource::{Resource, getrlimit};
use rustix::thread::{CapabilitySet, capabilities};
use serde_json::Value;
use xamp::{LinkChoice, OpenError};
use xamp_abstract_net::{EthernetFacts, Inspection, XdpMode};

use super::report::{Check, Report, split};
use crate::daemon::config::Settings;
use crate::json::{items, text};

/// Whom a finding names if it is no station's.
pub(super) const HERE: &str = "this host";
const XDP_LOCKED_BYTES: u64 = 8 << 20;

/// Checks what a station with these settings would meet if this user started it. Returns the link
/// that a visitor can take in its place, or why none.
pub(super) fn check_plan(settings: &Settings, report: &mut Report) -> Result<LinkChoice, String> {
    let is_udp =
        settings.link == LinkChoice::Udp || !settings.peer.is_empty() || settings.listen.is_some();
    let choice = if is_udp { LinkChoice::Udp } else { settings.link };
    let mut is_raw = check_privileges(choice, !settings.interface.is_empty(), report);
    let (mut is_taken, mut works) = (false, settings.interface.is_empty());
    if settings.interface.is_empty() {
        let why = if is_udp { "the routing table chooses it" } else { "no --interface is given" };
        report.skip(Check::Interface, why);
        report.skip(Check::Xdp, "there is no interface to ask");
    }
    for name in &settings.interface {
        let Some(found) = check_interface(name, choice, report) else { continue };
        works |= found.trouble.is_none();
        is_raw &= found.ethernet.is_ok();
        is_taken |= found.ethernet.is_ok_and(|facts| facts.has_station);
    }
    report.skip_if_silent(Check::Xdp, "the interface cannot be used");
    match choice {
        _ if is_taken => Err("a station runs on that interface: give its --socket".to_owned()),
        _ if !works => Err("no interface works".to_owned()),
        // Attaching an XDP program resets some cards, and the two links send the same frames.
        _ if is_raw => Ok(LinkChoice::Packet),
        LinkChoice::Auto | LinkChoice::Udp => Ok(LinkChoice::Udp),
        _ => Err("this process cannot send raw frames there".to_owned()),
    }
}

/// The station has its own word on its interfaces, among its troubles.
pub(super) fn check_station(status: &Value, settings: &Settings, report: &mut Report) {
    let links = items(&status["links"]);
    report.pass(
        Check::Privileges,
        match status["link"].as_str() {
            Some("none") => "the station has no link, and needs none".to_owned(),
            _ => format!("the station has opened its {} link", text(&status["link"])),
        },
    );
    for link in links {
        let Some(name) = link["interface"].as_str() else { continue };
        // The station may be in another network namespace, where the name means another interface.
        let found = Inspection::of(name).ok().and_then(|it| Some((it.mtu, it.ethernet.ok()?)));
        let found = found.filter(|(_, facts)| facts.has_station || link["kind"] == "udp");
        if link["state"] == "up" {
            let mtu = found.as_ref().map_or(String::new(), |it| format!(", MTU {}", it.0));
            report.pass(Check::Interface, format!("{name} is up, with a carrier{mtu}"));
        }
        match found {
            Some((_, facts)) => check_xdp(name, &facts, false, report),
            None if link["kind"] == "xdp" => {}
            None => report.skip(
                Check::Xdp,
                format!("{name} is no Ethernet interface in reach of this process"),
            ),
        }
        if link["kind"] == "xdp" {
            report.pass(Check::Xdp, format!("the station uses it on {name}"));
        }
    }
    let is_unused = |name: &&String| links.iter().all(|link| link["interface"] != **name);
    for name in settings.interface.iter().filter(is_unused) {
        check_interface(name, settings.link, report);
        report.skip(
            Check::Interface,
            format!("the station does not use {name}, so nothing was sent on it"),
        );
    }
    for check in [Check::Interface, Check::Xdp] {
        report.skip_if_silent(check, "the station has no working interface of its own");
    }
}

/// Returns whether a station would be on raw Ethernet, as far as privileges go.
fn check_privileges(choice: LinkChoice, is_needed: bool, report: &mut Report) -> bool {
    if choice == LinkChoice::Udp {
        report.pass(Check::Privileges, "the udp link needs none");
        return false;
    }
    if let Err(error) = Inspection::try_raw() {
        let (mut detail, cure) = split(&error.to_string());
        if choice == LinkChoice::Auto {
            detail +=
                ", so xampd would take the udp link, which cannot meet stations on raw Ethernet";
        }
        let cure = format!(
            "{cure}, or give all stations --link udp; if xampd gets it from its service, run this with sudo"
        );
        report.find(is_needed, Check::Privileges, HERE, "no-raw-privilege", (detail, cure));
        report.pass(Check::Privileges, "enough for the udp link");
        return false;
    }
    let refusal = Inspection::try_xdp().and_then(|()| try_locked_memory()).err();
    let granted = if refusal.is_some() { "the packet link" } else { "every link" };
    report.pass(Check::Privileges, format!("enough for {granted}"));
    if let Some(error) = refusal.filter(|_| choice != LinkChoice::Packet) {
        let (check, symptom) = match error {
            OpenError::XdpUnsupported { .. } => (Check::Xdp, "no-xdp"),
            _ => (Check::Privileges, "no-xdp-privilege"),
        };
        report.find(choice == LinkChoice::Xdp, check, HERE, symptom, split(&error.to_string()));
    }
    true
}

fn try_locked_memory() -> Result<(), OpenError> {
    let may_lock =
        capabilities(None).is_ok_and(|it| it.effective.contains(CapabilitySet::IPC_LOCK));
    let has_room = getrlimit(Resource::RLIMIT_MEMLOCK).is_ok_and(|it| it.0 >= XDP_LOCKED_BYTES);
    if may_lock || has_room { Ok(()) } else { Err(OpenError::LockedMemoryLimit) }
}

/// Returns nothing if a station could not open its link there.
fn check_interface(name: &str, choice: LinkChoice, report: &mut Report) -> Option<Inspection> {
    let refuse = |error: &OpenError, report: &mut Report| {
        let symptom = match error {
            OpenError::UnknownInterface { .. } => "no-interface",
            OpenError::NotEthernet { .. } => "not-ethernet",
            OpenError::PortOfAnother { .. } => "port-of-another",
            OpenError::MtuTooSmall { .. } => "mtu-too-small",
            _ => "link-failed",
        };
        report.fault_from(Check::Interface, HERE, symptom, error);
    };
    let found = Inspection::of(name).inspect_err(|error| refuse(error, report)).ok()?;
    match &found.trouble {
        Some(trouble) => {
            report.fault_from(Check::Interface, HERE, trouble.symptom(), trouble.detail())
        }
        None => report
            .pass(Check::Interface, format!("{name} is up, with a carrier, MTU {}", found.mtu)),
    }
    match (&found.ethernet, choice) {
        (Ok(facts), _) => check_xdp(name, facts, choice == LinkChoice::Xdp, report),
        (Err(OpenError::NotEthernet { .. }), LinkChoice::Auto | LinkChoice::Udp) => {
            report.pass(
                Check::Xdp,
                format!("none on {name}, which is not Ethernet and takes the udp link"),
            );
        }
        (Err(OpenError::MtuTooSmall { .. }), LinkChoice::Udp) => {}
        (Err(error), _) => {
            refuse(error, report);
            return None;
        }
    }
    Some(found)
}

fn check_xdp(name: &str, facts: &EthernetFacts, is_needed: bool, report: &mut Report) {
    if facts.has_other_program {
        let error = OpenError::XdpInUse { interface: name.to_owned() };
        report.find(is_needed, Check::Xdp, HERE, "xdp-in-use", split(&error.to_string()));
    }
    let support = match facts.xdp_mode {
        _ if matches!(Inspection::try_xdp(), Err(OpenError::XdpUnsupported { .. })) => {
            format!("none on {name}: this kernel cannot do it, and the packet link does without")
        }
        Some(XdpMode::Native) => format!("native on {name}"),
        Some(XdpMode::Veth) => format!("generic on {name}, which on a veth is as good as native"),
        Some(XdpMode::Generic) => {
            format!("only generic on {name}, since its driver has none; --link auto takes packet")
        }
        None => {
            return report.skip(
                Check::Xdp,
                format!("Linux before 6.3 does not say what the driver of {name} can do"),
            );
        }
    };
    report.pass(Check::Xdp, support);
}
