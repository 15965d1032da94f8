//! One value, as typed behind a flag or in the config file. Each error says what to give instead.

use std::fmt::Display;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use tracing::level_filters::LevelFilter;
use xamp::{Builder, Faults, Peer, Station};
use xamp_abstract_net::MAX_STATIONS;

pub(crate) fn name(text: &str) -> Result<String, String> {
    xamp_lse::check_name(text).map_err(|cause| format!("{cause}; choose another"))?;
    Ok(text.to_owned())
}

pub(super) fn interface(text: &str) -> Result<String, String> {
    filled(text, "an interface's name, as `ip link` lists them")
}

pub(super) fn peer(text: &str) -> Result<Peer, String> {
    text.parse::<Peer>().map_err(|cause| cause.to_string())
}

/// A directory server, which has no usual port.
pub(crate) fn server(text: &str) -> Result<String, String> {
    let wanted = "give a host and a port, as in \"dir.example:7460\" or \"[fd00::1]:7460\"";
    let parts = text.rsplit_once(':').filter(|_| text.parse::<IpAddr>().is_err());
    let Some((host, port)) = parts.filter(|(host, _)| !host.ends_with(':')) else {
        return Err(format!("{wanted}, not {text:?}"));
    };
    if format!("{host}:1").parse::<Peer>().is_err() || host.trim() != host {
        return Err(format!("{host:?} is not one host: {wanted}"));
    }
    match port.parse::<std::num::NonZeroU16>() {
        Ok(port) => Ok(format!("{host}:{port}")),
        Err(_) => Err(format!("give a port from 1 to 65535, not {port:?}")),
    }
}

/// A port alone is refused, since it would leave to a guess who may read them.
pub(crate) fn metrics(text: &str) -> Result<SocketAddr, String> {
    text.parse().map_err(|_| {
        format!(
            "give an IP address and a port, as in \"127.0.0.1:9745\" or \"[::]:9745\", not {text:?}"
        )
    })
}

pub(crate) fn key_file(text: &str) -> Result<PathBuf, String> {
    filled(text, "a path, such as /etc/xamp/key").map(PathBuf::from)
}

pub(super) fn socket(text: &str) -> Result<PathBuf, String> {
    filled(text, "a path, such as /run/xamp.sock").map(PathBuf::from)
}

pub(super) fn group(text: &str) -> Result<String, String> {
    filled(text, "a Unix group's name or number")
}

pub(super) fn user(text: &str) -> Result<String, String> {
    filled(text, "a user's name or number")
}

pub(super) fn count(text: &str) -> Result<usize, String> {
    (text.parse().ok().filter(|&count| count > 0))
        .ok_or_else(|| format!("give a whole number above 0, not {text:?}"))
}

/// Whole MiB or GiB, in bytes.
pub(super) fn buffer_size(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    let unit_bytes = match unit.trim_start().to_lowercase().as_str() {
        "m" | "mib" => 1 << 20,
        "g" | "gib" => 1 << 30,
        _ => 0,
    };
    let bytes = number.parse().ok().and_then(|number: usize| number.checked_mul(unit_bytes));
    bytes
        .filter(|&bytes| bytes >= 128 << 20)
        .ok_or_else(|| format!("give at least 128 MiB, as in \"512MiB\" or \"4GiB\", not {text:?}"))
}

/// One of a type's names, in any letter case.
pub(crate) fn word<T: FromStr<Err: Display>>(text: &str) -> Result<T, String> {
    text.to_lowercase().parse().map_err(|cause: T::Err| cause.to_string())
}

pub(super) fn switch(text: &str) -> Result<bool, String> {
    match text.to_lowercase().as_str() {
        "yes" | "true" | "on" => Ok(true),
        "no" | "false" | "off" => Ok(false),
        _ => Err(format!("give yes or no, not {text:?}")),
    }
}

pub(super) fn cpu(text: &str) -> Result<usize, String> {
    let last = nix::sched::CpuSet::count() - 1;
    (text.parse().ok().filter(|&cpu| cpu <= last))
        .ok_or_else(|| format!("give one CPU's number, from 0 to {last}, not {text:?}"))
}

pub(crate) fn expect(text: &str) -> Result<usize, String> {
    (text.parse().ok().filter(|stations| (1..=MAX_STATIONS).contains(stations)))
        .ok_or_else(|| format!("give a whole number from 1 to {MAX_STATIONS}, not {text:?}"))
}

pub(crate) fn suspect_after(text: &str) -> Result<Duration, String> {
    time(text, Builder::suspect_after)
}

pub(super) fn remove_after(text: &str) -> Result<Duration, String> {
    time(text, Builder::remove_after)
}

/// For the flags of `xamp`, which no builder judges.
pub(crate) fn pause(text: &str) -> Result<Duration, String> {
    let usual = Duration::from_millis(10)..=Duration::from_secs(3600);
    Some(any_time(text)?)
        .filter(|it| usual.contains(it))
        .ok_or("give a time from 10ms to 1h".into())
}

fn any_time(text: &str) -> Result<Duration, String> {
    xamp_dialog::parse_time(text).map_err(|_| {
        format!("give a time with its unit, as in \"250ms\" or \"1.5s\", not {text:?}")
    })
}

fn time(text: &str, set: fn(Builder, Duration) -> Builder) -> Result<Duration, String> {
    let time = any_time(text)?;
    // The builder knows the range, and a station with no interface touches nothing.
    set(Station::builder().name("trial"), time).open().map_err(|cause| cause.to_string())?;
    Ok(time)
}

pub(crate) fn level(text: &str) -> Result<LevelFilter, String> {
    // The type itself would also take a digit, and no text at all.
    (word(text).ok().filter(|_| text.starts_with(char::is_alphabetic)))
        .ok_or_else(|| format!("use off, error, warn, info, debug or trace, not {text:?}"))
}

pub(super) fn fault(text: &str) -> Result<String, String> {
    let setting = text.split('=').map(str::trim).collect::<Vec<_>>().join("=").to_lowercase();
    Faults::default().set(&setting).map_err(|cause| cause.to_string())?;
    Ok(setting)
}

fn filled(text: &str, wanted: &str) -> Result<String, String> {
    if text.is_empty() || text.contains(char::is_control) {
        return Err(format!("give {wanted}, not {text:?}"));
    }
    Ok(text.to_owned())
}
