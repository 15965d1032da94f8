//! One HTTP connection, which gets one answer.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags};

const MAX_REQUEST_BYTES: usize = 8 << 10;
const TIME_LIMIT: Duration = Duration::from_secs(10);

#[derive(PartialEq)]
pub(super) enum Progress {
    Open,
    Done,
    Failed,
}

pub(super) struct Scrape {
    stream: TcpStream,
    give_up_at: Instant,
    stage: Stage,
}

enum Stage {
    Reading(Vec<u8>),
    Writing {
        head: String,
        body: Arc<str>,
        written_bytes: usize,
    },
    /// Closing with input unread would reset the connection, and could lose the answer.
    Draining,
}

impl Scrape {
    pub(super) fn new(stream: TcpStream) -> Option<Self> {
        stream.set_nonblocking(true).ok()?;
        let give_up_at = Instant::now() + TIME_LIMIT;
        Some(Self { stream, give_up_at, stage: Stage::Reading(Vec::new()) })
    }

    pub(super) fn interest(&self) -> PollFd<'_> {
        let is_writing = matches!(self.stage, Stage::Writing { .. });
        let flags = if is_writing { PollFlags::POLLOUT } else { PollFlags::POLLIN };
        PollFd::new(self.stream.as_fd(), flags)
    }

    pub(super) fn time_left(&self) -> Duration {
        self.give_up_at.saturating_duration_since(Instant::now())
    }

    /// Does what it can without waiting, and reads only so much.
    pub(super) fn advance(&mut self, page: impl FnOnce() -> Option<Arc<str>>) -> Progress {
        let outcome = self.read(page).and_then(|()| self.write());
        let is_open = outcome.err().is_none_or(|error| error.kind() == ErrorKind::WouldBlock);
        match self.stage {
            _ if is_open && !self.time_left().is_zero() => Progress::Open,
            Stage::Draining => Progress::Done,
            _ => Progress::Failed,
        }
    }

    fn read(&mut self, page: impl FnOnce() -> Option<Arc<str>>) -> io::Result<()> {
        if matches!(self.stage, Stage::Writing { .. }) {
            return Ok(());
        }
        let mut bytes = [0; MAX_REQUEST_BYTES];
        let length = self.stream.read(&mut bytes)?;
        if length == 0 {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        if let Stage::Reading(request) = &mut self.stage {
            request.extend(&bytes[..length.min(MAX_REQUEST_BYTES - request.len())]);
            if let Some(answer) = answer(&String::from_utf8_lossy(request), page) {
                self.stage = answer;
            }
        }
        Ok(())
    }

    fn write(&mut self) -> io::Result<()> {
        let Stage::Writing { head, body, written_bytes } = &mut self.stage else { return Ok(()) };
        while *written_bytes < head.len() + body.len() {
            *written_bytes += self.stream.write(match written_bytes.checked_sub(head.len()) {
                None => &head.as_bytes()[*written_bytes..],
                Some(offset) => &body.as_bytes()[offset..],
            })?;
        }
        self.stage = Stage::Draining;
        self.stream.shutdown(Shutdown::Write)
    }
}

/// There is none until the request is whole.
fn answer(request: &str, page: impl FnOnce() -> Option<Arc<str>>) -> Option<Stage> {
    let is_whole = request.contains("\n\r\n") || request.contains("\n\n");
    let words = Vec::from_iter(request.lines().next()?.split(' '));
    let is_metrics = |target: &str| target.split('?').next() == Some("/metrics");
    let (status, body) = match words[..] {
        _ if !is_whole && request.len() < MAX_REQUEST_BYTES => return None,
        _ if !is_whole => ("431 Request Header Fields Too Large", "send at most 8 KiB\n".into()),
        ["GET" | "HEAD", target, "HTTP/1.0" | "HTTP/1.1"] if is_metrics(target) => match page() {
            Some(page) => ("200 OK", page),
            None => ("503 Service Unavailable", "the program does not answer\n".into()),
        },
        ["GET" | "HEAD", _, "HTTP/1.0" | "HTTP/1.1"] => ("404 Not Found", "see /metrics\n".into()),
        [_, _, "HTTP/1.0" | "HTTP/1.1"] => ("405 Method Not Allowed", "use GET\n".into()),
        _ => ("400 Bad Request", "use HTTP/1.1, without TLS\n".into()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
        body.len()
    );
    let body = if words[0] == "HEAD" { Arc::default() } else { body };
    Some(Stage::Writing { head, body, written_bytes: 0 })
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn a_scraper_that_does_not_read_is_not_waited_for_and_runs_out_of_time() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut scraper = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        scraper.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
        let mut scrape = Scrape::new(listener.accept().unwrap().0).unwrap();
        let page = || Some("x".repeat(64 << 20).into());
        while !matches!(scrape.stage, Stage::Writing { .. }) {
            assert!(scrape.advance(page) == Progress::Open);
        }
        scrape.give_up_at = Instant::now();
        assert!(scrape.advance(page) == Progress::Failed);
    }
}
