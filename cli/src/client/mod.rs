//! `xamp`: the station's socket, from a shell.

mod capture;
mod conversation;
pub(crate) mod directory;
mod join;
mod keygen;
mod lead;
mod manuals;
mod operator;
mod printer;
mod rules;
mod send;
mod sending;
mod status;

use std::path::PathBuf;
use std::time::Duration;

use xamp_dialog::{Client, ClientError, GlobalTime};

use crate::daemon::value;
use crate::exit::{self, Stop};
use crate::text::Json;
use crate::{daemon, demo, doctor, top};

/// A station answers a question at once, unless it is paused.
const ANSWER_LIMIT: Duration = Duration::from_secs(10);

/// Talks to groups through this host's xAMp station. To see one at work, run `xamp demo`.
#[derive(clap::Parser)]
#[command(name = "xamp", version)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Join a group: send each line of the input, and print its messages and views
    Join(join::Arguments),
    /// Send one message to a group, and wait for its confirmation
    Send(send::Arguments),
    /// Run a command at one member of a group only, with a fencing token
    Lead(lead::Arguments),
    #[command(name = lead::keeper::KEEP, hide = true)]
    LeadKeeper(lead::Job),
    #[command(name = lead::keeper::LAUNCH, hide = true)]
    LeadLaunch(lead::keeper::Launch),
    /// List the members of a group of the directory, at every site in its scope
    Resolve(directory::resolve::Arguments),
    /// List the members of a group of the directory, and then print each change
    Watch(directory::watch::Arguments),
    /// Be a member of a group of the directory, until interrupted
    Register(directory::register::Arguments),
    /// Show the directory's domains and servers; the exit status is 1 unless all is well
    Directory(directory::tree::Arguments),
    /// Show the station, the others that it sees, its groups and its counters
    Status {
        /// Print one JSON object, with every counter
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        socket: Socket,
    },
    /// Find what is wrong with this host, its station or its network, and say how to cure it
    Doctor(Box<doctor::Arguments>),
    /// Watch the groups' rates and round trips, and who holds one up
    Top {
        #[command(flatten)]
        arguments: top::Arguments,
        #[command(flatten)]
        socket: Socket,
    },
    /// Print the global time and its error bound, in nanoseconds since 1970
    Time(Socket),
    /// Have every station report whom it hears, and drop those that are silent
    Check(Socket),
    /// Forget a station that is gone for good, and free its short address
    Delete {
        /// The station's name
        #[arg(value_parser = value::name)]
        station: String,
        #[command(flatten)]
        socket: Socket,
    },
    /// Change how many stations the running cluster expects; edit the configs too
    Expect {
        /// The stations in the whole cluster; only a majority of them is primary
        #[arg(value_name = "N", value_parser = value::expect, allow_negative_numbers = true)]
        stations: usize,
        /// The station that makes exactly half of them primary [default: none, even if there was one]
        #[arg(long, value_name = "NAME", value_parser = value::name)]
        tie_breaker: Option<String>,
        #[command(flatten)]
        socket: Socket,
    },
    /// Make this station's component primary when its majority is gone for good; this can lose data
    Primary {
        /// Do it; without this, only print the warning
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        socket: Socket,
    },
    /// Print the frames that the station sends and receives, or write them to a pcap file
    Capture(capture::Arguments),
    /// Make a key for the `--key-file` of `xampd` or `xamp-directory`
    Keygen {
        /// The file to create, which only its owner can read [default: print the key]
        file: Option<PathBuf>,
    },
    /// Watch three stations on a private LAN keep one order through loss and a crash
    Demo(demo::Arguments),
    /// Write the manual pages and shell completions of xamp and xampd into a folder
    #[command(hide = true)]
    Manuals { folder: PathBuf },
    /// `xampd`, for the demo, which cannot count on that program being built.
    #[command(name = demo::STATION_COMMAND, hide = true)]
    DemoStation(Box<daemon::Arguments>),
}

#[derive(clap::Args)]
struct Socket {
    /// The station's Unix socket
    #[arg(long, value_name = "PATH", env = "XAMP_SOCKET", default_value = xamp_dialog::DEFAULT_PATH)]
    socket: PathBuf,
}

impl Socket {
    fn connect(&self) -> Result<Client, Stop> {
        Client::connect(&self.socket).map_err(Stop::failed)
    }

    /// Connects for a request that needs no other station.
    fn connect_briefly(&self) -> Result<Client, Stop> {
        let mut client = self.connect()?;
        client.set_timeout(Some(ANSWER_LIMIT))?;
        Ok(client)
    }
}

impl From<ClientError> for Stop {
    fn from(error: ClientError) -> Self {
        Self::failed(error)
    }
}

pub(crate) fn run(arguments: Arguments) -> Result<(), Stop> {
    match arguments.command {
        Command::Join(arguments) => join::run(arguments),
        Command::Send(arguments) => send::run(arguments),
        Command::Lead(arguments) => lead::run(arguments),
        Command::LeadKeeper(job) => lead::keeper::keep(&job),
        Command::LeadLaunch(launch) => lead::keeper::launch(launch),
        Command::Resolve(arguments) => directory::resolve::run(arguments),
        Command::Watch(arguments) => directory::watch::run(arguments),
        Command::Register(arguments) => directory::register::run(arguments),
        Command::Directory(arguments) => directory::tree::run(arguments),
        Command::Status { json, socket } => {
            let status = socket.connect_briefly()?.status()?;
            exit::print(if json {
                format!("{}\n", Json(&status))
            } else {
                status::describe(&status)
            })
        }
        Command::Doctor(arguments) => doctor::run(*arguments),
        Command::Top { arguments, socket } => top::run(arguments, socket.socket),
        Command::Time(socket) => {
            let GlobalTime { nanoseconds, error, base, is_agreed, .. } =
                socket.connect_briefly()?.time()?;
            let (error, agreed) = (error.as_nanos(), if is_agreed { "yes" } else { "no" });
            exit::print(format_args!("{nanoseconds} error={error} base={base:x} agreed={agreed}\n"))
        }
        Command::Check(socket) => {
            let mut client = socket.connect_briefly()?;
            let request = client.check()?;
            client.wait(request)?;
            exit::print("a check has started; `xamp status` will show who is there\n")
        }
        Command::Delete { station, socket } => operator::delete(&socket, &station),
        Command::Expect { stations, tie_breaker, socket } => {
            operator::expect(&socket, stations, tie_breaker.as_deref())
        }
        Command::Primary { force, socket } => operator::primary(&socket, force),
        Command::Capture(arguments) => capture::run(arguments),
        Command::Keygen { file } => keygen::run(file.as_deref()),
        Command::Demo(arguments) => demo::run(arguments),
        Command::Manuals { folder } => manuals::write(&folder),
        Command::DemoStation(arguments) => daemon::run(*arguments),
    }
}
