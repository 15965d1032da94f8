//! What the doctor has to say. A check shows as passed only if it was made and found no fault.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use serde_json::{Value, json};

use crate::text::Escaped;

const MOST_NAMES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Check {
    Socket,
    Privileges,
    Interface,
    Xdp,
    Reachability,
    Multicast,
    FullSize,
    Loss,
    Cluster,
    Key,
    Version,
    Expect,
    Stations,
    Directory,
}

const CHECKS: [(Check, &str); 14] = [
    (Check::Socket, "socket"),
    (Check::Privileges, "privileges"),
    (Check::Interface, "interface"),
    (Check::Xdp, "xdp"),
    (Check::Reachability, "reachability"),
    (Check::Multicast, "multicast"),
    (Check::FullSize, "full-size"),
    (Check::Loss, "loss"),
    (Check::Cluster, "cluster"),
    (Check::Key, "key"),
    (Check::Version, "version"),
    (Check::Expect, "expect"),
    (Check::Stations, "stations"),
    (Check::Directory, "directory"),
];

/// A fault, or a note on something that works but could be better.
#[derive(Debug)]
pub(super) struct Finding {
    check: Check,
    is_fault: bool,
    pub(super) who: String,
    pub(super) symptom: String,
    detail: String,
    cure: String,
}

#[derive(Debug, Default)]
pub(super) struct Report {
    findings: Vec<Finding>,
    passed: BTreeMap<Check, Vec<String>>,
    skipped: BTreeMap<Check, Vec<String>>,
}

impl Report {
    pub(super) fn pass(&mut self, check: Check, what: impl Display) {
        self.passed.entry(check).or_default().push(what.to_string());
    }

    /// Says why a check, or a part of it, was not made.
    pub(super) fn skip(&mut self, check: Check, why: impl Display) {
        self.skipped.entry(check).or_default().push(why.to_string());
    }

    /// The same, unless something has been said of it.
    pub(super) fn skip_if_silent(&mut self, check: Check, why: impl Display) {
        if !self.passed.contains_key(&check) && !self.skipped.contains_key(&check) {
            self.skip(check, why);
        }
    }

    pub(super) fn skip_rest(&mut self, why: impl Display) {
        CHECKS.into_iter().for_each(|(check, _)| self.skip_if_silent(check, &why));
    }

    pub(super) fn fault(
        &mut self,
        check: Check,
        who: &str,
        symptom: &str,
        detail: impl Display,
        cure: impl Display,
    ) {
        self.find(true, check, who, symptom, (detail, cure));
    }

    pub(super) fn note(
        &mut self,
        check: Check,
        who: &str,
        symptom: &str,
        detail: impl Display,
        cure: impl Display,
    ) {
        self.find(false, check, who, symptom, (detail, cure));
    }

    /// Takes one of the errors that read "cause: cure".
    pub(super) fn fault_from(
        &mut self,
        check: Check,
        who: &str,
        symptom: &str,
        error: impl Display,
    ) {
        self.find(true, check, who, symptom, split(&error.to_string()));
    }

    pub(super) fn find(
        &mut self,
        is_fault: bool,
        check: Check,
        who: &str,
        symptom: &str,
        (detail, cure): (impl Display, impl Display),
    ) {
        let (who, symptom) = (who.to_owned(), symptom.to_owned());
        let (detail, cure) = (detail.to_string(), cure.to_string());
        self.findings.push(Finding { check, is_fault, who, symptom, detail, cure });
    }

    pub(super) fn faults(&self) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(|it| it.is_fault)
    }

    /// One word, and what was seen or why nothing was.
    fn outcome(&self, check: Check) -> (&'static str, String) {
        let lines = |of: &BTreeMap<Check, Vec<String>>| of.get(&check).cloned().unwrap_or_default();
        let (passed, skipped) = (lines(&self.passed), lines(&self.skipped));
        if self.faults().any(|it| it.check == check) {
            ("fault", String::new())
        } else if passed.is_empty() || !skipped.is_empty() {
            ("unchecked", [skipped, passed].concat().join("; "))
        } else {
            ("ok", passed.join("; "))
        }
    }

    pub(super) fn to_json(&self) -> Value {
        let findings = |is_fault: bool| {
            let each = self.findings.iter().filter(|it| it.is_fault == is_fault).map(|it| {
                let Finding { check, who, symptom, detail, cure, .. } = it;
                let check = CHECKS[*check as usize].1;
                json!({"check": check, "who": who, "symptom": symptom, "detail": detail, "cure": cure})
            });
            Vec::from_iter(each)
        };
        let checks = CHECKS.map(|(check, name)| {
            let (outcome, detail) = self.outcome(check);
            json!({"check": name, "outcome": outcome, "detail": detail})
        });
        json!({"faults": findings(true), "notes": findings(false), "checks": checks})
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut line = |word: &str, name: &str, text: &str| {
            writeln!(f, "{word:10}{name:14}{}", Escaped(text.as_bytes()))
        };
        let mut unchecked = 0;
        for (check, name) in CHECKS {
            let (outcome, detail) = self.outcome(check);
            unchecked += usize::from(outcome == "unchecked");
            if outcome != "fault" {
                line(outcome, name, &detail)?;
            }
            for finding in self.findings.iter().filter(|it| it.check == check) {
                let Finding { who, symptom, detail, cure, .. } = finding;
                let word = if finding.is_fault { "FAULT" } else { "note" };
                line(word, name, &format!("{who}: {symptom}: {detail}"))?;
                line("", "", &format!("cure: {cure}"))?;
            }
        }
        match self.faults().count() {
            0 => write!(f, "\nno fault found")?,
            1 => write!(f, "\n1 fault found")?,
            count => write!(f, "\n{count} faults found")?,
        }
        match unchecked {
            0 => writeln!(f),
            _ => writeln!(f, "; {unchecked} of {} checks not made", CHECKS.len()),
        }
    }
}

/// The cause and the cure in a line of the station's. A semicolon parts them, or else a colon.
pub(super) fn split(line: &str) -> (String, String) {
    let (cause, cure) = (line.split_once("; ").or_else(|| line.rsplit_once(": ")))
        .unwrap_or((line, "see the symptom in docs/operating.md"));
    (cause.to_owned(), cure.to_owned())
}

pub(super) fn list(names: &[String]) -> String {
    match names.split_at_checked(MOST_NAMES) {
        Some((first, rest @ [_, ..])) => format!("{} and {} more", first.join(", "), rest.len()),
        _ => names.join(", "),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_check_that_was_made_in_full_and_found_no_fault_is_ok() {
        let mut report = Report::default();
        for check in [Check::Socket, Check::Privileges, Check::Interface] {
            report.pass(check, "seen");
        }
        report.fault_from(Check::Privileges, "a\u{1b}b", "word", "it is: bad; mend it");
        report.skip(Check::Interface, "not all");
        report.skip_rest("no time");
        let text = report.to_string();
        let expected = "\
ok        socket        seen
FAULT     privileges    a\\u{1b}b: word: it is: bad
                        cure: mend it
unchecked interface     not all; seen
unchecked xdp           no time
";
        assert!(text.starts_with(expected), "{text}");
        assert!(text.ends_with("\n1 fault found; 12 of 14 checks not made\n"), "{text}");
        assert!(CHECKS.iter().enumerate().all(|(index, it)| it.0 as usize == index));
    }
}
