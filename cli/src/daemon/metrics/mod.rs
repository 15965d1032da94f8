//! Prometheus metrics over HTTP.
//!
//! One thread serves all scrapers, and waits for none of them. The program's own loop only hands
//! it a status, at most once a second, so no scraper can cost the loop more than that.

pub(crate) mod exposition;
mod page;
mod scrape;

use std::collections::VecDeque;
use std::net::{SocketAddr, TcpListener};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};
use std::{io, thread};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use xamp_dialog::Server;

use self::scrape::{Progress, Scrape};
use super::resources::start_thread;
use crate::exit::Stop;

const MAX_SCRAPES: usize = 16;
/// Half of the places, so that a newcomer gets a second turn before it can be pushed out.
const ACCEPTS_PER_TURN: usize = MAX_SCRAPES / 2;
/// Between turns, so that a flood takes little of a CPU.
const PAUSE: Duration = Duration::from_millis(10);
const PAGE_LIFE: Duration = Duration::from_secs(1);
const STATUS_LIMIT: Duration = Duration::from_secs(2);

struct Exporter {
    listener: TcpListener,
    /// Oldest first.
    scrapes: VecDeque<Scrape>,
    pages: Pages,
    dropped_scrapes: Arc<AtomicU64>,
}

/// Starts to serve the metrics of `server`, and returns where.
pub(super) fn export_station(address: SocketAddr, server: &mut Server) -> Result<SocketAddr, Stop> {
    let (station, dropped_scrapes) = (server.probe(), Arc::<AtomicU64>::default());
    server.show_counter("metrics_scrapes_dropped", dropped_scrapes.clone());
    export(address, dropped_scrapes, move |limit| station.status(limit).map(|it| page::render(&it)))
}

/// Starts to serve what `render` makes within the time that it is given, and returns where.
pub(crate) fn export(
    address: SocketAddr,
    dropped_scrapes: Arc<AtomicU64>,
    render: impl Fn(Duration) -> Option<String> + Send + 'static,
) -> Result<SocketAddr, Stop> {
    let listen = || {
        let listener = TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        io::Result::Ok((listener.local_addr()?, listener))
    };
    let (address, listener) = listen().map_err(|cause| {
        let cure = "give --metrics an address of this host, and a free port";
        Stop::Failed(format!("cannot serve metrics on {address}: {cause}; {cure}"))
    })?;
    let pages = Pages { render: Box::new(render), latest: None };
    let mut exporter = Exporter { listener, scrapes: VecDeque::new(), pages, dropped_scrapes };
    start_thread("xamp-metrics", move || {
        loop {
            exporter.wait();
            exporter.accept();
            exporter.serve();
            thread::sleep(PAUSE);
        }
    })?;
    Ok(address)
}

impl Exporter {
    fn wait(&self) {
        let mut descriptors = Vec::from_iter(self.scrapes.iter().map(Scrape::interest));
        descriptors.push(PollFd::new(self.listener.as_fd(), PollFlags::POLLIN));
        let limit = self.scrapes.front().and_then(|it| it.time_left().try_into().ok());
        _ = poll(&mut descriptors, limit.unwrap_or(PollTimeout::NONE));
    }

    fn accept(&mut self) {
        for stream in self.listener.incoming().take(ACCEPTS_PER_TURN).map_while(Result::ok) {
            self.scrapes.extend(Scrape::new(stream));
            // The oldest goes, or a few silent connections would lock everybody out.
            if self.scrapes.len() > MAX_SCRAPES {
                self.scrapes.pop_front();
                self.dropped_scrapes.fetch_add(1, Ordering::Relaxed);
            }
        }
    }

    fn serve(&mut self) {
        self.scrapes.retain_mut(|scrape| {
            let progress = scrape.advance(|| self.pages.current());
            let is_dropped = progress == Progress::Failed;
            self.dropped_scrapes.fetch_add(is_dropped.into(), Ordering::Relaxed);
            progress == Progress::Open
        });
    }
}

struct Pages {
    render: Box<dyn Fn(Duration) -> Option<String> + Send>,
    latest: Option<(Instant, Option<Arc<str>>)>,
}

impl Pages {
    /// There is none while the loop does not answer.
    fn current(&mut self) -> Option<Arc<str>> {
        self.latest.take_if(|(made_at, _)| made_at.elapsed() >= PAGE_LIFE);
        let make = || {
            let page = (self.render)(STATUS_LIMIT).map(Arc::from);
            (Instant::now(), page)
        };
        self.latest.get_or_insert_with(make).1.clone()
    }
}
