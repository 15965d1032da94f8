//! Turns bytes into requests, faults and forgeries, and plays them on a [`Tree`].

use std::num::NonZeroU16;
use std::time::Duration;

use super::tree::{DOMAINS, NODES, Tree};
use crate::timing::{GRACE, SILENCE};
use crate::{Attributes, Group, Registration, Request, Terms};

const STEP_BYTES: usize = 6;
const MAX_STEPS: usize = 32;
const GROUPS: [&str; 3] = ["a", "b", "lasting"];
const RULES: [&str; 4] =
    ["partition=continue", "partition=leave", "survive-size=2", "merge-size=2"];

// What a step does. The rest of its bytes say to whom, and how.
const WAIT: u8 = 0;
const REGISTER: u8 = 1;
const WATCH: u8 = 2;
const RESOLVE: u8 = 3;
const CANCEL: u8 = 4;
const CUT: u8 = 5;
const ISOLATE: u8 = 6;
const RESTART: u8 = 7;
const RECONFIGURE: u8 = 8;
const INTRUDE: u8 = 9;
const MISDIRECT: u8 = 10;
const REPLAY: u8 = 11;
const AMBUSH: u8 = 12;
const OPERATIONS: u8 = 14;

/// Plays one input.
pub fn try_nodes(input: &[u8]) {
    play(input);
}

pub(super) fn play(input: &[u8]) -> Tree {
    let mut tree = Tree::new();
    for step in input.as_chunks::<STEP_BYTES>().0.iter().take(MAX_STEPS) {
        take(&mut tree, *step);
        // Without a pause, the next step comes before the same poll.
        if step[0] < 0x80 {
            tree.pass(Duration::ZERO);
        }
    }
    tree.inspect();
    // What a forgery has left behind may only show once it is timed out.
    tree.pass(SILENCE + GRACE);
    tree.inspect();
    tree
}

fn take(tree: &mut Tree, [operation, who, what, place, how, value]: [u8; STEP_BYTES]) {
    let (node, edit) = (usize::from(who), [place, how, value]);
    let name = GROUPS[usize::from(what) % GROUPS.len()];
    let scope = DOMAINS[usize::from(place) % DOMAINS.len()].parse().unwrap();
    let group = Group::new(name, scope).unwrap();
    let link = pick(tree.links.keys(), who).copied();
    let old = pick(tree.seen.values(), what).cloned();
    match (operation & 0x7f) % OPERATIONS {
        WAIT => tree.pass(Duration::from_millis(u64::from(who) * 16)),
        REGISTER => tree.request(node, Request::Register(registration(group, how, value))),
        WATCH => tree.request(node, Request::Watch(group)),
        RESOLVE if how % 3 == 2 => tree.request(node, Request::Tree),
        RESOLVE => {
            let scope = (how % 3 == 0).then_some(group.scope);
            tree.request(node, Request::Resolve { name: group.name, scope });
        }
        CANCEL => match pick(tree.open_tickets.iter(), who).copied() {
            Some(ticket) if what % 4 == 3 => tree.relist(ticket),
            Some(ticket) => tree.cancel(ticket),
            None => {}
        },
        CUT => link.into_iter().for_each(|end| tree.cut(end)),
        ISOLATE => tree.cut_off[node % NODES] ^= true,
        RESTART => tree.restart(node % NODES),
        RECONFIGURE => tree.reconfigure(node, what),
        operation @ (INTRUDE | MISDIRECT | REPLAY) => {
            let Some((first_end, message)) = old else { return };
            let end = match operation {
                INTRUDE => tree.call_as_stranger(node),
                MISDIRECT => link,
                _ => Some(first_end),
            };
            end.into_iter().for_each(|end| tree.forge(end, &edited(&message, edit)));
        }
        _ => {
            let (kind, mut spared) = (pick(tree.seen.keys(), what).copied(), who % 4);
            tree.ambushes.push(Box::new(move |passing, message| {
                let is_of_kind = kind.is_none_or(|kind| kind == passing);
                spared = spared.wrapping_sub(is_of_kind.into());
                (spared == u8::MAX).then(|| edited(message, edit))
            }));
        }
    }
}

fn pick<T>(mut items: impl ExactSizeIterator<Item = T>, choice: u8) -> Option<T> {
    items.nth(usize::from(choice).checked_rem(items.len())?)
}

fn registration(group: Group, flags: u8, terms: u8) -> Registration {
    let agreed = (flags & 1 != 0).then(|| Terms {
        rules: RULES.get(usize::from(terms % 8).wrapping_sub(1)).map(|it| it.parse().unwrap()),
        expect: NonZeroU16::new(u16::from(terms >> 3) % 4),
        must_be_new: terms >= 0xe0,
    });
    Registration {
        is_permanent: (group.name() == "lasting") != (flags >= 0xf0),
        group,
        name: (flags & 2 != 0).then(|| format!("m{}", flags >> 2 & 1).into()),
        attributes: Attributes::default().with("port", "80").unwrap(),
        agreed,
    }
}

fn edited(message: &[u8], [place, how, value]: [u8; 3]) -> Vec<u8> {
    let mut bytes = message.to_vec();
    // Long messages end in their most telling fields.
    let from_start = usize::from(place) % bytes.len();
    let at = if how < 0x80 { from_start } else { bytes.len() - 1 - from_start };
    match how % 8 {
        0 => {}
        1 => bytes[at] = value,
        2 => bytes[at] = value % 4,
        3 => bytes[at] = bytes[at].wrapping_add(1),
        4 => bytes[at] = bytes[at].wrapping_sub(1),
        // The largest number that there is.
        5 => drop(bytes.splice(at..=at, [0xff; 7].into_iter().chain([0x7f]))),
        6 => bytes.truncate(at + 1),
        // A keep-alive: the message is lost.
        _ => bytes = vec![0],
    }
    bytes
}

/// A tree in use, and then each kind of trouble.
pub fn node_seeds() -> Vec<Vec<u8>> {
    let (wait, long_wait) = ([WAIT, 20, 0, 0, 0, 0], [WAIT, 255, 0, 0, 0, 0]);
    let in_use = [
        long_wait,
        [WATCH, 2, 0, 0, 0, 0],
        [WATCH, 3, 0, 0, 0, 0],
        [REGISTER, 0, 0, 0, 1, 0],
        [REGISTER, 1, 0, 0, 1, 0],
        [REGISTER, 2, 0, 0, 1, 0],
        [REGISTER, 3, 0, 0, 1, 0],
        [REGISTER, 1, 2, 1, 2, 0],
        wait,
        [RESOLVE, 2, 0, 0, 1, 0],
        [RESOLVE, 0, 0, 0, 2, 0],
    ];
    let troubles = (0..NODES as u8).flat_map(|node| {
        let isolate = [ISOLATE, node, 0, 0, 0, 0];
        [
            [isolate, long_wait, long_wait, isolate],
            [[AMBUSH, 0, node * 3, 9, 0x83, 0], [RESTART, node, 0, 0, 0, 0], long_wait, wait],
            [[CANCEL, node, 0, 0, 0, 0], [REPLAY, 0, node, 0, 0, 0], [CUT, node, 0, 0, 0, 0], wait],
        ]
    });
    troubles.map(|trouble| [in_use.as_flattened(), trouble.as_flattened()].concat()).collect()
}
