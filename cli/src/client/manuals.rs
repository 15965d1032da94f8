//! Manual pages and shell completions, made from the programs' own flags.

use std::path::Path;
use std::{fs, io};

use clap::{Command, CommandFactory};
use clap_complete::Shell;

use crate::exit::Stop;
use crate::{daemon, directory_server};

/// Writes those of `xamp`, `xampd` and `xamp-directory`.
pub(super) fn write(folder: &Path) -> Result<(), Stop> {
    let write = |(name, mut program): (&str, Command)| {
        clap_mangen::generate_to(program.clone(), folder)?;
        [Shell::Bash, Shell::Zsh, Shell::Fish].into_iter().try_for_each(|shell| {
            clap_complete::generate_to(shell, &mut program, name, folder).map(drop)
        })
    };
    let programs = [
        ("xamp", visible_part()),
        ("xampd", titled(daemon::Arguments::command(), "Runs an xAMp station")),
        (
            "xamp-directory",
            titled(directory_server::Arguments::command(), "Serves a domain of xAMp's directory"),
        ),
    ];
    fs::create_dir_all(folder)
        .and_then(|()| programs.into_iter().try_for_each(write))
        .map_err(|cause: io::Error| Stop::Failed(format!("cannot write to {folder:?}: {cause}")))
}

/// A page's title has room for one sentence.
fn titled(program: Command, title: &'static str) -> Command {
    let about = program.get_about().cloned().unwrap_or_default();
    program.long_about(about).about(title)
}

/// Completions would offer the hidden commands too.
fn visible_part() -> Command {
    let whole = super::Arguments::command();
    Command::new("xamp")
        .version(env!("CARGO_PKG_VERSION"))
        .about(whole.get_about().cloned().unwrap_or_default())
        .subcommand_required(true)
        .subcommands(whole.get_subcommands().filter(|it| !it.is_hide_set()).cloned())
}
