//! Feeds running meshes with their own datagrams, changed as some bytes say.

use super::Origin;
use super::lan::{Lan, everybody, place};
use crate::ClusterId;

const NODES: usize = 4;

/// # Panics
///
/// If a mesh does, or would spin, or if they do not all hear each other again afterwards.
pub(crate) fn mangle_datagrams(script: &[u8]) {
    let mut lan = Lan::new(1);
    (0..NODES).for_each(|index| lan.start(index, (index > 0).then_some(1), Some(0)));
    let (group, mut recorded) = (ClusterId::of("xamp").group_address("g"), Vec::new());
    for &[action, pick, offset, mask] in script.as_chunks().0 {
        let (node, pick) = (usize::from(action >> 3) % NODES, usize::from(pick));
        match action % 8 {
            0 => lan.run(pick as u64),
            1 => _ = lan.send(node, [everybody(), group][pick % 2], b"frame"),
            2 if pick % 2 == 0 => _ = lan.nodes[node].mesh.subscribe(group),
            2 => lan.start(node, (pick & 2 == 0).then_some(1), Some(0)),
            _ => {
                recorded
                    .extend(lan.in_flight.iter().map(|(from, _, bytes)| (*from, bytes.clone())));
                lan.run(1);
                let Some((from, bytes)) = recorded.iter_mut().rev().nth(pick) else { continue };
                // The change stays, so that several can add up in one datagram.
                let offset = usize::from(offset) % bytes.len();
                bytes[offset] ^= mask;
                let place = place(if action & 0x20 == 0 { *from } else { pick % (NODES + 1) });
                lan.nodes[node]
                    .mesh
                    .receive(Origin { place, is_multicast: action & 0x40 != 0 }, bytes);
                lan.take_turn(node);
            }
        }
    }
    // A number that was forged takes that of one true frame, or has a few pass twice.
    for _ in 0..20 {
        (0..NODES).for_each(|from| _ = lan.send(from, everybody(), b"frame"));
        lan.run(200);
    }
    assert!((0..=script.len() / 4).any(|_| lan.all_hear_each_other(0..NODES)), "they stay apart");
}

#[test]
fn meshes_recover_from_mangled_datagrams() {
    for seed in 0..300 {
        let mut script = vec![0; 400];
        fastrand::Rng::with_seed(seed).fill(&mut script);
        script.chunks_mut(4).filter(|step| step[0] % 8 > 2).for_each(|step| step[1] %= 16);
        mangle_datagrams(&script);
    }
}
