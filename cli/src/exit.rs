//! How a program ends when something is wrong: with one line, and a status for scripts.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::error::ErrorKind;

use crate::text::Escaped;

/// Why a program ends without success. Each text names the cause and the cure.
#[derive(Debug)]
pub(crate) enum Stop {
    /// The work was not done.
    Failed(String),
    /// A flag or the config file is wrong.
    Usage(String),
    /// A message may or may not have been delivered, or an order carried out.
    Unknown(String),
    /// Another station has this one's name, and a restart would only disturb the cluster again.
    NameInUse(String),
    /// The text has been written, and this exit status is left.
    Said(u8),
}

impl Stop {
    pub(crate) fn failed(cause: impl Display) -> Self {
        Self::Failed(cause.to_string())
    }

    /// Has `write` take the program's last line.
    pub(crate) fn say_through(self, program: &str, write: impl FnOnce(&str)) -> Self {
        if let Self::Failed(text)
        | Self::Usage(text)
        | Self::Unknown(text)
        | Self::NameInUse(text) = &self
        {
            write(&harmless_line(format_args!("{program}: {text}")));
        }
        Self::Said(self.status())
    }

    fn status(&self) -> u8 {
        match self {
            Self::Failed(_) => 1,
            Self::Usage(_) => 2,
            Self::Unknown(_) => 3,
            Self::NameInUse(_) => 4,
            Self::Said(status) => *status,
        }
    }
}

/// Parses the command line, runs the program, and reports how it ended.
pub(crate) fn run<Arguments: clap::Parser>(
    program: &str,
    body: impl FnOnce(Arguments) -> Result<(), Stop>,
) -> ExitCode {
    let outcome = match Arguments::try_parse() {
        Ok(arguments) => body(arguments),
        Err(error) if is_help(&error) => error.exit(),
        Err(error) => Err(Stop::Usage(one_line(program, &error))),
    };
    match outcome.map_err(|stop| stop.say_through(program, write_to_stderr)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(stop) => ExitCode::from(stop.status()),
    }
}

/// Writes one line to standard error. Unlike `eprintln!`, it survives a closed pipe.
pub(crate) fn say(line: impl Display) {
    write_to_stderr(&harmless_line(line));
}

fn harmless_line(line: impl Display) -> String {
    format!("{}\n", Escaped(line.to_string().as_bytes()))
}

pub(crate) fn write_to_stderr(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}

/// Writes to standard output. A reader that has seen enough and closed the pipe is no failure.
pub(crate) fn print(text: impl Display) -> Result<(), Stop> {
    let mut stdout = io::stdout().lock();
    write!(stdout, "{text}").and_then(|()| stdout.flush()).or_else(unless_closed)
}

/// Turns an error in writing the output into a failure, unless the pipe was merely closed.
pub(crate) fn unless_closed(error: io::Error) -> Result<(), Stop> {
    match error.kind() {
        io::ErrorKind::BrokenPipe => Ok(()),
        _ => Err(Stop::Failed(format!("cannot write the output: {error}"))),
    }
}

fn is_help(error: &clap::Error) -> bool {
    !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand
}

/// Folds clap's paragraphs, the complaint and its tips, into one line without the usage.
fn one_line(program: &str, error: &clap::Error) -> String {
    let report = error.render().to_string();
    let mut parts: Vec<String> = report
        .trim_start_matches("error: ")
        .split("\n\n")
        .filter(|part| !part.starts_with("Usage:") && !part.starts_with("For more information"))
        .map(|part| part.lines().map(str::trim).collect::<Vec<_>>().join(" ").replace("tip: ", ""))
        .collect();
    if error.kind() != ErrorKind::ValueValidation {
        parts.push(format!("see `{program} --help`"));
    }
    parts.join("; ")
}
