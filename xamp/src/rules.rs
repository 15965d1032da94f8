//! What a group does about partitions. `docs/partitions.md` is the manual.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use xamp_lse::check_name;

use crate::limits::MAX_VIEW_MEMBERS;
use crate::{MAX_REQUIRED_MEMBERS, MemberName, RulesError};

/// What a group's members do outside the primary component.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Partition {
    /// They stay, and their atomic sends fail until they are back.
    #[default]
    Wait,
    /// They go on with a history of their own, which the primary one replaces when they are back.
    Continue,
    /// They are removed. A member that joins outside waits, as it has not been primary yet.
    Leave,
}

/// What a subgroup must have: a least size, and required members. The default asks for nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Condition {
    /// Zero stands for one too, so that conditions that mean the same are equal.
    size: usize,
    required: BTreeSet<String>,
}

/// A group's rules. Its first members set them, and they last as long as it has members.
///
/// As text they are the words that the socket's `JOIN` takes.
///
/// ```
/// use xamp::{Condition, JoinOptions, Partition, Rules};
///
/// let rules = Rules::new()
///     .with_partition(Partition::Continue)
///     .with_survive(Condition::new().at_least(2)?.requiring("db")?);
/// assert_eq!(rules, "partition=continue survive-size=2 survive-with=db".parse()?);
/// let options = JoinOptions::new().rules(rules);
/// # Ok::<(), xamp::RulesError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Rules {
    partition: Partition,
    survive: Condition,
    merge: Condition,
}

impl Condition {
    /// A condition that every subgroup meets.
    pub fn new() -> Self {
        Self::default()
    }

    /// Asks for at least this many members.
    pub fn at_least(mut self, members: usize) -> Result<Self, RulesError> {
        if !(1..=MAX_VIEW_MEMBERS).contains(&members) {
            return Err(RulesError::Size);
        }
        self.size = if members == 1 { 0 } else { members };
        Ok(self)
    }

    /// Asks for a member too: `member@station`, or just `member` for one of that name anywhere.
    pub fn requiring(mut self, name: &str) -> Result<Self, RulesError> {
        name.splitn(2, '@').try_for_each(check_name).map_err(RulesError::Name)?;
        self.required.insert(name.to_owned());
        if self.required.len() > MAX_REQUIRED_MEMBERS {
            return Err(RulesError::TooManyRequired);
        }
        Ok(self)
    }

    /// The least number of members.
    pub fn size(&self) -> usize {
        self.size.max(1)
    }

    /// The members that must all be there, in the order of their names.
    pub fn required(&self) -> impl ExactSizeIterator<Item = &str> {
        self.required.iter().map(String::as_str)
    }

    pub(crate) fn is_met_by<'a>(
        &self,
        members: impl ExactSizeIterator<Item = &'a MemberName> + Clone,
    ) -> bool {
        let is_there = |name| members.clone().any(|it| it.as_str() == name || it.member() == name);
        members.len() >= self.size && self.required().all(is_there)
    }

    fn with_size(&self, text: &str) -> Result<Self, RulesError> {
        self.clone().at_least(text.parse().map_err(|_| RulesError::Size)?)
    }

    fn with_required(&self, list: &str) -> Result<Self, RulesError> {
        list.split(',').try_fold(self.clone(), Self::requiring)
    }
}

impl Rules {
    /// The keys that [`set`](Self::set) takes.
    pub const KEYS: &[&str] =
        &["partition", "survive-size", "survive-with", "merge-size", "merge-with"];

    /// The defaults: [`Partition::Wait`], and every subgroup survives and merges.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets what members do outside the primary component.
    #[must_use]
    pub fn with_partition(self, partition: Partition) -> Self {
        Self { partition, ..self }
    }

    /// Sets the survive rule: a group that met it, and through a failure or a partition no longer
    /// does, has its members removed.
    #[must_use]
    pub fn with_survive(self, survive: Condition) -> Self {
        Self { survive, ..self }
    }

    /// Sets the merge rule: a subgroup that was cut off comes back only if it meets it, and
    /// otherwise [stays apart](crate::View::is_apart).
    #[must_use]
    pub fn with_merge(self, merge: Condition) -> Self {
        Self { merge, ..self }
    }

    /// Sets one rule from text. A `-with` key adds a comma-separated list to the required members.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), RulesError> {
        match key {
            "partition" => self.partition = value.parse()?,
            "survive-size" => self.survive = self.survive.with_size(value)?,
            "survive-with" => self.survive = self.survive.with_required(value)?,
            "merge-size" => self.merge = self.merge.with_size(value)?,
            "merge-with" => self.merge = self.merge.with_required(value)?,
            _ => return Err(RulesError::Key),
        }
        Ok(())
    }

    /// What members do outside the primary component.
    pub fn partition(&self) -> Partition {
        self.partition
    }

    /// What a subgroup needs to survive a failure or a partition.
    pub fn survive(&self) -> &Condition {
        &self.survive
    }

    /// What a subgroup that was cut off needs to come back.
    pub fn merge(&self) -> &Condition {
        &self.merge
    }
}

impl FromStr for Partition {
    type Err = RulesError;

    fn from_str(word: &str) -> Result<Self, RulesError> {
        let mut all = [Self::Wait, Self::Continue, Self::Leave].into_iter();
        all.find(|it| it.to_string().eq_ignore_ascii_case(word)).ok_or(RulesError::Partition)
    }
}

impl fmt::Display for Partition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Wait => "wait",
            Self::Continue => "continue",
            Self::Leave => "leave",
        })
    }
}

impl FromStr for Rules {
    type Err = RulesError;

    fn from_str(words: &str) -> Result<Self, RulesError> {
        let mut rules = Self::new();
        for word in words.split_whitespace() {
            let (key, value) = word.split_once('=').ok_or(RulesError::Key)?;
            rules.set(key, value)?;
        }
        Ok(rules)
    }
}

impl fmt::Display for Rules {
    /// `partition=…`, and then those of the other keys that ask for something.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "partition={}", self.partition)?;
        for (rule, condition) in [("survive", &self.survive), ("merge", &self.merge)] {
            if condition.size() > 1 {
                write!(f, " {rule}-size={}", condition.size())?;
            }
            if !condition.required.is_empty() {
                write!(f, " {rule}-with={}", Vec::from_iter(condition.required()).join(","))?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_that_mean_the_same_are_equal_and_read_back() {
        let rules: Rules = "merge-with=b,a@s,b survive-size=1 partition=LEAVE".parse().unwrap();
        assert_eq!(rules.to_string(), "partition=leave merge-with=a@s,b");
        assert_eq!(rules.to_string().parse(), Ok(rules));
    }

    #[test]
    fn bad_rules_say_what_is_wrong() {
        let error = |text: &str| text.parse::<Rules>().unwrap_err();
        assert_eq!(error("partition=stay"), RulesError::Partition);
        assert_eq!(error("survive=2"), RulesError::Key);
        for size in ["0", "-1", "", "131073"] {
            assert_eq!(error(&format!("merge-size={size}")), RulesError::Size);
        }
        for list in ["", "a,", "a@", "@s", "a@b@c"] {
            assert!(matches!(error(&format!("survive-with={list}")), RulesError::Name(_)));
        }
        let names = Vec::from_iter((0..=MAX_REQUIRED_MEMBERS).map(|it| it.to_string())).join(",");
        assert_eq!(error(&format!("merge-with={names}")), RulesError::TooManyRequired);
    }
}
