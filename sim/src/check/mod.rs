//! The history checker.
//!
//! Each group is judged alone, except for the order within circles. Its logs are first cut into
//! *stays*, one for each member and view, and every delivery is traced to its send (`index`).
//! The rules then compare stays. A log may stop
//! early, at a crash for one, so a rule blames only what no missing event could explain.

mod agreement;
mod appointments;
mod causality;
mod confirmations;
mod feats;
mod group;
mod histories;
mod index;
mod lineage;
mod order;
mod priorities;
mod quorums;
mod rules;
mod views;

use std::collections::BTreeMap;
use std::fmt;

use self::group::Group;
use crate::{History, MemberLog};

/// One fault tends to break a rule many times over; the first few tell the story.
const MAX_VIOLATIONS_PER_RULE: usize = 3;

/// A guarantee.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Rule {
    /// The history can be judged: no sender repeats a payload.
    DistinctPayloads,
    /// A member's first event is a view, nothing follows its last, and it leaves only if it asked.
    Lifecycle,
    /// What is delivered was sent: by that member of the view, with that quality and those bytes.
    Integrity,
    /// Only its recipients deliver a message.
    Addressing,
    /// No member delivers a message twice.
    NoDuplicates,
    /// A message is delivered in the same view everywhere.
    SameView,
    /// A sender's messages of one quality and priority come in order, with no gaps but failed sends.
    Fifo,
    /// Atomic and tight messages come in one order, and so do delta messages.
    TotalOrder,
    /// An atomic message follows those that its sender had delivered.
    HappenedBefore,
    /// A causal message follows all that led to it, in its group and across a circle's groups.
    Causality,
    /// Only a higher priority overtakes.
    Priority,
    /// A member is handed no more than its prefetch limit.
    Prefetch,
    /// Delta messages come by send time, never early, and say truly whether they are late.
    Appointment,
    /// A quorum that is confirmed has the message, and so does that of a delivered at-least one.
    Quorum,
    /// What any member delivered atomically, those that go on deliver too.
    Uniformity,
    /// Members that pass together from one view to the next delivered the same in it.
    VirtualSynchrony,
    /// A view is the same for all, includes whoever sees it, and has a rising number.
    ViewIdentity,
    /// A view lists its members oldest first.
    OldestFirst,
    /// A view's joined, left, failed and came-along are true.
    ViewChanges,
    /// Each send gets exactly one confirmation.
    Confirmation,
    /// A confirmation tells the truth.
    Outcome,
    /// Only `expect` or the merge rule makes a view not primary, and such a view carries no atomic
    /// message unless its group continues.
    Primary,
    /// The primary views of a history form one chain, and a view says if it starts a new one.
    Lineage,
    /// A member is removed only if it stalled or its group's rules say so, and then it always is.
    Removal,
    /// A view has the rules that its members asked for, and keeps them unless it merges.
    GroupRules,
    /// A subgroup that was cut off comes back if and only if it meets the merge rule.
    Merge,
}

/// A broken guarantee.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// The guarantee.
    pub rule: Rule,
    /// The group in which it was broken.
    pub group: String,
    /// Who did what.
    pub detail: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} in group {}: {}", self.rule, self.group, self.detail)
    }
}

impl History {
    /// The guarantees that this history breaks, at most three times for each rule and group.
    pub fn check(&self) -> Vec<Violation> {
        let (mut violations, mut indexed) = (Vec::new(), Vec::new());
        for (name, logs) in self.logs_by_group() {
            let mut findings = Findings { group: name, violations: Vec::new() };
            if let Some(group) = Group::index(self, &logs, &mut findings) {
                views::check(&group, &mut findings);
                order::check(&group, &mut findings);
                agreement::check(&group, &mut findings);
                confirmations::check(&group, &mut findings);
                histories::check(&group, &mut findings);
                lineage::check(&group, &mut findings);
                rules::check(&group, &mut findings);
                quorums::check(&group, &mut findings);
                priorities::check(&group, &mut findings);
                appointments::check(&group, &mut findings);
                causality::check_group(&group, &mut findings);
                indexed.push(group);
            }
            violations.append(&mut findings.violations);
        }
        let mut findings = Findings { group: "of a circle", violations: Vec::new() };
        causality::check_circles(&indexed, &mut findings);
        violations.append(&mut findings.violations);
        violations
    }

    /// Named counts of the hard cases in it. A name may come more than once.
    pub(crate) fn feats(&self) -> Vec<(&'static str, u64)> {
        let mut unheeded = Findings { group: "", violations: Vec::new() };
        let groups = self.logs_by_group().into_values();
        let groups = groups.filter_map(|logs| Group::index(self, &logs, &mut unheeded));
        groups.flat_map(|group| feats::count(&group)).collect()
    }

    fn logs_by_group(&self) -> BTreeMap<&str, Vec<&MemberLog>> {
        let mut groups: BTreeMap<&str, Vec<&MemberLog>> = BTreeMap::new();
        for log in &self.members {
            groups.entry(&log.group).or_default().push(log);
        }
        groups
    }
}

/// One group's violations.
struct Findings<'a> {
    group: &'a str,
    violations: Vec<Violation>,
}

impl Findings<'_> {
    fn add(&mut self, rule: Rule, detail: fmt::Arguments<'_>) {
        let earlier = self.violations.iter().filter(|violation| violation.rule == rule).count();
        if earlier < MAX_VIOLATIONS_PER_RULE {
            let (group, detail) = (self.group.to_owned(), detail.to_string());
            self.violations.push(Violation { rule, group, detail });
        }
    }
}

/// Notes that a rule is broken, with a formatted detail.
macro_rules! broken {
    ($findings:expr, $rule:ident, $($detail:tt)+) => {
        $findings.add($crate::Rule::$rule, format_args!($($detail)+))
    };
}
use broken;
