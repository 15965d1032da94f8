//! `xamp capture`: frames from a station or a file, to lines or a file.

mod live;
mod pcap;

use std::fmt;
use std::fs::{self, OpenOptions};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::num::NonZeroU64;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use xamp::engine::explain_frame;
use xamp_abstract_net::Address;

use super::Socket;
use crate::daemon::value;
use crate::exit::{self, Stop};
use crate::text::Escaped;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Write a pcap file instead of printing; - is standard output
    #[arg(short, long, value_name = "FILE")]
    write: Option<PathBuf>,
    /// Print the frames of a pcap file instead of a station's
    #[arg(short, long, value_name = "FILE", conflicts_with_all = ["write", "group"])]
    read: Option<PathBuf>,
    /// End after so many frames [default: on Ctrl-C]
    #[arg(short, long, value_name = "N")]
    count: Option<NonZeroU64>,
    /// Only the frames that carry this group's messages and responses
    #[arg(short, long, value_parser = value::name)]
    group: Option<String>,
    #[command(flatten)]
    socket: Socket,
}

struct Frame {
    since_epoch: Duration,
    source: Address,
    destination: Address,
    /// What the station knew of it. A file does not keep that.
    labels: Option<Labels>,
    bytes: Vec<u8>,
}

struct Labels {
    is_sent: bool,
    station: Option<String>,
    group: Option<String>,
}

pub(super) fn run(arguments: Arguments) -> Result<(), Stop> {
    let most = arguments.count.map_or(u64::MAX, NonZeroU64::get);
    match &arguments.read {
        Some(path) => print_file(path, most),
        None => capture(&arguments, most),
    }
}

fn print_file(path: &Path, most: u64) -> Result<(), Stop> {
    let unreadable = |cause| Stop::Failed(format!("cannot read {}: {cause}", path.display()));
    let mut file = pcap::Reader::open(path).map_err(unreadable)?;
    let mut out = BufWriter::new(io::stdout().lock());
    for _ in 0..most {
        let Some(frame) = file.next_frame().map_err(unreadable)? else { break };
        if let Err(error) = writeln!(out, "{frame}") {
            return exit::unless_closed(error);
        }
    }
    out.flush().or_else(exit::unless_closed)?;
    if let skipped @ 1.. = file.skipped {
        exit::say(format_args!(
            "skipped {skipped} packets that are not xAMp on Ethernet; Wireshark can read UDP"
        ));
    }
    Ok(())
}

fn capture(arguments: &Arguments, most: u64) -> Result<(), Stop> {
    let path = arguments.write.as_deref();
    if path == Some(Path::new("-")) && io::stdout().is_terminal() {
        return Err(Stop::Usage("a pcap file is not text: name a file, or use a pipe".into()));
    }
    let mut station = live::Capture::start(&arguments.socket, arguments.group.as_deref())?;
    let mut out = BufWriter::with_capacity(1 << 16, open_output(path)?);
    let mut written = if path.is_some() { pcap::write_header(&mut out) } else { Ok(()) };
    exit::say(&station.banner);
    let (mut frames, mut ending) = (0, Ok(()));
    while frames < most && written.is_ok() {
        if !station.has_buffered() {
            written = out.flush();
        }
        match station.next() {
            Ok(Some(live::News::Frame(frame))) => {
                frames += 1;
                written = written.and_then(|()| match path {
                    Some(_) => pcap::write_frame(&mut out, &frame),
                    None => writeln!(out, "{frame}"),
                });
            }
            Ok(Some(live::News::Dropped(count))) if path.is_none() => {
                written = written.and_then(|()| writeln!(out, "({count} frames dropped)"));
            }
            Ok(Some(live::News::Dropped(_))) => {}
            end => {
                ending = end.map(drop);
                break;
            }
        }
    }
    written.and_then(|()| out.flush()).or_else(exit::unless_closed)?;
    let cure = if station.dropped > 0 { "; -w and --group drop fewer" } else { "" };
    exit::say(format_args!("{frames} frames captured, {} dropped{cure}", station.dropped));
    ending
}

fn open_output(path: Option<&Path>) -> Result<Box<dyn Write>, Stop> {
    let Some(path) = path.filter(|&it| it != Path::new("-")) else {
        return Ok(Box::new(io::stdout().lock()));
    };
    // It will hold messages in the clear, so it must not keep an old file's owner or mode.
    let is_stream = fs::metadata(path)
        .is_ok_and(|it| it.file_type().is_fifo() || it.file_type().is_char_device());
    if !is_stream {
        _ = fs::remove_file(path);
    }
    match OpenOptions::new().write(true).create_new(!is_stream).mode(0o600).open(path) {
        Ok(file) => Ok(Box::new(file)),
        Err(cause) => Err(Stop::Failed(format!("cannot create {}: {cause}", path.display()))),
    }
}

impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { source, destination, bytes, .. } = self;
        let (way, group) = match &self.labels {
            None => (format!("{source} > {destination}"), None),
            Some(Labels { is_sent, station, group }) => {
                let (word, peer) = if *is_sent { ("to", destination) } else { ("from", source) };
                let unnamed = || if peer.is_multicast() { "*".into() } else { peer.to_string() };
                (format!("{word:4} {:8}", station.clone().unwrap_or_else(unnamed)), group.as_ref())
            }
        };
        let group = group.map_or(String::new(), |name| format!("{name}: "));
        let time = humantime::format_rfc3339_micros(UNIX_EPOCH + self.since_epoch);
        let line = format!("{time} {way} {:4} B  {group}{}", bytes.len(), explain_frame(bytes));
        Escaped(line.as_bytes()).fmt(f)
    }
}
