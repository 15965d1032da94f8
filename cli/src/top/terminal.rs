//! Runs the screen, and gives the terminal back however that ends. Keys, signals and the station
//! each have a thread, so that none of them waits for another.

use std::io;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;

use nix::sys::signal::{SigSet, Signal, raise};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};
use ratatui::crossterm::terminal::{EnterAlternateScreen, enable_raw_mode};
use ratatui::crossterm::{cursor, execute};

use super::figures::Figures;
use super::screen;
use super::state::State;
use super::watcher::Watcher;

const MAX_WAITING_INPUTS: usize = 16;

enum Input {
    Look(Box<Result<Figures, String>>),
    Terminal(io::Result<Event>),
    Signal(Signal),
    Panicked,
}

pub(super) fn run(state: State, mut watcher: Watcher) -> io::Result<()> {
    use Signal::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};
    let signals = SigSet::from_iter([SIGTERM, SIGINT, SIGHUP, SIGQUIT, SIGTSTP]);
    signals.thread_block()?;
    // It also has a panic restore the terminal before its message is written.
    let mut terminal = ratatui::try_init().inspect_err(|_| restore())?;
    let (sender, inputs) = mpsc::sync_channel(MAX_WAITING_INPUTS);
    feed(&sender, move || signals.wait().map_or(Input::Panicked, Input::Signal));
    feed(&sender, || Input::Terminal(event::read()));
    feed(&sender, move || {
        thread::sleep(watcher.pause());
        Input::Look(Box::new(watcher.look()))
    });
    let outcome = show(state, &mut terminal, &inputs);
    restore();
    // Dropping it would write to a terminal that may have hung up, and panic if it cannot.
    std::mem::forget(terminal);
    if let Some(signal) = outcome? {
        // The parent is to see which signal it was.
        SigSet::from(signal).thread_unblock()?;
        raise(signal)?;
    }
    Ok(())
}

/// Returns the signal that ended it, if one did.
fn show(
    mut state: State,
    terminal: &mut DefaultTerminal,
    inputs: &Receiver<Input>,
) -> io::Result<Option<Signal>> {
    loop {
        terminal.draw(|frame| screen::draw(&mut state, frame))?;
        match inputs.recv().unwrap_or(Input::Panicked) {
            Input::Look(look) => state.update(*look),
            Input::Signal(Signal::SIGTSTP) => suspend(terminal)?,
            Input::Signal(signal) => return Ok(Some(signal)),
            Input::Panicked => return Err(io::Error::other("a thread has failed")),
            Input::Terminal(event) => {
                let Event::Key(KeyEvent { code, modifiers, .. }) = event? else { continue };
                match (code, modifiers.contains(KeyModifiers::CONTROL)) {
                    (KeyCode::Char('q') | KeyCode::Esc, false) | (KeyCode::Char('c'), true) => {
                        return Ok(None);
                    }
                    (KeyCode::Char('z'), true) => suspend(terminal)?,
                    (KeyCode::Char('l'), true) => wipe(terminal)?,
                    (key, _) => state.press(key),
                }
            }
        }
    }
}

fn feed(inputs: &SyncSender<Input>, mut next: impl FnMut() -> Input + Send + 'static) {
    struct Alarm(SyncSender<Input>);
    impl Drop for Alarm {
        fn drop(&mut self) {
            _ = self.0.send(Input::Panicked);
        }
    }
    let alarm = Alarm(inputs.clone());
    thread::spawn(move || {
        let alarm = alarm;
        while alarm.0.send(next()).is_ok() {}
    });
}

fn suspend(terminal: &mut DefaultTerminal) -> io::Result<()> {
    restore();
    raise(Signal::SIGSTOP)?;
    enable_raw_mode()?;
    execute!(io::stdout(), EnterAlternateScreen)?;
    wipe(terminal)
}

/// Has the next drawing start from a blank screen.
fn wipe(terminal: &mut DefaultTerminal) -> io::Result<()> {
    terminal.resize(terminal.size()?.into())
}

fn restore() {
    _ = ratatui::try_restore();
    _ = execute!(io::stdout(), cursor::Show);
}
