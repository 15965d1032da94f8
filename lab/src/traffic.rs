//! Traffic control on the way out of an interface: a filter, and a token bucket.

#![forbid(unsafe_code)]

use std::io;

use netlink_packet_core::{DefaultNla, NLM_F_ACK, NLM_F_CREATE, NLM_F_REPLACE};
use netlink_packet_route::RouteNetlinkMessage::{
    DelQueueDiscipline, NewQueueDiscipline, NewTrafficFilter,
};
use netlink_packet_route::tc::{TcAttribute, TcHandle, TcMessage, TcOption};
use nix::libc::ETH_P_ALL;

use crate::filter::{ETHERNET_HEADER_BYTES, Instruction};
use crate::netlink::Netlink;

const REPLACE: u16 = NLM_F_ACK | NLM_F_CREATE | NLM_F_REPLACE;

// From the kernel's pkt_sched.h and pkt_cls.h.
const ROOT: u32 = 0xffff_ffff;
const CLSACT: u32 = 0xffff_fff1;
const CLSACT_HANDLE: u32 = 0xffff_0000;
const CLSACT_EGRESS: u32 = 0xffff_fff3;
const TCA_BPF_OPS_LEN: u16 = 4;
const TCA_BPF_OPS: u16 = 5;
const TCA_BPF_FLAGS: u16 = 8;
const TCA_BPF_FLAG_ACT_DIRECT: u32 = 1;
const TCA_TBF_PARMS: u16 = 1;
const TCA_TBF_BURST: u16 = 6;
const TC_LINKLAYER_ETHERNET: u8 = 1;

/// A port with a shallow buffer, for [`Host::set_burst_limit`](crate::Host::set_burst_limit).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BurstLimit {
    frames: u16,
    frames_per_s: u32,
}

impl BurstLimit {
    /// The port passes `frames` full frames at once, queues one more, and drops the rest of the
    /// burst. It regains room for `frames_per_s` of them a second. Smaller frames count by their
    /// bytes, and 0 counts as 1.
    pub fn new(frames: u16, frames_per_s: u32) -> Self {
        Self { frames: frames.max(1), frames_per_s: frames_per_s.max(1) }
    }
}

impl Netlink {
    /// Replaces the interface's filter in one step, so that no frame passes unfiltered.
    pub(crate) fn set_filter(&self, name: &str, program: &[Instruction]) -> io::Result<()> {
        let index = self.get(name)?.header.index;
        let hook = message(index, CLSACT, CLSACT_HANDLE, "clsact", []);
        self.request(NewQueueDiscipline(hook), NLM_F_ACK | NLM_F_CREATE)
            .map_err(needs("sch_ingress"))?;

        let options = [
            (TCA_BPF_OPS_LEN, (program.len() as u16).to_ne_bytes().to_vec()),
            (TCA_BPF_OPS, program.concat()),
            (TCA_BPF_FLAGS, TCA_BPF_FLAG_ACT_DIRECT.to_ne_bytes().to_vec()),
        ];
        let mut filter = message(index, CLSACT_EGRESS, 1, "bpf", options);
        let (priority, protocol) = (1, (ETH_P_ALL as u16).to_be());
        filter.header.info = priority << 16 | u32::from(protocol);
        self.request(NewTrafficFilter(filter), REPLACE).map(drop).map_err(needs("cls_bpf"))
    }

    pub(crate) fn limit_bursts(&self, name: &str, limit: BurstLimit, mtu: u32) -> io::Result<()> {
        let frame_bytes = mtu + ETHERNET_HEADER_BYTES;
        // A `tc_tbf_qopt`: two rates of 12 bytes each, and then the queue's size.
        let mut parameters = vec![0; 36];
        parameters[1] = TC_LINKLAYER_ETHERNET;
        let bytes_per_s = frame_bytes.saturating_mul(limit.frames_per_s);
        parameters[8..12].copy_from_slice(&bytes_per_s.to_ne_bytes());
        parameters[24..28].copy_from_slice(&frame_bytes.to_ne_bytes());
        let burst_bytes = frame_bytes.saturating_mul(limit.frames.into());
        let options =
            [(TCA_TBF_PARMS, parameters), (TCA_TBF_BURST, burst_bytes.to_ne_bytes().to_vec())];
        let bucket = message(self.get(name)?.header.index, ROOT, 0, "tbf", options);
        self.request(NewQueueDiscipline(bucket), REPLACE).map(drop).map_err(needs("sch_tbf"))
    }

    pub(crate) fn lift_burst_limit(&self, name: &str) -> io::Result<()> {
        let bucket = message(self.get(name)?.header.index, ROOT, 0, "tbf", []);
        self.request(DelQueueDiscipline(bucket), NLM_F_ACK).map(drop)
    }
}

/// The kernel reports an unknown kind of queue or filter as a missing file.
fn needs(module: &str) -> impl FnOnce(io::Error) -> io::Error {
    move |cause| match cause.kind() {
        io::ErrorKind::NotFound => {
            io::Error::new(io::ErrorKind::Unsupported, format!("load the kernel module {module}"))
        }
        _ => cause,
    }
}

fn message<const N: usize>(
    interface_index: u32,
    parent: u32,
    handle: u32,
    kind: &str,
    options: [(u16, Vec<u8>); N],
) -> TcMessage {
    let mut message = TcMessage::with_index(interface_index.cast_signed());
    message.header.parent = TcHandle::from(parent);
    message.header.handle = TcHandle::from(handle);
    message.attributes.push(TcAttribute::Kind(kind.to_owned()));
    if N > 0 {
        let options = options.map(|(kind, value)| TcOption::Other(DefaultNla::new(kind, value)));
        message.attributes.push(TcAttribute::Options(options.into()));
    }
    message
}
