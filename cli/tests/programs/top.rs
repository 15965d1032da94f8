//! `xamp top` on a terminal, and off one. What it draws is tested beside its code.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread;

use nix::pty::{Winsize, openpty};
use nix::sys::signal::Signal;
use nix::sys::termios::{LocalFlags, tcgetattr};

use crate::support::{Program, Site, until};

const LEAVE_SCREEN: &str = "\x1b[?1049l";
const SHOW_CURSOR: &str = "\x1b[?25h";

struct Screen {
    top: Program,
    terminal: File,
    shown: Arc<Mutex<Vec<u8>>>,
}

impl Screen {
    fn open(site: &Site) -> Self {
        let size = Winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 };
        let pty = openpty(&size, None).unwrap();
        // In a session of its own, so that it cannot reach the terminal of whoever runs the tests.
        let mut command = Command::new("setsid");
        command.args(["--ctty", crate::support::XAMP, "top", "--interval", "20ms", "--socket"]);
        command.arg(&site.socket).env("TERM", "xterm");
        let end = || Stdio::from(pty.slave.try_clone().unwrap());
        let top = Program::start_with(&mut command, |top| _ = top.stdin(end()).stdout(end()));
        let (terminal, shown) = (File::from(pty.master), Arc::new(Mutex::new(Vec::new())));
        let (mut output, all) = (terminal.try_clone().unwrap(), shown.clone());
        thread::spawn(move || {
            let mut piece = [0; 4096];
            while let Ok(length @ 1..) = output.read(&mut piece) {
                all.lock().unwrap().extend(&piece[..length]);
            }
        });
        Self { top, terminal, shown }
    }

    /// Only what has changed is written, so it has the whole screen drawn again.
    #[track_caller]
    fn await_drawn(&mut self, text: &str) {
        until("raw mode", || self.is_raw());
        self.shown.lock().unwrap().clear();
        until(text, || self.terminal.write_all(b"\x0c").is_ok() && self.has(text));
    }

    fn has(&self, text: &str) -> bool {
        String::from_utf8_lossy(&self.shown.lock().unwrap()).contains(text)
    }

    fn is_raw(&self) -> bool {
        !tcgetattr(&self.terminal)
            .unwrap()
            .local_flags
            .contains(LocalFlags::ICANON | LocalFlags::ECHO)
    }

    #[track_caller]
    fn await_restored(&self) {
        until("the terminal back", || self.has(LEAVE_SCREEN) && self.has(SHOW_CURSOR));
        assert!(!self.is_raw());
    }
}

#[test]
fn top_outlasts_its_station_and_gives_the_terminal_back() {
    let site = Site::new();
    let station = site.serve("--name first");
    let member = site.join("orders");
    let mut screen = Screen::open(&site);
    screen.await_drawn("orders");
    drop((station, member));
    screen.await_drawn("STATION,");
    let _station = site.serve("--name second");
    screen.await_drawn("second");
    screen.terminal.write_all(b"q").unwrap();
    assert_eq!(screen.top.wait(), Some(0));
    screen.await_restored();
}

#[test]
fn a_signal_gives_the_terminal_back_even_while_the_station_hangs() {
    let site = Site::new();
    let station = site.serve("--name first");
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP] {
        let mut screen = Screen::open(&site);
        screen.await_drawn("first");
        station.signal(Signal::SIGSTOP);
        screen.top.signal(signal);
        screen.top.wait();
        assert_eq!(screen.top.child.wait().unwrap().signal(), Some(signal as i32));
        screen.await_restored();
        station.signal(Signal::SIGCONT);
    }
}

#[test]
fn off_a_terminal_top_prints_one_table_that_names_the_slow_member() {
    let site = Site::new();
    site.run("top --interval 0s").fails(2, ["--interval", "from 10ms to 1h"]);
    site.run("top").fails(1, ["there is no socket", "is xampd running"]);
    let _station = site.serve("--name s1 --remove-after 60s");
    let sleeper = site.join("orders --as sleepy");
    sleeper.signal(Signal::SIGSTOP);
    let mut sender = site.run("send orders");
    sender.write(vec![b'x'; 3 << 20]).succeeds();
    let _senders = [(); 2].map(|()| {
        let mut sender = site.run("send orders");
        sender.write(vec![b'x'; 3 << 20]).child.stdin.take();
        sender
    });
    until("the slow member to be named", || {
        let table = site.run("top --interval 20ms").succeeds().stdout();
        assert!(table.starts_with("s1  primary") && !table.contains('\x1b'), "{table}");
        table.lines().any(|it| it.starts_with("orders ") && it.contains("sleepy@s1 (full)"))
    });
}
