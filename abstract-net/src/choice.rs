use std::fmt;
use std::str::FromStr;

/// Which kind of link to open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkChoice {
    /// AF_XDP where the driver supports it, or else the packet ring, or else UDP.
    #[default]
    Auto,
    /// AF_XDP.
    Xdp,
    /// The memory-mapped packet ring.
    Packet,
    /// UDP, which needs no privilege. It does not mix with the other two.
    Udp,
}

/// A name that is not a [`LinkChoice`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown link {0:?}: use auto, xdp, packet or udp")]
pub struct UnknownLink(String);

impl FromStr for LinkChoice {
    type Err = UnknownLink;

    fn from_str(name: &str) -> Result<Self, UnknownLink> {
        match name {
            "auto" => Ok(Self::Auto),
            "xdp" => Ok(Self::Xdp),
            "packet" => Ok(Self::Packet),
            "udp" => Ok(Self::Udp),
            _ => Err(UnknownLink(name.into())),
        }
    }
}

impl fmt::Display for LinkChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::Xdp => "xdp",
            Self::Packet => "packet",
            Self::Udp => "udp",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_round_trip_and_a_wrong_one_lists_the_right_ones() {
        for choice in [LinkChoice::Auto, LinkChoice::Xdp, LinkChoice::Packet, LinkChoice::Udp] {
            assert_eq!(choice.to_string().parse(), Ok(choice));
        }
        let complaint = "xpd\n".parse::<LinkChoice>().unwrap_err().to_string();
        assert_eq!(complaint, r#"unknown link "xpd\n": use auto, xdp, packet or udp"#);
    }
}
