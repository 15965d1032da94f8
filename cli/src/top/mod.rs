//! `xamp top`: the station's groups, live.

mod columns;
mod figures;
mod screen;
mod state;
mod terminal;
#[cfg(test)]
mod tests;
mod units;
mod watcher;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use self::columns::Column;
use self::state::State;
use self::watcher::Watcher;
use crate::daemon::value;
use crate::exit::{self, Stop};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The time between two looks at the station
    #[arg(long, value_name = "TIME", value_parser = value::pause, default_value = "1s")]
    interval: Duration,
    /// The column to sort the groups by
    #[arg(long, value_name = "COLUMN", value_enum, default_value = "held-up")]
    sort: Column,
}

pub(crate) fn run(arguments: Arguments, socket: PathBuf) -> Result<(), Stop> {
    let mut watcher = Watcher::new(socket, arguments.interval);
    let mut state = State::new(watcher.look().map_err(Stop::Failed)?, arguments.sort);
    let is_dumb = std::env::var_os("TERM").is_some_and(|name| name == "dumb");
    if io::stdout().is_terminal() && !is_dumb {
        state.has_colour = std::env::var_os("NO_COLOR").is_none_or(|it| it.is_empty());
        return terminal::run(state, watcher).map_err(|cause| {
            Stop::Failed(format!("cannot use the terminal: {cause}; try `xamp top | cat`"))
        });
    }
    thread::sleep(watcher.pause());
    state.update(Ok(watcher.look().map_err(Stop::Failed)?));
    exit::print(screen::plain(&state))
}
