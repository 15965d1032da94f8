use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::fmt;
use std::hash::{Hash, Hasher};

use crate::client::incoming::field;

/// A registered member. It prints as `member@station`, and sorts by domain, station and name.
///
/// Two are equal if those three and their attributes are, whichever lines they come from. The
/// [scope](Self::scope) does not count, nor the order of the attributes.
#[derive(Clone, Debug)]
pub struct Member {
    /// As the station wrote it.
    entry: Box<str>,
    /// The ends of its name and of its station's, and the start and the end of its domain.
    marks: [usize; 4],
}

impl Member {
    /// Reads the text of the confirmation of [`Writer::register`](crate::Writer::register).
    pub fn parse(text: &str) -> Option<Self> {
        Self::from_entry(field(text, "member")?)
    }

    fn from_entry(entry: &str) -> Option<Self> {
        let mut signs = entry.match_indices('@').map(|(at, _)| at);
        let (name_end, station_end) = (signs.next()?, signs.next()?);
        let domain = station_end + entry[station_end..].find("@domain=")? + "@domain=".len();
        let domain_end = signs.find(|&at| at >= domain).unwrap_or(entry.len());
        Some(Self { entry: entry.into(), marks: [name_end, station_end, domain, domain_end] })
    }

    /// The part before the `@`.
    pub fn name(&self) -> &str {
        &self.entry[..self.marks[0]]
    }

    /// The name of its station, which is unique in its domain.
    pub fn station(&self) -> &str {
        &self.entry[self.marks[0] + 1..self.marks[1]]
    }

    /// The domain of its station.
    pub fn domain(&self) -> &str {
        &self.entry[self.marks[2]..self.marks[3]]
    }

    /// The scope of its group. Only the answer to a resolve in every scope says it.
    pub fn scope(&self) -> Option<&str> {
        self.pairs().find_map(|(key, value)| (key == "scope").then_some(value))
    }

    /// The keys and values that it registered with, in their order.
    pub fn attributes(&self) -> impl Iterator<Item = (&str, &str)> {
        // Later fields of the directory's own will start with this.
        self.pairs()
            .filter(|(key, _)| !matches!(*key, "domain" | "scope") && !key.starts_with("xamp-"))
    }

    /// The value of one attribute.
    pub fn attribute(&self, key: &str) -> Option<&str> {
        self.attributes().find_map(|(known, value)| (known == key).then_some(value))
    }

    /// Whether its station is in `domain`, or in a domain below that.
    pub fn is_in(&self, domain: &str) -> bool {
        let rest = self.domain().strip_prefix(domain.trim_end_matches('/'));
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    fn place(&self) -> (&str, &str, &str) {
        (self.domain(), self.station(), self.name())
    }

    fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.entry[self.marks[1]..].split('@').filter_map(|pair| pair.split_once('='))
    }
}

impl Ord for Member {
    fn cmp(&self, other: &Self) -> Ordering {
        if self.entry == other.entry {
            return Ordering::Equal;
        }
        self.place().cmp(&other.place()).then_with(|| {
            let [one, other] = [self, other].map(|it| BTreeSet::from_iter(it.attributes()));
            one.cmp(&other)
        })
    }
}

impl PartialEq for Member {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Member {}

impl Hash for Member {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.place().hash(state);
    }
}

impl PartialOrd for Member {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.entry[..self.marks[1]])
    }
}

/// A list of members, lent from the client's buffer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Members<'a>(pub(super) &'a str);

impl<'a> Members<'a> {
    /// The members, which are the caller's to keep.
    pub fn iter(&self) -> impl Iterator<Item = Member> + use<'a> {
        self.0.split(',').filter_map(Member::from_entry)
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.iter().count()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.iter().next().is_none()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_member_equals_itself_in_every_line() {
        let member = |rest| Member::from_entry(&format!("ann@s1@domain={rest}")).unwrap();
        let known = std::collections::HashSet::from([member("/eu@a=1@b=2")]);
        for same in ["/eu@scope=/@a=1@b=2", "/eu@xamp-later=1@a=1@b=2", "/eu@b=2@a=1"] {
            assert!(known.contains(&member(same)), "{same}");
        }
        for other in ["/us@a=1@b=2", "/eu@a=1@b=3", "/eu@a=1"] {
            assert!(!known.contains(&member(other)), "{other}");
        }
    }

    #[test]
    fn an_entry_is_taken_apart() {
        let text = "member=änn@s1@domain=/eu/paris@scope=/eu@xamp-new=1@url=a=b@empty= more=1";
        let member = Member::parse(text).unwrap();
        assert_eq!((member.name(), member.station(), member.domain()), ("änn", "s1", "/eu/paris"));
        assert_eq!((member.scope(), member.to_string()), (Some("/eu"), "änn@s1".to_owned()));
        assert_eq!(Vec::from_iter(member.attributes()), [("url", "a=b"), ("empty", "")]);
        assert!(["/", "/eu", "/eu/", "/eu/paris"].iter().all(|domain| member.is_in(domain)));
        assert!(!["/e", "/eu/par", "/eu/paris/x"].iter().any(|domain| member.is_in(domain)));
        assert_eq!(Member::parse("member=ann@s1"), None);
    }
}
