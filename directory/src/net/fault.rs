//! Why a link ends, and the counters.

use std::io;

use super::handshake::VERSION;

#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("it does not speak the directory's protocol; check the address and the port")]
    NotDirectory,
    #[error("it speaks version {0} of the directory's transport, and this end speaks {VERSION}")]
    Version(u8),
    #[error("it uses a key, and this end has none; give both the same key file")]
    NoKeyHere,
    #[error("it uses no key, and this end has one; give both the same key file")]
    NoKeyThere,
    #[error("its key is not in this end's key file")]
    UnknownKey,
    #[error("it does not accept this end's first key; compare the key files")]
    KeyRefused,
    #[error("the link's key has been taken out of the key file")]
    KeyWithdrawn,
    #[error("what it sent was changed on the way, or replayed")]
    Forged,
    #[error("it sent a message that is empty or too long")]
    BadLength,
    #[error("it did not finish the handshake in time")]
    SlowHandshake,
    #[error("too many handshakes are in progress")]
    Crowded,
    #[error("this end takes no more links")]
    TurnedAway,
    #[error("too many messages are half received, and its own is among the longest")]
    InputOverflow,
    #[error("it reads too slowly, and too much is queued for it")]
    OutputOverflow,
    #[error("its name does not resolve: {0}")]
    Unresolved(String),
    #[error("it closed the connection")]
    Ended,
    #[error("{0}")]
    Io(#[from] io::Error),
}

impl Fault {
    /// Whether the connection broke, with nothing wrong in what it carried.
    pub(super) fn is_broken_connection(&self) -> bool {
        matches!(self, Self::Ended | Self::Io(_))
    }
}

xamp_lse::counters! {
    /// `docs/metrics.md` explains them.
    pub(super) struct Counters {
        directory_net_links_accepted,
        directory_net_links_dialled,
        directory_net_bytes_received,
        directory_net_bytes_sent,
        directory_net_not_directory,
        directory_net_other_version,
        directory_net_key_missing,
        directory_net_key_wrong,
        directory_net_key_withdrawn,
        directory_net_forged,
        directory_net_bad_length,
        directory_net_handshakes_slow,
        directory_net_handshakes_crowded,
        directory_net_turned_away,
        directory_net_input_overflows,
        directory_net_output_overflows,
        directory_net_unresolved,
        directory_net_ended,
        directory_net_socket_errors,
        directory_net_accept_errors,
    }
}

impl Counters {
    pub(super) fn count(&mut self, fault: &Fault) {
        *match fault {
            Fault::NotDirectory => &mut self.directory_net_not_directory,
            Fault::Version(_) => &mut self.directory_net_other_version,
            Fault::NoKeyHere | Fault::NoKeyThere => &mut self.directory_net_key_missing,
            Fault::UnknownKey | Fault::KeyRefused => &mut self.directory_net_key_wrong,
            Fault::KeyWithdrawn => &mut self.directory_net_key_withdrawn,
            Fault::Forged => &mut self.directory_net_forged,
            Fault::BadLength => &mut self.directory_net_bad_length,
            Fault::SlowHandshake => &mut self.directory_net_handshakes_slow,
            Fault::Crowded => &mut self.directory_net_handshakes_crowded,
            Fault::TurnedAway => &mut self.directory_net_turned_away,
            Fault::InputOverflow => &mut self.directory_net_input_overflows,
            Fault::OutputOverflow => &mut self.directory_net_output_overflows,
            Fault::Unresolved(_) => &mut self.directory_net_unresolved,
            Fault::Ended => &mut self.directory_net_ended,
            Fault::Io(_) => &mut self.directory_net_socket_errors,
        } += 1;
    }
}
