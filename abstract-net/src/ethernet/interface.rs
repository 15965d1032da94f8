//! What the kernel knows of an interface.
//!
//! Every question goes through one socket, and so to the network namespace in which the link was
//! opened, whichever thread asks. `/sys` would answer for the namespace that mounted it.

#![allow(unsafe_code)]

use std::ffi::CStr;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;
use std::{fmt, io};

use super::socket::checked;
use super::{OpenError, master};
use crate::{Address, LinkTrouble, MAX_MTU, MIN_MTU};

/// With more, each one's share of AF_XDP's memory would hold fewer frames than its companion ring.
const MAX_QUEUES: usize = 16;

/// Whether an interface carries frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Up,
    /// Up, with no cable or no peer. The kernel reports a carrier late, so sending is still tried.
    NoCarrier,
    Down,
    /// Deleted, or moved to another namespace.
    Gone,
}

impl State {
    pub(super) fn can_send(self) -> bool {
        matches!(self, Self::Up | Self::NoCarrier)
    }

    pub(crate) fn trouble(self, interface: &str) -> Option<LinkTrouble> {
        let name = interface.escape_debug();
        let (symptom, detail) = match self {
            Self::Up => return None,
            Self::NoCarrier => {
                ("no-carrier", format!("{name} has no carrier: check its cable and switch port"))
            }
            Self::Down => ("link-down", format!("{name} is down: run `ip link set {name} up`")),
            Self::Gone => {
                ("link-gone", format!("{name} is gone: make an interface of that name again"))
            }
        };
        Some(LinkTrouble::new(symptom, detail))
    }
}

/// What can be said of any interface, Ethernet or not.
#[derive(Clone, Copy)]
pub(crate) struct Survey {
    pub(crate) index: u32,
    pub(crate) mtu: usize,
    pub(crate) state: State,
}

pub(crate) fn survey(name: &str) -> Result<Survey, OpenError> {
    let kernel = Kernel::new()?;
    let failed = |cause| kernel.explain(name, cause);
    let index = kernel.number(libc::SIOCGIFINDEX, name).map_err(failed)?;
    let mtu = kernel.number(libc::SIOCGIFMTU, name).map_err(failed)? as usize;
    Ok(Survey { index: index.cast_unsigned(), mtu, state: kernel.state(index) })
}

/// What a port is built for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Shape {
    index: i32,
    address: Address,
    mtu: usize,
    queues: usize,
}

impl Shape {
    /// Whether a port that was built for this, and minds this many queues if any, needs replacing.
    pub(super) fn differs(self, other: Self, queues: Option<usize>) -> bool {
        other != Self { queues: queues.unwrap_or(other.queues), ..self }
    }
}

/// An Ethernet interface that xAMp can run on, as it was when it was found.
pub(super) struct Interface {
    pub(super) name: String,
    pub(super) index: i32,
    pub(super) address: Address,
    /// From `MIN_MTU` to `MAX_MTU`.
    pub(super) mtu: usize,
    /// The receive queues, up to `MAX_QUEUES`; one, if the driver does not say.
    pub(super) queues: usize,
    kernel: Kernel,
}

impl Interface {
    pub(super) fn find(name: &str) -> Result<Self, OpenError> {
        let (kernel, interface) = (Kernel::new()?, name.to_owned());
        let failed = |cause| kernel.explain(name, cause);
        let index = kernel.number(libc::SIOCGIFINDEX, name).map_err(failed)?;
        let Some(address) = kernel.ethernet_address(name).map_err(failed)? else {
            return Err(OpenError::NotEthernet { interface, existing: kernel.ethernets() });
        };
        if let Some(master) = master::of(index) {
            let master = kernel.name(master).map_err(failed)?;
            return Err(OpenError::PortOfAnother { interface, master });
        }
        let mtu = kernel.number(libc::SIOCGIFMTU, name).map_err(failed)? as usize;
        if mtu < MIN_MTU {
            return Err(OpenError::MtuTooSmall { interface, mtu, needed: MIN_MTU });
        }
        let found =
            Self { name: interface, index, address, mtu: mtu.min(MAX_MTU), queues: 1, kernel };
        Ok(Self { queues: found.count_queues(), ..found })
    }

    /// Asks by index, which survives a renaming and tells a re-created interface from this one.
    pub(super) fn state(&self) -> State {
        self.kernel.state(self.index)
    }

    pub(super) fn shape(&self) -> Shape {
        Shape { index: self.index, address: self.address, mtu: self.mtu, queues: self.queues }
    }

    pub(super) fn count_queues(&self) -> usize {
        const GET_CHANNELS: u32 = 0x3c;
        let [.., receive, _transmit, _other, combined] = self.ethtool::<9>(GET_CHANNELS);
        (receive as usize + combined as usize).clamp(1, MAX_QUEUES)
    }

    pub(super) fn is_veth(&self) -> bool {
        const GET_DRIVER: u32 = 0x03;
        let [_, first, second, ..] = self.ethtool::<49>(GET_DRIVER);
        first.to_ne_bytes() == *b"veth" && second.to_ne_bytes()[0] == 0
    }

    /// The number of the card's own clock, if the card is set to stamp every frame that arrives.
    pub(super) fn stamping_clock(&self) -> Option<u32> {
        const GET_TIMESTAMPING: u32 = 0x41;
        let mut config = libc::hwtstamp_config { flags: 0, tx_type: 0, rx_filter: 0 };
        let mut request = request_for(&self.name).ok()?;
        request.ifr_ifru.ifru_data = (&raw mut config).cast();
        let socket = self.kernel.0.as_raw_fd();
        // SAFETY: the kernel writes one `hwtstamp_config`.
        checked(unsafe { libc::ioctl(socket, libc::SIOCGHWTSTAMP as _, &raw mut request) }).ok()?;
        let [_, abilities, clock, ..] = self.ethtool::<11>(GET_TIMESTAMPING);
        let stamps_all = config.rx_filter == libc::HWTSTAMP_FILTER_ALL as i32
            && abilities & libc::SOF_TIMESTAMPING_RX_HARDWARE != 0;
        (stamps_all && clock.cast_signed() >= 0).then_some(clock)
    }

    /// Runs a query whose struct has `WORDS` words. A driver that lacks it leaves them zero.
    fn ethtool<const WORDS: usize>(&self, command: u32) -> [u32; WORDS] {
        let mut words = [0; WORDS];
        words[0] = command;
        if let Ok(mut request) = request_for(&self.name) {
            request.ifr_ifru.ifru_data = words.as_mut_ptr().cast();
            let socket = self.kernel.0.as_raw_fd();
            // SAFETY: all callers give the size of their command's struct, which is fixed.
            unsafe { libc::ioctl(socket, libc::SIOCETHTOOL as _, &raw mut request) };
        }
        words
    }
}

impl fmt::Display for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.escape_debug().fmt(f)
    }
}

/// Any socket answers questions about interfaces, and this kind needs no privilege.
struct Kernel(UnixDatagram);

impl Kernel {
    fn new() -> Result<Self, OpenError> {
        UnixDatagram::unbound().map(Self).map_err(OpenError::system("open a socket"))
    }

    fn explain(&self, name: &str, cause: io::Error) -> OpenError {
        match cause.raw_os_error() {
            Some(libc::ENODEV) => {
                OpenError::UnknownInterface { interface: name.into(), existing: self.ethernets() }
            }
            _ => OpenError::System { action: "examine the interface", cause },
        }
    }

    fn state(&self, index: i32) -> State {
        let Ok(named) = self.request_at(index) else { return State::Gone };
        let Ok(answer) = self.ask(libc::SIOCGIFFLAGS, named) else { return State::Down };
        // SAFETY: an integer, in a union that was zeroed in full.
        match i32::from(unsafe { answer.ifr_ifru.ifru_flags }) {
            flags if flags & libc::IFF_UP == 0 => State::Down,
            flags if flags & libc::IFF_RUNNING == 0 => State::NoCarrier,
            _ => State::Up,
        }
    }

    /// For the commands that touch nothing but the request itself.
    fn ask(&self, command: libc::c_ulong, mut request: libc::ifreq) -> io::Result<libc::ifreq> {
        // SAFETY: the kernel reads and writes one `ifreq`.
        checked(unsafe { libc::ioctl(self.0.as_raw_fd(), command as _, &raw mut request) })?;
        Ok(request)
    }

    /// A request that names the interface of this index.
    fn request_at(&self, index: i32) -> io::Result<libc::ifreq> {
        let mut request = blank_request();
        request.ifr_ifru.ifru_ifindex = index;
        self.ask(libc::SIOCGIFNAME, request)
    }

    fn name(&self, index: i32) -> io::Result<String> {
        let bytes = self.request_at(index)?.ifr_name.map(|byte| byte as _);
        let name = CStr::from_bytes_until_nul(&bytes).map_err(io::Error::other)?;
        Ok(name.to_string_lossy().into_owned())
    }

    /// For the commands that answer with an `int`.
    fn number(&self, command: libc::c_ulong, name: &str) -> io::Result<i32> {
        let answer = self.ask(command, request_for(name)?)?;
        // SAFETY: an integer, in a union that was zeroed in full.
        Ok(unsafe { answer.ifr_ifru.ifru_ifindex })
    }

    fn ethernet_address(&self, name: &str) -> io::Result<Option<Address>> {
        let answer = self.ask(libc::SIOCGIFHWADDR, request_for(name)?)?;
        // SAFETY: integers, in a union that was zeroed in full.
        let hardware = unsafe { answer.ifr_ifru.ifru_hwaddr };
        let address = Address(std::array::from_fn(|place| hardware.sa_data[place] as u8));
        Ok((hardware.sa_family == libc::ARPHRD_ETHER).then_some(address))
    }

    /// The names of the Ethernet interfaces, as far as they can be listed.
    fn ethernets(&self) -> Vec<String> {
        let Ok(interfaces) = nix::net::if_::if_nameindex() else { return Vec::new() };
        (interfaces.iter().map(|interface| interface.name().to_string_lossy().into_owned()))
            .filter(|name| matches!(self.ethernet_address(name), Ok(Some(_))))
            .collect()
    }
}

fn blank_request() -> libc::ifreq {
    // SAFETY: integers and a raw pointer, for all of which zero is valid.
    unsafe { std::mem::zeroed() }
}

fn request_for(name: &str) -> io::Result<libc::ifreq> {
    // The kernel would cut such a name short, and might find another interface by what is left.
    if name.len() >= libc::IFNAMSIZ || name.contains(['\0', ':']) {
        return Err(io::Error::from_raw_os_error(libc::ENODEV));
    }
    let mut request = blank_request();
    request.ifr_name.iter_mut().zip(name.bytes()).for_each(|(place, byte)| *place = byte as _);
    Ok(request)
}
