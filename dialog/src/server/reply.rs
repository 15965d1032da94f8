//! The text of confirmations and indications.

use std::fmt::Display;
use std::io::Write;

use xamp::{Message, Qos, Rules, Snapshot, State, StationView, View};

use super::output::Output;
use crate::Refusal;

/// The line of a membership's last message, which the next is likely to share.
#[derive(Default)]
pub(super) struct Heading {
    line: Vec<u8>,
    /// The bytes of the sender's name, the quality of service and the length. It is `None` unless
    /// they are all that the line says.
    says: Option<(usize, Qos, usize)>,
}

impl Output {
    pub(super) fn confirm(&mut self, number: u64) {
        self.put_all(["OK ", itoa::Buffer::new().format(number), "\n"]);
    }

    pub(super) fn confirm_with(&mut self, number: u64, text: impl Display) {
        self.put_formatted(format_args!("OK {number} {text}\n"));
    }

    pub(super) fn refuse(&mut self, number: u64, Refusal { code, text }: &Refusal) {
        self.put_formatted(format_args!("ERR {number} {code} {text}\n"));
    }

    #[inline]
    pub(super) fn message(&mut self, group: &str, message: Message<'_>, last: &mut Heading) {
        let (sender, qos) = (message.sender().as_str().as_bytes(), message.qos());
        let is_plain = !matches!(qos, Qos::Tight | Qos::Delta)
            && !message.is_from_outside()
            && message.call().is_none()
            && message.reply().is_none();
        let says = is_plain.then_some((sender.len(), qos, message.payload().len()));
        let sender_at = "MSG ".len() + group.len() + 1;
        if is_plain && last.says == says && last.line[sender_at..].starts_with(sender) {
            self.end().extend_from_slice(&last.line);
        } else {
            let start = self.end().len();
            self.heading(group, &message);
            self.end()[start..].clone_into(&mut last.line);
            last.says = says;
        }
        self.put_payload(message);
    }

    fn heading(&mut self, group: &str, message: &Message<'_>) {
        let (sender, qos) = (message.sender().as_str(), message.qos().name());
        let mut digits = itoa::Buffer::new();
        let length = digits.format(message.payload().len());
        self.put_all(["MSG ", group, " ", sender, " ", qos]);
        if message.qos() == Qos::Tight {
            self.put_number(" priority=", message.priority());
        }
        if let Some(appointment) = message.appointment() {
            self.put_number(" sent=", appointment.sent_nanoseconds());
            self.put_number(" delta=", appointment.delta().as_nanos());
            self.put_all([" late=", yes_or_no(appointment.is_late())]);
        }
        if message.is_from_outside() {
            self.put_all([" outside=yes"]);
        }
        if let Some(number) = message.call() {
            self.put_number(" call=", number);
        }
        if let Some(number) = message.reply() {
            self.put_number(" reply=", number);
        }
        self.put_all([" ", length, "\n"]);
    }

    pub(super) fn stations(&mut self, view: &StationView) {
        let (id, names, primary) =
            (view.id(), view.stations().join(","), yes_or_no(view.is_primary()));
        self.put_formatted(format_args!("STATIONS {id} stations={names} primary={primary}\n"));
    }

    pub(super) fn view(&mut self, group: &str, view: &View) {
        self.put_formatted(format_args!("VIEW {group} {}", view.id()));
        for (key, names) in [
            (" members=", view.members()),
            (" joined=", view.joined()),
            (" left=", view.left()),
            (" failed=", view.failed()),
            (" along=", view.came_along()),
            (" behind=", view.behind()),
            (" holders=", view.holders()),
        ] {
            for (index, name) in names.iter().enumerate() {
                self.put_all([if index == 0 { key } else { "," }, name.as_str()]);
            }
        }
        if *view.rules() != Rules::new() {
            self.put_formatted(format_args!(" {}", view.rules()));
        }
        if view.is_apart() {
            self.put_all([" apart=yes"]);
        }
        let history = if view.starts_history() { " history=new" } else { "" };
        self.put_all([history, " primary=", yes_or_no(view.is_primary()), "\n"]);
    }

    pub(super) fn snapshot(&mut self, group: &str, Snapshot { id, receiver, .. }: &Snapshot) {
        self.put_formatted(format_args!("SNAPSHOT {group} {id} for={receiver}\n"));
    }

    pub(super) fn state(&mut self, group: &str, state: &State) {
        match state {
            State::Begin { donor, .. } => {
                self.put_all(["STATE ", group, " begin from=", donor.as_str(), "\n"]);
            }
            State::Piece(piece) => {
                self.put_formatted(format_args!("PIECE {group} {}\n", piece.len()));
                self.end().extend_from_slice(piece);
                self.put_all(["\n"]);
            }
            State::End => self.put_all(["STATE ", group, " end\n"]),
            State::Own => self.put_all(["STATE ", group, " own\n"]),
            _ => {}
        }
    }

    pub(super) fn removed(&mut self, group: &str, reason: impl Display) {
        self.put_formatted(format_args!("REMOVED {group} {reason}\n"));
    }

    fn put_number(&mut self, key: &str, number: impl itoa::Integer) {
        self.put_all([key, itoa::Buffer::new().format(number)]);
    }

    #[inline]
    fn put_all<const N: usize>(&mut self, pieces: [&str; N]) {
        let bytes = self.end();
        for piece in pieces {
            bytes.extend_from_slice(piece.as_bytes());
        }
    }

    fn put_formatted(&mut self, text: std::fmt::Arguments<'_>) {
        // A vector takes every write.
        _ = self.end().write_fmt(text);
    }
}

pub(super) fn yes_or_no(is_so: bool) -> &'static str {
    if is_so { "yes" } else { "no" }
}
