//! The ways in which a link fails.

use std::{fmt, io};

use xamp_lab::{INTERFACE, Lab, SECOND_INTERFACE};

#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Way {
    /// Frames vanish at the switch, and the host sees nothing.
    Silent,
    Carrier,
    Down,
}

pub(super) struct Cut {
    host: usize,
    pub(super) interface: &'static str,
    pub(super) way: Way,
}

impl Cut {
    /// The links alternate, so each has to carry everything right after its own repair.
    pub(super) fn all_at(host: usize) -> impl Iterator<Item = Self> {
        [Way::Silent, Way::Carrier, Way::Down].into_iter().flat_map(move |way| {
            [INTERFACE, SECOND_INTERFACE].map(|interface| Self { host, interface, way })
        })
    }

    pub(super) fn set_whole(&self, lab: &Lab, is_whole: bool) -> io::Result<()> {
        let host = lab.host(self.host);
        let cable = if self.interface == INTERFACE { host.first() } else { host.second() };
        match self.way {
            Way::Silent => cable.set_plugged(is_whole),
            Way::Carrier => cable.set_carrier(is_whole),
            Way::Down => cable.set_up(is_whole),
        }
    }
}

impl fmt::Display for Way {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Silent => "silent",
            Self::Carrier => "carrier",
            Self::Down => "down",
        })
    }
}

impl fmt::Display for Cut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of s{} ({})", self.interface, self.host, self.way)
    }
}
