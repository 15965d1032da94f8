//! Real `xampd` processes, one on each host of a private LAN.

mod site;
mod station;

use std::ffi::OsString;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xamp_dialog::Client;
use xamp_lab::Lab;

pub(crate) use self::site::{Interrupted, Site, StationOptions, suspect_after};
pub(crate) use self::station::{Doom, Station, resident_kib};
use crate::PATIENCE;

const TICK: Duration = Duration::from_millis(5);

/// Splits flags that hold no path.
pub(crate) fn words(flags: &str) -> Vec<OsString> {
    flags.split_whitespace().map(OsString::from).collect()
}

/// Dropping it kills the stations and takes the LAN apart.
pub(crate) struct Cluster<'a> {
    pub(crate) stations: Vec<Station>,
    pub(crate) lab: Lab,
    pub(crate) site: &'a Site,
}

impl<'a> Cluster<'a> {
    /// Starts `count` stations that expect as many, each with its own further flags, and waits for
    /// their common view.
    pub(crate) fn form(
        site: &'a Site,
        count: usize,
        flags: impl Fn(usize) -> Vec<OsString>,
    ) -> Result<Self> {
        let mut cluster = Self::lay_out(site, count)?;
        cluster.start_all(flags)?;
        Ok(cluster)
    }

    /// Like `form`, but starts no station.
    pub(crate) fn lay_out(site: &'a Site, count: usize) -> Result<Self> {
        let stations = (0..count).map(|index| Station::new(site, index)).collect();
        Ok(Self { stations, lab: Lab::new(count)?, site })
    }

    /// A station keeps its further flags when it is started again.
    pub(crate) fn start_all(&mut self, flags: impl Fn(usize) -> Vec<OsString>) -> Result<()> {
        let (count, microseconds) = (self.stations.len(), self.site.suspect_after.as_micros());
        let common = words(&format!("--expect {count} --suspect-after {microseconds}us"));
        for index in 0..count {
            self.stations[index].flags = [common.clone(), flags(index)].concat();
            self.start(index)?;
        }
        self.await_one_view()
    }

    pub(crate) fn stop_all(&mut self) -> Result<()> {
        self.stations.iter_mut().try_for_each(Station::stop)?;
        (0..self.stations.len()).try_for_each(|index| self.await_exit(index))
    }

    /// Starts a station, once its previous run has ended.
    pub(crate) fn start(&mut self, index: usize) -> Result<()> {
        self.await_exit(index)?;
        self.stations[index].start(self.site, self.lab.host(index))
    }

    pub(crate) fn await_exit(&mut self, index: usize) -> Result<()> {
        self.until(|cluster| {
            let station = &cluster.stations[index];
            Ok((!station.has_exited()).then(|| format!("{} does not exit", station.name)))
        })
    }

    /// Connects to a station, once it listens.
    pub(crate) fn connect(&mut self, index: usize) -> Result<Client> {
        let mut client = None;
        self.until(|cluster| {
            let connected = Client::connect(&cluster.stations[index].socket);
            Ok(connected.map(|it| client = Some(it)).err().map(|error| error.to_string()))
        })?;
        let mut client = client.context("no connection")?;
        client.set_timeout(Some(PATIENCE))?;
        Ok(client)
    }

    pub(crate) fn status(&mut self, index: usize) -> Result<Value> {
        let status = self.connect(index)?.status();
        self.watch()?;
        status.with_context(|| format!("{} gives no status", self.stations[index].name))
    }

    pub(crate) fn statuses(&mut self) -> Result<Vec<Value>> {
        (0..self.stations.len()).map(|index| self.status(index)).collect()
    }

    /// Keeps what each station has to say of itself beside its log.
    pub(crate) fn save_statuses(&self) {
        for station in &self.stations {
            let Ok(mut client) = Client::connect(&station.socket) else { continue };
            if let Ok(status) =
                client.set_timeout(Some(PATIENCE / 20)).and_then(|()| client.status())
            {
                _ = fs::write(station.socket.with_extension("json"), format!("{status:#}\n"));
            }
        }
    }

    /// Waits until all stations are in the same primary view.
    pub(crate) fn await_one_view(&mut self) -> Result<()> {
        self.until(|cluster| {
            let count = cluster.stations.len();
            let first = cluster.status(0)?;
            for index in 0..count {
                let status = cluster.status(index)?;
                let [name, view, stations, primary] =
                    ["station", "view", "stations", "primary"].map(|field| &status[field]);
                let is_whole = stations.as_array().is_some_and(|names| names.len() == count);
                if !is_whole || *view != first["view"] || *primary != true {
                    return Ok(Some(format!(
                        "the stations have no common primary view: {name} is in {view} with \
                         {stations} (primary: {primary})"
                    )));
                }
            }
            Ok(None)
        })
    }

    /// Fails if a station has exited unasked, or the user has interrupted.
    pub(crate) fn watch(&mut self) -> Result<()> {
        self.site.check_interrupt()?;
        self.stations.iter_mut().try_for_each(Station::reap)
    }

    /// Waits until `obstacle` names none, and fails with the last if that takes too long.
    pub(crate) fn until(
        &mut self,
        mut obstacle: impl FnMut(&mut Self) -> Result<Option<String>>,
    ) -> Result<()> {
        let (start, patience) = (Instant::now(), self.patience());
        loop {
            self.watch()?;
            let Some(obstacle) = obstacle(self)? else { return Ok(()) };
            ensure!(start.elapsed() < patience, "after {} s, {obstacle}", patience.as_secs());
            thread::sleep(TICK);
        }
    }

    /// Far longer than a healthy cluster needs, even to readmit a station that kept failing.
    pub(crate) fn patience(&self) -> Duration {
        2 * PATIENCE + 20 * self.site.suspect_after
    }
}

impl Drop for Cluster<'_> {
    fn drop(&mut self) {
        // All at once, so that the kernel takes their links apart side by side.
        self.stations.iter_mut().for_each(|station| _ = station.kill());
    }
}
