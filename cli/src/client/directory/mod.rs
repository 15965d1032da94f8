//! The commands that talk to the directory.

mod lines;
pub(super) mod register;
pub(super) mod resolve;
pub(crate) mod tree;
pub(crate) mod watch;

use std::io::{self, Write};
use std::time::Duration;

use xamp_dialog::{Client, ClientError, Incoming};
use xamp_directory::Domain;

use super::Socket;
use super::join::await_station;
use crate::exit::{self, Stop};

/// The directory answers within about 10 s, whatever fails meanwhile.
const ANSWER_LIMIT: Duration = Duration::from_secs(30);

fn scope(text: &str) -> Result<String, String> {
    text.parse::<Domain>().map(|scope| scope.to_string()).map_err(|why| why.to_string())
}

fn connect(socket: &Socket) -> Result<Client, Stop> {
    let mut client = socket.connect()?;
    client.set_timeout(Some(ANSWER_LIMIT))?;
    Ok(client)
}

fn cannot(action: &str, group: &str) -> impl FnOnce(ClientError) -> Stop {
    move |why| match why {
        ClientError::Invalid { .. } => Stop::Usage(why.to_string()),
        _ => Stop::Failed(format!("cannot {action} {group}: {why}")),
    }
}

/// What to print about something that the station has said, and why to end after that.
type Reaction = (String, Option<Stop>);

/// Prints until a reaction or the connection ends it, or nobody reads the output.
fn follow(
    mut client: Client,
    mut react: impl FnMut(&Incoming<'_>) -> Reaction,
) -> Result<(), Stop> {
    client.set_timeout(None)?;
    let (mut writer, mut reader) = client.split();
    writer.flush()?;
    loop {
        let (text, end) = react(&reader.receive()?.ok_or(ClientError::Closed)?);
        let printed = io::stdout().write_all(text.as_bytes());
        if let Some(stop) = end {
            return Err(stop);
        }
        let is_idle = !reader.has_buffered();
        if let Err(error) =
            printed.and_then(|()| if is_idle { await_station(&reader) } else { Ok(()) })
        {
            return exit::unless_closed(error);
        }
    }
}
