//! The client's side of `CAPTURE`.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{process, thread};

use nix::sys::signal::{SigSet, Signal};
use xamp_abstract_net::Address;

use super::{Frame, Labels};
use crate::client::Socket;
use crate::exit::Stop;

/// No line of a capture is as long, and no frame.
const MOST_BYTES: usize = 1 << 16;
/// How long the last frames may take after a signal, in case the station or the output is stuck.
const LAST_WAIT: Duration = Duration::from_secs(5);

pub(super) enum News {
    Frame(Frame),
    Dropped(u64),
}

pub(super) struct Capture {
    stream: BufReader<UnixStream>,
    is_interrupted: Arc<AtomicBool>,
    /// Says what is captured.
    pub(super) banner: String,
    pub(super) dropped: u64,
}

impl Capture {
    pub(super) fn start(socket: &Socket, group: Option<&str>) -> Result<Self, Stop> {
        let mut client = socket.connect_briefly()?;
        let status = client.status()?;
        let [station, link] = ["station", "link"].map(|key| status[key].as_str().unwrap_or("?"));
        // The client's reader knows nothing of frames, and has read all that there was.
        let stream = client.split().1.as_fd().try_clone_to_owned().map_err(broken)?;
        let mut capture = Self {
            stream: BufReader::with_capacity(1 << 18, stream.into()),
            is_interrupted: Arc::default(),
            banner: format!("capturing at {station}, on the {link} link"),
            dropped: 0,
        };
        let filter = group.map_or(String::new(), |group| format!(" group={group}"));
        let request = format!("CAPTURE{filter}\n");
        capture.stream.get_ref().write_all(request.as_bytes()).map_err(broken)?;
        match capture.line()?.splitn(4, ' ').collect::<Vec<_>>()[..] {
            ["OK", ..] => {}
            ["ERR", _, code, text] => return Err(Stop::Failed(format!("{text} ({code})"))),
            _ => return Err(unreadable()),
        }
        if link == "none" {
            return Err(Stop::Failed(format!(
                "{station} has no link, and so no frames; give xampd --interface or --peer"
            )));
        }
        capture.stream.get_ref().set_read_timeout(None).map_err(broken)?;
        capture.end_on_signal().map_err(broken)?;
        Ok(capture)
    }

    /// The station answers the end of the input with the frames that wait, and its count of drops.
    fn end_on_signal(&self) -> io::Result<()> {
        let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
        signals.thread_block()?;
        let (stream, seen) = (self.stream.get_ref().try_clone()?, self.is_interrupted.clone());
        thread::Builder::new().spawn(move || {
            _ = signals.wait();
            seen.store(true, Ordering::SeqCst);
            _ = stream.shutdown(Shutdown::Write);
            thread::sleep(LAST_WAIT);
            process::exit(1);
        })?;
        Ok(())
    }

    pub(super) fn has_buffered(&self) -> bool {
        !self.stream.buffer().is_empty()
    }

    /// It is `None` after a signal, once the station has said all.
    pub(super) fn next(&mut self) -> Result<Option<News>, Stop> {
        loop {
            let is_over = self.stream.fill_buf().map_err(broken)?.is_empty();
            if is_over && self.is_interrupted.load(Ordering::SeqCst) {
                return Ok(None);
            }
            let line = self.line()?;
            match &line.split(' ').collect::<Vec<_>>()[..] {
                ["FRAME", words @ ..] => {
                    let mut frame = frame_of(words).ok_or_else(unreadable)?;
                    self.stream.read_exact(&mut frame.bytes).map_err(broken)?;
                    self.stream.read_exact(&mut [0]).map_err(broken)?;
                    return Ok(Some(News::Frame(frame)));
                }
                ["DROPPED", count, ..] => {
                    let count = count.parse().map_err(|_| unreadable())?;
                    self.dropped = self.dropped.saturating_add(count);
                    return Ok(Some(News::Dropped(count)));
                }
                _ => {}
            }
        }
    }

    fn line(&mut self) -> Result<String, Stop> {
        let mut line = String::new();
        (&mut self.stream).take(MOST_BYTES as u64).read_line(&mut line).map_err(broken)?;
        match line.pop() {
            Some('\n') => Ok(line),
            Some(_) => Err(unreadable()),
            None => Err(Stop::failed("the station has ended the capture; see its log")),
        }
    }
}

/// A frame with room for its bytes.
fn frame_of(words: &[&str]) -> Option<Frame> {
    let [time, direction, own, peer, fields @ .., length] = words else { return None };
    let field = |key| fields.iter().find_map(|it| it.strip_prefix(key)).map(str::to_owned);
    let (is_sent, own, peer) = (*direction == "out", address_of(own)?, address_of(peer)?);
    let (source, destination) = if is_sent { (own, peer) } else { (peer, own) };
    Some(Frame {
        since_epoch: Duration::from_nanos(time.parse().ok()?),
        source,
        destination,
        labels: Some(Labels { is_sent, station: field("station="), group: field("group=") }),
        bytes: vec![0; length.parse().ok().filter(|&bytes| bytes < MOST_BYTES)?],
    })
}

fn address_of(word: &str) -> Option<Address> {
    let bytes = word.split(':').map(|digits| u8::from_str_radix(digits, 16).ok());
    bytes.collect::<Option<Vec<_>>>()?.try_into().ok().map(Address)
}

fn broken(cause: io::Error) -> Stop {
    Stop::Failed(format!("the capture has failed: {cause}"))
}

fn unreadable() -> Stop {
    Stop::failed("the station's answer cannot be understood; is this xampd's socket?")
}
