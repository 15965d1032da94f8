use std::io;
use std::net::SocketAddr;

/// Why a link could not be opened. It displays as one line with the cause and the cure.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The settings contradict each other.
    #[error("{0}")]
    Settings(&'static str),
    /// The UDP link's address or port is taken, or is not this host's.
    #[error("cannot listen on {place}: {cause}; choose another address or port")]
    CannotListen {
        /// The last that was tried.
        place: SocketAddr,
        /// What the kernel said.
        cause: io::Error,
    },
    /// No interface has this name.
    #[error("there is no interface {interface:?}: {}", alternatives(.existing))]
    UnknownInterface {
        /// The name that was asked for.
        interface: String,
        /// The Ethernet interfaces that exist.
        existing: Vec<String>,
    },
    /// The interface does not carry Ethernet frames: the loopback, say, or a tunnel.
    #[error("{interface:?} is not an Ethernet interface: {}", alternatives(.existing))]
    NotEthernet {
        /// Its name.
        interface: String,
        /// The Ethernet interfaces that exist.
        existing: Vec<String>,
    },
    /// The interface is a port of a bridge or a bond, which takes what arrives on it.
    #[error(
        "{interface:?} is a port of {master:?}, which takes its frames: use the bridge or bond"
    )]
    PortOfAnother {
        /// Its name.
        interface: String,
        /// The name of the bridge or bond.
        master: String,
    },
    /// Another station has the interface, and one of the two would use AF_XDP and leave the other
    /// deaf.
    #[error(
        "another station is running on {interface:?}, and AF_XDP cannot share an interface: \
         stop that station, or give both the packet link and different clusters"
    )]
    StationInTheWay {
        /// The interface's name.
        interface: String,
    },
    /// The interface's MTU is too small.
    #[error(
        "the MTU of {interface:?} is {mtu}, and xAMp needs {needed}: \
         raise it with `ip link set {} mtu 1500`",
        .interface.escape_debug()
    )]
    MtuTooSmall {
        /// Its name.
        interface: String,
        /// Its MTU.
        mtu: usize,
        /// The least that will do, which is more with a key or a second interface.
        needed: usize,
    },
    /// The process may not send raw frames.
    #[error(
        "raw Ethernet needs the capability CAP_NET_RAW: \
         run as root, or grant it with `sudo setcap cap_net_raw+ep PROGRAM`"
    )]
    NoRawPrivilege,
    /// The process may not load or attach an XDP program.
    #[error(
        "AF_XDP needs the capabilities CAP_BPF and CAP_NET_ADMIN, outside any user namespace: \
         run as root, grant them with \
         `sudo setcap cap_net_raw,cap_net_admin,cap_bpf,cap_ipc_lock+ep PROGRAM`, \
         or use the packet link"
    )]
    NoXdpPrivilege,
    /// AF_XDP's buffers do not fit the limit on locked memory.
    #[error(
        "AF_XDP's buffers exceed the limit on locked memory: \
         allow 8 MiB a link (`ulimit -l`), grant CAP_IPC_LOCK, or use the packet link"
    )]
    LockedMemoryLimit,
    /// Another XDP program or AF_XDP socket has the interface.
    #[error(
        "another XDP program or socket is attached to {interface:?}: \
         stop its owner (`ip link show` names the program), or use the packet link"
    )]
    XdpInUse {
        /// The interface's name.
        interface: String,
    },
    /// The kernel or the driver cannot do what AF_XDP needs.
    #[error("AF_XDP cannot {action} here ({cause}): use the packet link")]
    XdpUnsupported {
        /// The step that failed.
        action: &'static str,
        /// What the kernel said.
        cause: io::Error,
    },
    /// A system call failed for another reason, such as a lack of memory or descriptors.
    #[error("cannot {action}: {cause}")]
    System {
        /// The step that failed.
        action: &'static str,
        /// What the kernel said.
        cause: io::Error,
    },
}

impl OpenError {
    /// Whether raw frames will never pass here, while UDP may.
    pub(crate) fn rules_out_raw(&self) -> bool {
        match self {
            Self::NoRawPrivilege | Self::NotEthernet { .. } => true,
            Self::System { cause, .. } => cause.raw_os_error() == Some(libc::EAFNOSUPPORT),
            _ => false,
        }
    }

    pub(crate) fn system<E: Into<io::Error>>(action: &'static str) -> impl Fn(E) -> Self {
        move |cause| Self::System { action, cause: cause.into() }
    }
}

fn alternatives(existing: &[String]) -> String {
    if existing.is_empty() {
        return "this host has no Ethernet interface to use instead".into();
    }
    let names: Vec<_> = existing.iter().map(|name| name.escape_debug().to_string()).collect();
    format!("use one of {}", names.join(", "))
}
