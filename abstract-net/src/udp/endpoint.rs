//! Hosts and ports, as users write them.

#![forbid(unsafe_code)]

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

pub(super) const DEFAULT_PORT: u16 = 7450;
pub(super) const MULTICAST_PORT: u16 = 7449;
const MAX_HOST_BYTES: usize = 254;

/// A station to reach by unicast: `HOST` or `HOST:PORT`, with a name or an IP address. An IPv6
/// address with a port goes in brackets. The default port is 7450.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    pub(super) host: String,
    pub(super) port: u16,
}

/// Where the UDP link listens: `PORT`, `ADDRESS` or `ADDRESS:PORT`.
///
/// The default is every IPv4 and IPv6 address, and the first free port from 7450 on. `0.0.0.0` is
/// IPv4 alone, and `::` IPv6 alone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Listen {
    pub(super) ip: Option<IpAddr>,
    pub(super) port: Option<u16>,
}

impl Listen {
    pub(crate) fn only_address(self) -> Option<IpAddr> {
        self.ip.filter(|ip| !ip.is_unspecified())
    }
}

/// A text that is no [`Peer`] or [`Listen`]. It displays as one line with the cause and the cure.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} {complaint}")]
pub struct EndpointError {
    text: String,
    complaint: &'static str,
}

fn refuse<T>(text: &str, complaint: &'static str) -> Result<T, EndpointError> {
    Err(EndpointError { text: text.to_owned(), complaint })
}

fn is_ipv6(host: &str) -> bool {
    host.split('%').next().is_some_and(|address| address.parse::<Ipv6Addr>().is_ok())
}

fn split(text: &str) -> Result<(&str, Option<u16>), EndpointError> {
    let trimmed = text.trim();
    let (host, port) = match trimmed.strip_prefix('[').and_then(|it| it.split_once(']')) {
        Some((host, "")) if is_ipv6(host) => (host, None),
        Some((host, rest)) if is_ipv6(host) && rest.starts_with(':') => (host, Some(&rest[1..])),
        Some(_) => return refuse(text, "is not of the form [IPV6]:PORT"),
        None if is_ipv6(trimmed) => (trimmed, None),
        None if trimmed.contains([',', ' ']) => {
            return refuse(text, "is more than one host: give each by itself");
        }
        None if trimmed.contains('/') => return refuse(text, "has a slash: give only HOST[:PORT]"),
        None => trimmed.split_once(':').map_or((trimmed, None), |(host, port)| (host, Some(port))),
    };
    match port.map(str::parse) {
        Some(Ok(MULTICAST_PORT)) => refuse(text, "has the port for multicast: choose another"),
        Some(Ok(0) | Err(_)) => refuse(text, "needs a port from 1 to 65535"),
        Some(Ok(port)) => Ok((host, Some(port))),
        None => Ok((host, None)),
    }
}

fn write(f: &mut fmt::Formatter<'_>, host: &str, port: u16) -> fmt::Result {
    if is_ipv6(host) { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
}

impl FromStr for Peer {
    type Err = EndpointError;

    fn from_str(text: &str) -> Result<Self, EndpointError> {
        let (host, port) = split(text)?;
        let is_plain = |it: char| it.is_ascii_alphanumeric() || "-._:%".contains(it);
        match host.parse::<IpAddr>() {
            Ok(ip) if ip.is_multicast() || ip.is_unspecified() => {
                refuse(text, "is not one host: give a station's own address")
            }
            // The C library would take 10.1 for 10.0.0.1, and 7450 for an address too.
            Err(_) if host.chars().all(|it| it.is_ascii_digit() || it == '.') => {
                refuse(text, "has no whole address or host name: give HOST[:PORT]")
            }
            Err(_) if host.len() > MAX_HOST_BYTES || !host.chars().all(is_plain) => {
                refuse(text, "is no host name or address: give HOST[:PORT]")
            }
            _ => Ok(Self { host: host.to_owned(), port: port.unwrap_or(DEFAULT_PORT) }),
        }
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write(f, &self.host, self.port)
    }
}

impl FromStr for Listen {
    type Err = EndpointError;

    fn from_str(text: &str) -> Result<Self, EndpointError> {
        if text.trim().bytes().all(|byte| byte.is_ascii_digit()) {
            let port = split(&format!(":{}", text.trim())).map(|(_, port)| port);
            return Ok(Self { ip: None, port: port.or_else(|it| refuse(text, it.complaint))? });
        }
        match split(text)? {
            ("", port) => Ok(Self { ip: None, port }),
            (host, port) => match host.parse::<IpAddr>() {
                Ok(ip) if !ip.is_multicast() => Ok(Self { ip: Some(ip.to_canonical()), port }),
                _ => refuse(text, "is no address of this host: give PORT, ADDRESS or ADDRESS:PORT"),
            },
        }
    }
}

impl fmt::Display for Listen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.ip, self.port) {
            (Some(ip), Some(port)) => write(f, &ip.to_string(), port),
            (Some(ip), None) => ip.fmt(f),
            (None, port) => port.unwrap_or(DEFAULT_PORT).fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn peers_are_read_as_people_write_them() {
        for (text, expected) in [
            (" db-1.example ", "db-1.example:7450"),
            ("10.0.0.1:9", "10.0.0.1:9"),
            ("fd00::1", "[fd00::1]:7450"),
            ("[fd00::1]", "[fd00::1]:7450"),
            ("[fe80::1%eth0]:9", "[fe80::1%eth0]:9"),
        ] {
            assert_eq!(text.parse::<Peer>().unwrap().to_string(), expected);
            assert_eq!(expected.parse::<Peer>(), text.parse());
        }
        for text in ["", ":9", "a:", "a:0", "a:65536", "a:7449", "a,b", "udp://a", "10.1", "7450"] {
            assert!(text.parse::<Peer>().is_err(), "{text}");
        }
        for text in ["0.0.0.0", "239.1.1.1", "[a]:9", "[::1]9", "a:1:2", "a\u{1b}b"] {
            assert!(text.parse::<Peer>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_listening_place_is_a_port_an_address_or_both() {
        for text in ["9000", "10.0.0.1", "::", "[::1]:9000", "0.0.0.0:9000"] {
            assert_eq!(text.parse::<Listen>().unwrap().to_string(), text);
        }
        assert_eq!(":9000".parse::<Listen>(), "9000".parse());
        for text in ["", "0", "70000", "7449", "host", "239.1.1.1:9"] {
            assert!(text.parse::<Listen>().is_err(), "{text}");
        }
    }
}
