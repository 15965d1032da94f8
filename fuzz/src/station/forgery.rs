//! An ambush for frames of one kind. Naming the kind, and not a place in the queue, keeps an input
//! meaningful when the steps before it change.

use xamp_abstract_net::{ClusterId, Envelope, Incarnation, Opened, Protocol};

use super::edit::{Edit, control_stream_start};
use super::host::{CLUSTER, Host};
use super::lan::Passage;

#[derive(Clone, Copy, Debug)]
pub(super) enum Kind {
    Any,
    /// With this first byte.
    Stations(u8),
    Clock(u8),
    /// A group frame with one of these flags.
    Group(u8),
    /// A control frame that starts with a message of this kind.
    Control(u8),
    Letter,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Harm {
    Edit(Edit),
    Lose,
    /// Seals it in this host's name, or a stranger's if there is no such host.
    Impersonate(usize),
}

#[derive(Clone, Debug)]
pub(super) struct Forgery {
    pub(super) kind: Kind,
    /// So many frames of the kind pass first.
    pub(super) spared: u8,
    pub(super) victims: u8,
    pub(super) harm: Harm,
}

impl Kind {
    pub(super) const CHOICES: u8 = 48;

    pub(super) fn of(choice: u8) -> Self {
        match choice % Self::CHOICES {
            it @ 0..12 => Self::Stations(it + 1),
            it @ 12..14 => Self::Clock(it - 11),
            it @ 14..25 => Self::Control(it - 13),
            25..28 => Self::Control(3),
            28..31 => Self::Control(6),
            31..35 => Self::Letter,
            it @ 35..43 => Self::Group(1 << (it - 35)),
            43..46 => Self::Group(0x10),
            46 => Self::Group(0x80),
            _ => Self::Any,
        }
    }

    fn matches(self, Opened { protocol, body, .. }: Opened<'_>) -> bool {
        match (self, protocol) {
            (Self::Any, _) => true,
            (Self::Stations(kind), Protocol::Stations) | (Self::Clock(kind), Protocol::Clock) => {
                body.first() == Some(&kind)
            }
            (Self::Group(flags), Protocol::Group) => body.get(9).is_some_and(|it| it & flags != 0),
            (Self::Control(kind), Protocol::Control) => control_stream_start(body)
                .is_some_and(|(at, is_letter)| !is_letter && body.get(at + 4) == Some(&kind)),
            (Self::Letter, Protocol::Control) => {
                control_stream_start(body).is_some_and(|(_, is_letter)| is_letter)
            }
            _ => false,
        }
    }
}

impl Forgery {
    pub(super) fn is_spent(&self) -> bool {
        self.victims == 0
    }

    /// Does its harm if this is a frame that it waits for. Returns whether the frame goes on.
    pub(super) fn meet(&mut self, passage: &mut Passage, hosts: &[Host]) -> bool {
        let opened = Envelope::peek(&passage.frame).expect("every frame is sealed");
        if !self.kind.matches(opened) {
            return true;
        }
        if self.spared > 0 {
            self.spared -= 1;
            return true;
        }
        self.victims -= 1;
        let (mut source, mut body) = (opened.source, opened.body.to_vec());
        match self.harm {
            Harm::Lose => return false,
            Harm::Edit(edit) => edit.apply(opened.protocol, &mut body),
            Harm::Impersonate(host) => {
                source = hosts.get(host).map_or(Incarnation(host as u64), |it| it.incarnation);
            }
        }
        let mut frame = Vec::new();
        Envelope::new(ClusterId::of(CLUSTER), source).seal(
            opened.protocol,
            None,
            &body,
            &mut frame,
        );
        passage.frame = frame.into();
        true
    }
}
