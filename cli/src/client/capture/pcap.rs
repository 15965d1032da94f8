//! Classic pcap files of Ethernet frames.

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::path::Path;
use std::time::Duration;

use xamp_abstract_net::{Address, ETHER_TYPE};

use super::Frame;

const MICROSECONDS_MAGIC: u32 = 0xa1b2_c3d4;
const NANOSECONDS_MAGIC: u32 = 0xa1b2_3c4d;
const VERSION_2_4: u32 = 2 | 4 << 16;
const ETHERNET: u32 = 1;
const ETHERNET_HEADER_BYTES: usize = 14;
const MAX_PACKET_BYTES: u32 = 256 << 10;

fn write_words(out: &mut impl Write, words: &[u32]) -> io::Result<()> {
    words.iter().try_for_each(|word| out.write_all(&word.to_le_bytes()))
}

pub(super) fn write_header(out: &mut impl Write) -> io::Result<()> {
    write_words(out, &[MICROSECONDS_MAGIC, VERSION_2_4, 0, 0, MAX_PACKET_BYTES, ETHERNET])
}

pub(super) fn write_frame(out: &mut impl Write, frame: &Frame) -> io::Result<()> {
    let (time, length) = (frame.since_epoch, (ETHERNET_HEADER_BYTES + frame.bytes.len()) as u32);
    write_words(out, &[time.as_secs() as u32, time.subsec_micros(), length, length])?;
    [&frame.destination.0[..], &frame.source.0, &ETHER_TYPE.to_be_bytes(), &frame.bytes]
        .into_iter()
        .try_for_each(|part| out.write_all(part))
}

pub(super) struct Reader {
    file: BufReader<File>,
    is_big_endian: bool,
    /// What a time's fraction of a second counts.
    tick: Duration,
    /// The packets so far that were not xAMp's.
    pub(super) skipped: u64,
}

impl Reader {
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        let file = BufReader::new(File::open(path)?);
        let mut reader = Self { file, is_big_endian: false, tick: Duration::ZERO, skipped: 0 };
        let [magic] = reader.words()?;
        reader.is_big_endian = matches!(magic.swap_bytes(), MICROSECONDS_MAGIC | NANOSECONDS_MAGIC);
        reader.tick = match if reader.is_big_endian { magic.swap_bytes() } else { magic } {
            MICROSECONDS_MAGIC => Duration::from_micros(1),
            NANOSECONDS_MAGIC => Duration::from_nanos(1),
            _ => return Err(io::Error::other("it is not pcap; `editcap -F pcap` converts pcapng")),
        };
        match reader.words()? {
            [_, _, _, _, ETHERNET] => Ok(reader),
            _ => Err(io::Error::other("its packets are not Ethernet; capture on one interface")),
        }
    }

    pub(super) fn next_frame(&mut self) -> io::Result<Option<Frame>> {
        while !self.file.fill_buf()?.is_empty() {
            let [seconds, ticks, length, _] = self.words()?;
            if length > MAX_PACKET_BYTES {
                return Err(io::Error::other("it is damaged: a packet is impossibly long"));
            }
            let mut packet = vec![0; length as usize];
            self.read(&mut packet)?;
            match frame_in(&packet, Duration::from_secs(seconds.into()) + self.tick * ticks) {
                None => self.skipped += 1,
                frame => return Ok(frame),
            }
        }
        Ok(None)
    }

    fn words<const N: usize>(&mut self) -> io::Result<[u32; N]> {
        let mut words = [[0; 4]; N];
        self.read(words.as_flattened_mut())?;
        Ok(words.map(if self.is_big_endian { u32::from_be_bytes } else { u32::from_le_bytes }))
    }

    fn read(&mut self, bytes: &mut [u8]) -> io::Result<()> {
        self.file.read_exact(bytes).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => io::Error::other("it is cut short"),
            _ => error,
        })
    }
}

fn frame_in(packet: &[u8], since_epoch: Duration) -> Option<Frame> {
    let (destination, rest) = packet.split_first_chunk()?;
    let (source, mut rest) = rest.split_first_chunk()?;
    if let [0x81, 0, _, _, behind_vlan_tag @ ..] = rest {
        rest = behind_vlan_tag;
    }
    let bytes = rest.strip_prefix(&ETHER_TYPE.to_be_bytes())?.to_vec();
    let (source, destination) = (Address(*source), Address(*destination));
    Some(Frame { since_epoch, source, destination, labels: None, bytes })
}
