//! Compiles faults into a classic BPF program for the way out of one port.
//!
//! Classic BPF needs no privilege beyond the namespace's own. Each fault becomes a block that jumps
//! past its end at the first test that fails, and otherwise drops the frame. The sender is known
//! by the last byte of its MAC address, which is its index.

#![forbid(unsafe_code)]

use nix::libc::{BPF_ABS, BPF_B, BPF_JEQ, BPF_JGE, BPF_JGT, BPF_JMP, BPF_JSET, BPF_LD, BPF_LEN};
use nix::libc::{BPF_RET, BPF_W, SKF_AD_OFF, SKF_AD_RANDOM};

use crate::{Fault, Frames};

pub(crate) const ETHERNET_HEADER_BYTES: u32 = 14;
pub(crate) const MOST_INSTRUCTIONS: usize = nix::libc::BPF_MAXINSNS as usize;
const SENDER_OFFSET: u32 = 11;
/// The kernel's `TC_ACT_OK` and `TC_ACT_SHOT`.
const PASS: u32 = 0;
const DROP: u32 = 2;

/// The kernel's `sock_filter`.
pub(crate) type Instruction = [u8; 8];

/// The program for frames on their way to `receiver`, or nothing if no fault touches them.
pub(crate) fn compile(faults: &[Fault], receiver: usize, hosts: usize) -> Vec<Instruction> {
    let mut program = Vec::new();
    for fault in faults {
        let senders: Vec<_> = (0..hosts).filter(|&it| fault.lies_on(it, receiver)).collect();
        if !senders.is_empty() {
            program.extend(block(fault, &senders));
        }
    }
    if !program.is_empty() {
        program.extend(pass_all());
    }
    program
}

pub(crate) fn pass_all() -> Vec<Instruction> {
    vec![instruction(BPF_RET, PASS, 0, 0)]
}

/// Built from its end, so that the length of each jump is known. With at most 127 senders, every
/// jump fits its byte.
fn block(fault: &Fault, senders: &[usize]) -> Vec<Instruction> {
    let mut block = vec![instruction(BPF_RET, DROP, 0, 0)];
    let mut require = |load, test, operand, outcome: bool| {
        let (if_true, if_false) = if outcome { (0, block.len()) } else { (block.len(), 0) };
        block.extend([instruction(BPF_JMP | test, operand, if_true, if_false), load]);
    };
    if fault.share < 1.0 {
        let random = load(BPF_W | BPF_ABS, (SKF_AD_OFF + SKF_AD_RANDOM).cast_unsigned());
        require(random, BPF_JGE, (fault.share * f64::from(u32::MAX)) as u32, false);
    }
    match fault.frames {
        Frames::All => {}
        Frames::Multicast | Frames::Unicast => {
            require(load(BPF_B | BPF_ABS, 0), BPF_JSET, 1, fault.frames == Frames::Multicast);
        }
        Frames::LargerThan(mtu) => {
            let most_bytes = u32::from(mtu) + ETHERNET_HEADER_BYTES;
            require(load(BPF_W | BPF_LEN, 0), BPF_JGT, most_bytes, true);
        }
    }
    let rest = block.len();
    for (later, &sender) in senders.iter().enumerate() {
        let if_other = if later == 0 { rest } else { 0 };
        block.push(instruction(BPF_JMP | BPF_JEQ, sender as u32, later, if_other));
    }
    block.push(load(BPF_B | BPF_ABS, SENDER_OFFSET));
    block.reverse();
    block
}

fn load(mode: u32, offset: u32) -> Instruction {
    instruction(BPF_LD | mode, offset, 0, 0)
}

fn instruction(code: u32, operand: u32, if_true: usize, if_false: usize) -> Instruction {
    let ([c0, c1], [k0, k1, k2, k3]) = ((code as u16).to_ne_bytes(), operand.to_ne_bytes());
    [c0, c1, if_true as u8, if_false as u8, k0, k1, k2, k3]
}
