//! Tells systemd that the program is ready, and feeds its watchdog, as `sd_notify(3)` describes.
//!
//! A thread does so, and only after the program's loop has answered it. A loop that hangs thus starves
//! the watchdog, and a supervisor that does not read stalls nothing but that thread.

use std::ffi::OsStr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;
use std::{env, io, process, thread};

use super::resources::start_thread;
use crate::exit::Stop;

const FEEDS_PER_TIMEOUT: u32 = 3;
const SHORTEST_PAUSE: Duration = Duration::from_millis(10);

pub(crate) struct Supervisor {
    socket: UnixDatagram,
    address: SocketAddr,
    watchdog: Option<Duration>,
}

impl Supervisor {
    /// The one that the environment names.
    pub(crate) fn find() -> Result<Option<Self>, Stop> {
        let Some(place) = env::var_os("NOTIFY_SOCKET").filter(|it| !it.is_empty()) else {
            return Ok(None);
        };
        let number = |name| env::var(name).ok()?.parse::<u64>().ok();
        let is_watched = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(process::id()));
        let watchdog = number("WATCHDOG_USEC").filter(|&time| time > 0 && is_watched);
        Self::at(&place, watchdog.map(Duration::from_micros)).map(Some).map_err(|cause| {
            Stop::Failed(format!("cannot use NOTIFY_SOCKET {place:?}: {cause}; unset it"))
        })
    }

    fn at(place: &OsStr, watchdog: Option<Duration>) -> io::Result<Self> {
        let address = match place.as_bytes().strip_prefix(b"@") {
            Some(name) => SocketAddr::from_abstract_name(name)?,
            None => SocketAddr::from_pathname(place)?,
        };
        Ok(Self { socket: UnixDatagram::unbound()?, address, watchdog })
    }

    /// `await_turn` returns once the loop has turned, or with false once it has ended.
    pub(crate) fn report_on(
        self,
        await_turn: impl Fn() -> bool + Send + 'static,
    ) -> Result<(), Stop> {
        start_thread("xamp-notify", move || {
            if !await_turn() {
                return;
            }
            self.tell("READY=1");
            let Some(timeout) = self.watchdog else { return };
            while await_turn() {
                self.tell("WATCHDOG=1");
                thread::sleep(SHORTEST_PAUSE.max(timeout / FEEDS_PER_TIMEOUT));
            }
        })
    }

    fn tell(&self, news: &str) {
        if let Err(cause) = self.socket.send_to_addr(news.as_bytes(), &self.address) {
            tracing::warn!("cannot send {news} to NOTIFY_SOCKET: {cause}");
        }
    }
}

#[cfg(test)]
mod tests {
    use xamp::Station;
    use xamp_dialog::Server;

    use super::*;

    #[test]
    fn a_supervisor_hears_of_a_station_only_while_its_loop_turns() {
        let folder = tempfile::tempdir().unwrap();
        let place = folder.path().join("notify");
        let listener = UnixDatagram::bind(&place).unwrap();
        let hear_within = |milliseconds| {
            listener.set_read_timeout(Some(Duration::from_millis(milliseconds))).unwrap();
            let mut news = [0; 64];
            listener.recv(&mut news).ok().map(|length| news[..length].escape_ascii().to_string())
        };
        let server = Server::builder(folder.path().join("xamp.sock")).bind().unwrap();
        // Scrapes that have timed out leave no room for another question.
        (0..20).for_each(|_| assert_eq!(server.probe().status(Duration::ZERO), None));
        let supervisor = Supervisor::at(place.as_os_str(), Some(Duration::from_millis(30)));
        let station = server.probe();
        supervisor.unwrap().report_on(move || station.await_turn()).unwrap();
        assert_eq!(hear_within(200), None);

        let stopper = server.stopper();
        let serving = thread::spawn(move || server.run(Station::builder().open().unwrap()));
        for expected in ["READY=1", "WATCHDOG=1", "WATCHDOG=1"] {
            assert_eq!(hear_within(60_000).unwrap(), expected);
        }
        stopper.stop();
        serving.join().unwrap().unwrap();
        assert!((0..100).any(|_| hear_within(200).is_none()), "it is still fed");
    }
}
