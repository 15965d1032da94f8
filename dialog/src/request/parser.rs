//! Framing: where one request ends and the next starts.
//!
//! The parser is shown the bytes that are not yet used, and says how many make up the next step.
//! A good request changes no later step, so one that has to wait is simply left in the
//! buffer and parsed again. The steps do not depend on how the stream was split into reads.

use std::ops::Range;

use memchr::memchr;
use xamp::{MAX_MESSAGE_BYTES, SendError};

use super::line::{self, Line};
use super::repeat::LastSend;
use super::{Request, Sending};
use crate::Refusal;
use crate::inbox::ORDINARY_BYTES;

/// The longest first line of a request, with its line end. Two full lists of the longest names fit.
const MAX_LINE_BYTES: usize = 68 << 10;
const MAX_DEVICE_LINE_BYTES: usize = MAX_MESSAGE_BYTES + b"\r\n".len();

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Step<'a> {
    /// More bytes are needed.
    Incomplete,
    /// Bytes that mean nothing: a blank line, or the payload of a refused send.
    Skip,
    Request(Request<'a>),
    /// A bad request, behind which the stream goes on.
    Refused(Refusal),
    /// A bad request, behind which nothing can be understood.
    Lost(Refusal),
}

#[derive(Clone, Copy, Default)]
enum Mode {
    #[default]
    Requests,
    /// In the payload of a refused send, of which this much is left before its line end.
    Skipping(u64),
    Device,
    /// The unused bytes are a device's last line, which has no line end.
    LastLine,
}

#[derive(Default)]
pub(crate) struct Parser {
    mode: Mode,
    /// How many unused bytes are known to hold no LF.
    scanned_bytes: usize,
    /// With fewer unused bytes than this, the next step is known to be incomplete.
    wanted_bytes: usize,
    last_send: LastSend,
}

impl Parser {
    /// The next step, and how many bytes it uses.
    pub(crate) fn next<'a>(&mut self, bytes: &'a [u8]) -> (Step<'a>, usize) {
        if bytes.is_empty() || bytes.len() < self.wanted_bytes {
            return (Step::Incomplete, 0);
        }
        self.wanted_bytes = 0;
        match self.mode {
            Mode::Requests => self.request(bytes),
            Mode::Skipping(left_bytes) => self.skip(bytes, left_bytes),
            Mode::Device => self.device_line(bytes),
            Mode::LastLine => line_step(bytes, bytes.len()),
        }
    }

    pub(crate) fn enter_device_mode(&mut self) {
        self.mode = Mode::Device;
    }

    /// The room to make for the incomplete step. A long line gets all that it may need, so that it
    /// is not copied as it grows.
    pub(crate) fn wanted_bytes(&self) -> usize {
        match self.scanned_bytes {
            ORDINARY_BYTES.. => MAX_DEVICE_LINE_BYTES,
            scanned_bytes => self.wanted_bytes.max(scanned_bytes),
        }
    }

    /// Whether these unused bytes, which are incomplete, start a device's line.
    pub(crate) fn is_inside_line(&self, bytes: &[u8]) -> bool {
        matches!(self.mode, Mode::Device) && !bytes.is_empty()
    }

    /// Takes that line as whole, because its writer has ended the input on purpose.
    pub(crate) fn end_line(&mut self) {
        (self.mode, self.scanned_bytes) = (Mode::LastLine, 0);
    }

    /// What to say if the stream ends with these bytes unused. A client may have died while it
    /// wrote them, so they are not taken for a whole request.
    pub(crate) fn finish(&self, bytes: &[u8]) -> Option<Refusal> {
        let text = match self.mode {
            Mode::Requests if !bytes.trim_ascii().is_empty() => {
                "the input ended inside this request; each line and each payload ends with LF"
            }
            Mode::Device if !bytes.is_empty() => "the client went before its last line's LF",
            _ => return None,
        };
        Some(Refusal::syntax(text))
    }

    /// Refuses the send that these unused bytes start, whole or not, and says how many that uses.
    /// If they start anything else, nothing changes.
    pub(crate) fn refuse_send(&mut self, bytes: &[u8], refusal: Refusal) -> (Step<'static>, usize) {
        match self.mode {
            Mode::Device | Mode::LastLine => return (Step::Lost(refusal), bytes.len()),
            Mode::Skipping(_) => return (Step::Skip, 0),
            Mode::Requests => {}
        }
        let first_line = memchr(b'\n', &bytes[..bytes.len().min(MAX_LINE_BYTES)])
            .map(|end| (line::parse(&bytes[..end]), end + 1));
        let Some((Line::Send { payload_bytes, .. }, line_bytes)) = first_line else {
            return (Step::Skip, 0);
        };
        (self.scanned_bytes, self.wanted_bytes) = (0, 0);
        let here_bytes = payload_bytes.min((bytes.len() - line_bytes) as u64);
        self.mode = Mode::Skipping(payload_bytes - here_bytes);
        (Step::Refused(refusal), line_bytes + here_bytes as usize)
    }

    fn request<'a>(&mut self, bytes: &'a [u8]) -> (Step<'a>, usize) {
        if let Some((group, sending, payload)) = self.last_send.recognise(bytes) {
            self.scanned_bytes = 0;
            return self.send(bytes, group, sending, payload);
        }
        let Some(end) = self.find_line_end(bytes, MAX_LINE_BYTES) else {
            if bytes.len() < MAX_LINE_BYTES {
                return (Step::Incomplete, 0);
            }
            return lost(format!("a request's line has at most {MAX_LINE_BYTES} bytes"));
        };
        let step = match line::parse(&bytes[..end]) {
            Line::Blank => Step::Skip,
            Line::Whole(request) => request.map_or_else(Step::Refused, Step::Request),
            Line::Lost(refusal) => Step::Lost(refusal),
            Line::Send { payload_bytes, target: Err(refusal) } => {
                self.mode = Mode::Skipping(payload_bytes);
                Step::Refused(refusal)
            }
            Line::Send { payload_bytes, target: Ok((group, sending)) } => {
                self.last_send.remember(&bytes[..end], group, &sending);
                return self.send(bytes, group, sending, end + 1..end + 1 + payload_bytes as usize);
            }
        };
        (step, end + 1)
    }

    #[inline]
    fn send<'a>(
        &mut self,
        bytes: &'a [u8],
        group: &'a str,
        sending: Sending,
        payload: Range<usize>,
    ) -> (Step<'a>, usize) {
        match bytes.get(payload.end..).unwrap_or_default() {
            [] | [b'\r'] => {
                self.wanted_bytes = payload.end.max(bytes.len()) + 1;
                (Step::Incomplete, 0)
            }
            ending @ ([b'\n', ..] | [b'\r', b'\n', ..]) => {
                let used = payload.end + if ending[0] == b'\n' { 1 } else { 2 };
                let payload = &bytes[payload];
                (Step::Request(Request::Send { group, sending, payload }), used)
            }
            _ => lost("no LF follows the payload; its length is counted in bytes"),
        }
    }

    fn skip(&mut self, bytes: &[u8], left_bytes: u64) -> (Step<'static>, usize) {
        if left_bytes > 0 {
            let count = left_bytes.min(bytes.len() as u64);
            self.mode = Mode::Skipping(left_bytes - count);
            return (Step::Skip, count as usize);
        }
        match bytes {
            [b'\r'] => (Step::Incomplete, 0),
            // The line end is then read as a blank line.
            [b'\n', ..] | [b'\r', b'\n', ..] => {
                self.mode = Mode::Requests;
                (Step::Skip, 0)
            }
            _ => lost("no LF follows the previous payload; its length is counted in bytes"),
        }
    }

    fn device_line<'a>(&mut self, bytes: &'a [u8]) -> (Step<'a>, usize) {
        match self.find_line_end(bytes, MAX_DEVICE_LINE_BYTES) {
            Some(end) => {
                line_step(bytes[..end].strip_suffix(b"\r").unwrap_or(&bytes[..end]), end + 1)
            }
            None if bytes.len() < MAX_DEVICE_LINE_BYTES => (Step::Incomplete, 0),
            None => (Step::Lost(SendError::TooLarge.into()), 0),
        }
    }

    fn find_line_end(&mut self, bytes: &[u8], limit_bytes: usize) -> Option<usize> {
        let bytes = &bytes[..bytes.len().min(limit_bytes)];
        let end = memchr(b'\n', &bytes[self.scanned_bytes..]).map(|at| self.scanned_bytes + at);
        self.scanned_bytes = if end.is_some() { 0 } else { bytes.len() };
        end
    }
}

fn line_step(line: &[u8], used_bytes: usize) -> (Step<'_>, usize) {
    if line.len() > MAX_MESSAGE_BYTES {
        return (Step::Lost(SendError::TooLarge.into()), 0);
    }
    (Step::Request(Request::Line(line)), used_bytes)
}

fn lost(text: impl ToString) -> (Step<'static>, usize) {
    (Step::Lost(Refusal::syntax(text)), 0)
}
