//! Compiles faults into a classic BPF program for the way out of one port.
//!
//! Classic BPF needs no privilege beyond the namespace's own. Each fault becomes a block that jumps
//! past its end at the first test that fails, and otherwise drops the frame. The sender is known
//! by the last byte of its MAC address, which is its index.

#![forbid(unsafe_code)]

use nix::libc::{BPF_ABS, BPF_B, BPF_JEQ, BPF_JGE, BPF_JGT, BPF_JMP, BPF_JSET, BPF_LD, BPF_LEN};
use nix::libc::{BPF_ALU, BPF_AND, BPF_H, BPF_JA, BPF_RET, BPF_W, SKF_AD_OFF, SKF_AD_RANDOM};
use nix::libc::{ETH_P_IP, ETH_P_IPV6, IPPROTO_FRAGMENT, IPPROTO_UDP};

use crate::{Fault, Frames};

pub(crate) const ETHERNET_HEADER_BYTES: u32 = 14;
pub(crate) const MOST_INSTRUCTIONS: usize = nix::libc::BPF_MAXINSNS as usize;
const SENDER_OFFSET: u32 = 11;
const ETHER_TYPE_OFFSET: u32 = 12;
const IPV4_PROTOCOL_OFFSET: u32 = 9;
const IPV4_DESTINATION_OFFSET: u32 = 16;
const IPV6_NEXT_HEADER_OFFSET: u32 = 6;
const IPV6_DESTINATION_OFFSET: u32 = 24;
const IPV6_FRAGMENT_NEXT_HEADER_OFFSET: u32 = 40;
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
        Frames::IpMulticast => block.extend(require_ip_multicast(block.len()).into_iter().rev()),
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

/// In the order of execution. Any other frame skips the `rest` instructions that follow.
fn require_ip_multicast(rest: usize) -> [Instruction; 14] {
    let ip_byte = |offset| load(BPF_B | BPF_ABS, ETHERNET_HEADER_BYTES + offset);
    let unless = |value: i32, skip| instruction(BPF_JMP | BPF_JEQ, value.cast_unsigned(), 0, skip);
    [
        load(BPF_H | BPF_ABS, ETHER_TYPE_OFFSET),
        unless(ETH_P_IP, 5),
        ip_byte(IPV4_DESTINATION_OFFSET),
        instruction(BPF_ALU | BPF_AND, 0xf0, 0, 0),
        unless(224, 9 + rest),
        ip_byte(IPV4_PROTOCOL_OFFSET),
        instruction(BPF_JMP | BPF_JA, 6, 0, 0),
        unless(ETH_P_IPV6, 6 + rest),
        ip_byte(IPV6_DESTINATION_OFFSET),
        unless(0xff, 4 + rest),
        ip_byte(IPV6_NEXT_HEADER_OFFSET),
        unless(IPPROTO_FRAGMENT, 1),
        ip_byte(IPV6_FRAGMENT_NEXT_HEADER_OFFSET),
        unless(IPPROTO_UDP, rest),
    ]
}

fn load(mode: u32, offset: u32) -> Instruction {
    instruction(BPF_LD | mode, offset, 0, 0)
}

fn instruction(code: u32, operand: u32, if_true: usize, if_false: usize) -> Instruction {
    let ([c0, c1], [k0, k1, k2, k3]) = ((code as u16).to_ne_bytes(), operand.to_ne_bytes());
    [c0, c1, if_true as u8, if_false as u8, k0, k1, k2, k3]
}
