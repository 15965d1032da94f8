//! Nearly all that a busy connection reads is a bare `OK`, or a message whose line is that of the one
//! before, up to its length. Those two are read here, in a fraction of the time.

use super::{Incoming, Message};
use crate::length;

/// So many digits cannot overflow.
const MOST_REQUEST_DIGITS: usize = 19;

/// The start of the line of the last message that had nothing but a group, a sender and a QoS.
#[derive(Default)]
pub(super) struct Heading {
    text: String,
    /// The spaces after the group and after the sender.
    spaces: [usize; 2],
}

/// A whole confirmation or message.
#[derive(Clone, Copy)]
pub(super) struct Usual {
    pub(super) total_bytes: usize,
    kind: Kind,
}

#[derive(Clone, Copy)]
enum Kind {
    Success { request: u64 },
    Message { line_bytes: usize },
}

impl Heading {
    pub(super) fn remember(&mut self, message: &Message<'_>) {
        if let Message {
            group,
            sender,
            qos,
            priority: 0,
            appointment: None,
            from_outside: false,
            call: None,
            reply: None,
            ..
        } = message
        {
            self.text.clear();
            self.text.extend(["MSG ", group, " ", sender, " ", qos, " "]);
            let after_group = "MSG ".len() + group.len();
            self.spaces = [after_group, after_group + 1 + sender.len()];
        }
    }

    #[inline]
    pub(super) fn find(&self, bytes: &[u8]) -> Option<Usual> {
        if let Some(rest) = bytes.strip_prefix(b"OK ") {
            let (request, end) = length::number_line(rest, MOST_REQUEST_DIGITS)?;
            return Some(Usual { total_bytes: "OK ".len() + end, kind: Kind::Success { request } });
        }
        let (length, line_bytes) = length::after(self.text.as_bytes(), bytes)?;
        (!self.text.is_empty() && bytes.get(line_bytes + length) == Some(&b'\n')).then_some(Usual {
            total_bytes: line_bytes + length + 1,
            kind: Kind::Message { line_bytes },
        })
    }

    /// Reads what `find` has found, which is all of `bytes`.
    #[inline]
    pub(super) fn decode<'a>(&'a self, usual: Usual, bytes: &'a [u8]) -> Incoming<'a> {
        let (text, [after_group, after_sender]) = (&self.text, self.spaces);
        match usual.kind {
            Kind::Success { request } => Incoming::Confirmation { request, result: Ok("") },
            Kind::Message { line_bytes } => Incoming::Message(Message {
                group: &text["MSG ".len()..after_group],
                sender: &text[after_group + 1..after_sender],
                qos: &text[after_sender + 1..text.len() - 1],
                priority: 0,
                appointment: None,
                from_outside: false,
                call: None,
                reply: None,
                payload: &bytes[line_bytes..bytes.len() - 1],
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::client::incoming::Frame;

    fn read_slowly(bytes: &[u8]) -> Option<(usize, Incoming<'_>)> {
        let frame = Frame::find(bytes).ok()??;
        Some((frame.total_bytes, frame.decode(bytes.get(..frame.total_bytes)?).ok()?))
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6), cases: 4000, ..Default::default() })]

        #[test]
        fn what_is_read_quickly_is_what_would_be_read_slowly(
            text in "(OK |MSG g ü@s atomic |MSG g ü@s atomic late=yes |MSG g ü@s atomic call=1 |)[0-2]{0,2}[ \n]{0,1}\n[a\n]{0,4}",
        ) {
            let (mut heading, bytes) = (Heading::default(), text.as_bytes());
            let first = "MSG g ü@s atomic 1\nx\n".as_bytes();
            let Some((_, Incoming::Message(message))) = read_slowly(first) else { panic!() };
            heading.remember(&message);
            prop_assert!(heading.find(first).is_some());
            if let Some(usual @ Usual { total_bytes, .. }) = heading.find(bytes) {
                let quick = heading.decode(usual, &bytes[..total_bytes]);
                prop_assert_eq!(Some((total_bytes, quick)), read_slowly(bytes));
            }
        }
    }
}
