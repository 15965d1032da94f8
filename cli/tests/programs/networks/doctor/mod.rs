//! `xamp doctor`, with each fault caused for real.

mod host;
mod paths;
mod settings;

use serde_json::Value;
use xamp_lab::Host;

use super::support::Node;
use crate::support::Site;

struct Verdict(Value);

impl Verdict {
    /// Runs the doctor on the calling thread's host.
    fn of(site: &Site, flags: &str) -> Self {
        let mut doctor = site.run(&format!("doctor --json {flags}"));
        let status = doctor.wait();
        let verdict = Self(serde_json::from_slice(&doctor.output()).unwrap());
        assert_eq!(status, Some(i32::from(!verdict.faults().is_empty())), "{}", verdict.0);
        for finding in ["faults", "notes"].iter().flat_map(|it| verdict.0[it].as_array().unwrap()) {
            let is_whole = |key| finding[key].as_str().is_some_and(|it| !it.is_empty());
            assert!(
                ["check", "who", "symptom", "detail", "cure"].iter().all(is_whole),
                "{finding}"
            );
            assert!(
                !finding["cure"].to_string().contains("docs/"),
                "no cure of its own: {finding}"
            );
        }
        verdict
    }

    fn at(host: &Host, node: &Node) -> Self {
        host.run(|| Self::of(&node.site, "")).unwrap()
    }

    /// On a host with no station.
    fn visiting(host: &Host, flags: &str) -> Self {
        host.run(|| Self::of(&Site::new(), &format!("--name new {flags}"))).unwrap()
    }

    fn findings(&self, key: &str) -> Vec<String> {
        let word = |it: &Value, key: &str| it[key].as_str().unwrap().to_owned();
        let each = self.0[key].as_array().unwrap().iter();
        each.map(|it| format!("{}: {}", word(it, "who"), word(it, "symptom"))).collect()
    }

    fn faults(&self) -> Vec<String> {
        self.findings("faults")
    }

    /// With a short timeout, a loaded machine may really starve a station.
    fn lasting_faults(&self) -> Vec<String> {
        self.faults().into_iter().filter(|it| !it.ends_with(": starved")).collect()
    }

    fn checks(&self, outcome: &str) -> Vec<&str> {
        let checks = self.0["checks"].as_array().unwrap().iter();
        checks
            .filter(|it| it["outcome"] == outcome)
            .map(|it| it["check"].as_str().unwrap())
            .collect()
    }

    #[track_caller]
    fn finds(&self, faults: &[&str]) -> &Self {
        assert_eq!(self.faults(), faults, "{:#}", self.0);
        self
    }

    #[track_caller]
    fn says(&self, text: &str) -> &Self {
        assert!(self.0.to_string().contains(text), "no {text:?} in {:#}", self.0);
        self
    }
}
