//! The payloads of replicas' messages; `docs/wire.md` has their layout.

/// A zero, and the command's number at its sender.
pub(super) const HEADER_BYTES: usize = 1 + 8;

/// Where a command was applied: its view's number, and its own. A new member of the same name
/// numbers its commands from 1 again, but only in a later view.
pub(super) type Mark = (u64, u64);

pub(super) fn put_command(number: u64, command: &[u8]) -> Vec<u8> {
    [&[0][..], &number.to_le_bytes(), command].concat()
}

/// A payload with no header is a command too, so that any program can send one.
pub(super) fn read_command(payload: &[u8]) -> (Option<u64>, &[u8]) {
    match payload.strip_prefix(&[0]).and_then(<[u8]>::split_first_chunk) {
        Some((number, command)) => (Some(u64::from_le_bytes(*number)), command),
        None => (None, payload),
    }
}

pub(super) fn put_receipt((view, number): Mark) -> Vec<u8> {
    put_command(number, &view.to_le_bytes())
}

pub(super) fn read_receipt(payload: &[u8]) -> Option<Mark> {
    let (number, rest) = read_command(payload);
    Some((u64::from_le_bytes(*rest.first_chunk()?), number?))
}

#[cfg(test)]
mod golden {
    use xamp_lab::golden::Golden;

    use super::*;

    #[test]
    fn replicas_messages_are_as_committed() {
        let mut golden = Golden::open("replicas");
        golden.pin("command", &put_command(300, b"hello"), |payload| {
            assert_eq!(read_command(payload), (Some(300), &b"hello"[..]));
        });
        golden.pin_extensible("receipt", &put_receipt((9, 300)), |payload| {
            assert_eq!(read_receipt(payload), Some((9, 300)));
        });
    }
}
