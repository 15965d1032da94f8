//! The orders of an operator: `xamp delete`, `xamp expect` and `xamp primary`.

use serde_json::Value;
use xamp_dialog::{Client, ClientError, ErrorCode};

use super::Socket;
use crate::exit::{self, Stop};
use crate::json::names;
use crate::text::Escaped;

pub(super) fn delete(socket: &Socket, station: &str) -> Result<(), Stop> {
    let status = order(socket, |client| client.delete(station))?;
    let reminder = match status["expect"].as_u64() {
        Some(expect) => format!("; expect is still {expect}, which `xamp expect N` changes"),
        None => String::new(),
    };
    exit::print(format_args!("{} is deleted{reminder}\n", Escaped(station.as_bytes())))
}

pub(super) fn expect(
    socket: &Socket,
    stations: usize,
    tie_breaker: Option<&str>,
) -> Result<(), Stop> {
    let status = order(socket, |client| client.expect(stations, tie_breaker))?;
    exit::print(new_terms(&status))
}

pub(super) fn primary(socket: &Socket, force: bool) -> Result<(), Stop> {
    let status = socket.connect_briefly()?.status()?;
    if status["primary"] == true {
        return Err(Stop::failed("this station is primary already; there is nothing to force"));
    }
    exit::say(format_args!(
        "WARNING: this makes {} primary without a majority of the {} expected stations.",
        names(&status["stations"]).join(", "),
        status["expect"]
    ));
    exit::say("If the others still run, there will be two primaries, and their data will diverge.");
    exit::say("Whatever only the others had delivered is lost: a new history starts here.");
    if !force {
        let cure = "make sure that the others are off and stay off, then add --force";
        return Err(Stop::Failed(format!("nothing was changed; {cure}")));
    }
    let status = order(socket, Client::force_primary)?;
    let stations = names(&status["stations"]).join(", ");
    exit::print(format_args!(
        "primary now: {}\n{}",
        Escaped(stations.as_bytes()),
        new_terms(&status)
    ))
}

/// Returns the status once the order has taken effect.
fn order(
    socket: &Socket,
    give: impl FnOnce(&mut Client) -> Result<u64, ClientError>,
) -> Result<Value, Stop> {
    // A station that answers at all ends an order within a limit of its own.
    let mut client = socket.connect_briefly()?;
    client.status()?;
    client.set_timeout(None)?;
    let request = give(&mut client)?;
    match client.wait(request) {
        Ok(_) => Ok(client.status()?),
        Err(ClientError::Refused(refusal)) if refusal.code != ErrorCode::Unknown => {
            Err(Stop::failed(refusal))
        }
        Err(error) => Err(Stop::Unknown(error.to_string())),
    }
}

fn new_terms(status: &Value) -> String {
    let expect = &status["expect"];
    let tie_breaker = match status["tie_breaker"].as_str() {
        Some(name) => format!("the tie-breaker {}", Escaped(name.as_bytes())),
        None => "no tie-breaker".to_owned(),
    };
    format!(
        "the cluster now expects {expect}, with {tie_breaker}\n\
         this lasts only until all stations have restarted: edit every station's config to match\n"
    )
}
