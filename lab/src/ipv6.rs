//! IPv6 on one interface of the calling thread's namespace, where it is off until it is asked for.

#![forbid(unsafe_code)]

use std::{fs, io};

/// The kernel takes IPv6 off an interface with a smaller MTU.
pub(crate) const MIN_MTU: u32 = 1280;
const RTF_LOCAL: u32 = 0x8000_0000;

/// Addresses need no check for duplicates, and outlast a restart of the interface as IPv4's do.
const SETTINGS: [(&str, &str); 4] = [
    ("accept_dad", "0"),
    ("router_solicitations", "0"),
    ("keep_addr_on_down", "1"),
    ("disable_ipv6", "0"),
];

pub(crate) fn enable(interface: &str) -> io::Result<()> {
    SETTINGS.iter().try_for_each(|(setting, value)| {
        let path = format!("/proc/sys/net/ipv6/conf/{interface}/{setting}");
        match fs::write(&path, value) {
            // A container may hide the switches, and then IPv6 was never turned off.
            Err(cause) if cause.kind() == io::ErrorKind::ReadOnlyFilesystem => Ok(()),
            outcome => outcome.map_err(|cause| {
                io::Error::new(cause.kind(), format!("cannot turn IPv6 on: {path}: {cause}"))
            }),
        }
    })
}

/// Whether every address, the link-local one included, can receive. Even with no check for
/// duplicates, the kernel finishes an address in the background, and ends with its local route.
pub(crate) fn is_ready(interface: &str) -> io::Result<bool> {
    let addresses = fs::read_to_string("/proc/thread-self/net/if_inet6")?;
    let routes = fs::read_to_string("/proc/thread-self/net/ipv6_route")?;
    let is_local = |flags| u32::from_str_radix(flags, 16).is_ok_and(|it| it & RTF_LOCAL != 0);
    let has_local_route = |address| {
        rows_of(interface, &routes).any(|route| {
            matches!(route[..], [destination, .., flags, _] if destination == address && is_local(flags))
        })
    };
    Ok(rows_of(interface, &addresses).all(|row| has_local_route(row[0])))
}

fn rows_of<'a>(interface: &'a str, table: &'a str) -> impl Iterator<Item = Vec<&'a str>> {
    let rows = table.lines().map(|line| Vec::from_iter(line.split_whitespace()));
    rows.filter(move |row| row.last() == Some(&interface))
}
