//! Gets a survey made: by the running station, or by a visitor in its place.

use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;
use xamp::{Builder, Keyring, StartError, Wait};
use xamp_dialog::{Client, ClientError};

use crate::daemon::config::Settings;
use crate::daemon::describe_station;
use crate::json::{count, items, text};

/// A survey lasts at least this long, and each status costs a station with many groups a pause.
const SHORTEST_SURVEY: Duration = Duration::from_millis(3200);
const LONGEST_SURVEY: Duration = Duration::from_secs(90);
const LOOK_GAP: Duration = Duration::from_millis(200);

pub(super) struct Surveyed {
    /// The status at the survey's end.
    pub(super) status: Value,
    earlier_counters: Value,
    pub(super) is_visitor: bool,
}

impl Surveyed {
    pub(super) fn me(&self) -> String {
        text(&self.status["station"])
    }

    pub(super) fn paths(&self) -> &[Value] {
        items(&self.status["survey"]["stations"])
    }

    /// The stations that have heard this one, and were heard to say so.
    pub(super) fn answering(&self) -> Vec<String> {
        let answering = self.paths().iter().filter(|path| !path["outbound"].is_null());
        let mut names = Vec::from_iter(answering.map(|path| text(&path["station"])));
        names.sort();
        names
    }

    /// How much a counter grew during the survey.
    pub(super) fn growth(&self, counter: &str) -> u64 {
        count(&self.status["counters"][counter])
            .saturating_sub(count(&self.earlier_counters[counter]))
    }
}

/// The inner error says why a station that answers has made no survey.
pub(super) fn ask(
    client: &mut Client,
    before: &Value,
) -> Result<Result<Surveyed, String>, ClientError> {
    if before["link"] == "none" {
        return Ok(Err("the station serves its host alone".to_owned()));
    }
    let (request, give_up) = (client.survey()?, Instant::now() + LONGEST_SURVEY);
    match client.wait(request) {
        Err(ClientError::Refused(_)) => return Ok(Err("this xampd makes no surveys".to_owned())),
        outcome => outcome?,
    };
    thread::sleep(SHORTEST_SURVEY);
    while Instant::now() < give_up {
        let status = client.status()?;
        if status["survey"]["over"] == true {
            let earlier_counters = before["counters"].clone();
            return Ok(Ok(Surveyed { status, earlier_counters, is_visitor: false }));
        }
        thread::sleep(LOOK_GAP);
    }
    Ok(Err("the station did not finish its survey".to_owned()))
}

/// Surveys again while nobody is heard, until the patience is spent.
pub(super) fn visit(
    settings: Settings,
    keyring: Option<Keyring>,
    patience: Duration,
) -> Result<Surveyed, StartError> {
    let builder = describe_station(&settings).wait(Wait::Sleep).busy_poll(false);
    let mut visitor = keyring.into_iter().fold(builder, Builder::keys).open()?.into_visitor();
    let start = Instant::now();
    visitor.survey();
    let status = loop {
        visitor.wait(Some(LOOK_GAP));
        let status = visitor.status();
        match status.survey.as_ref().filter(|survey| survey.is_over) {
            Some(survey) if survey.stations.is_empty() && start.elapsed() < patience => {
                visitor.survey()
            }
            Some(_) => break status,
            None => {}
        }
    };
    let mut status = xamp_dialog::status_to_json(&status);
    if let Some(troubles) = status["troubles"].as_array_mut() {
        // It is the doctor that was not run, and no station.
        troubles.retain(|trouble| trouble["symptom"] != "starved");
    }
    Ok(Surveyed { status, earlier_counters: Value::Null, is_visitor: true })
}
