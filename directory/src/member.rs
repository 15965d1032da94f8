//! A member of a group, and what it says about itself.

use std::fmt;
use std::sync::Arc;

use xamp::Rules;
use xamp_lse::check_name;

use crate::Domain;
use crate::limits::{MAX_ATTRIBUTE_BYTES, MAX_ATTRIBUTES};

/// One run of a station, drawn at random when it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct StationId(pub(crate) u64);

/// The station that a member is on.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Origin {
    pub(crate) domain: Domain,
    pub(crate) name: Arc<str>,
    pub(crate) id: StationId,
}

/// One registration. It is cheap to clone, and equals no other registration of the same name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Member {
    pub(crate) origin: Arc<Origin>,
    pub(crate) name: Arc<str>,
    /// Rises with each registration on its station.
    pub(crate) serial: u64,
    pub(crate) attributes: Attributes,
}

impl Member {
    /// The part before the `@`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The name of its station, which is unique in its domain.
    pub fn station(&self) -> &str {
        &self.origin.name
    }

    /// The domain of its station.
    pub fn domain(&self) -> &Domain {
        &self.origin.domain
    }

    /// What it registered with.
    pub fn attributes(&self) -> &Attributes {
        &self.attributes
    }

    pub(crate) fn key(&self) -> (StationId, u64) {
        (self.origin.id, self.serial)
    }
}

impl fmt::Display for Member {
    /// `member@station`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.name, self.origin.name)
    }
}

/// A few keys with values, in the order given.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Attributes(Arc<str>);

/// Why a key and a value cannot be an attribute.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AttributeError {
    /// The key is not a name.
    #[error("an attribute's key is a name: {0}")]
    Key(xamp_lse::NameError),
    /// The key is, or may become, an option of a registration.
    #[error("{0} cannot be an attribute's key")]
    Reserved(String),
    /// The key is there already.
    #[error("the attribute {0} is given twice")]
    Twice(String),
    /// The value holds a space, a control character, `,` or `@`.
    #[error("an attribute's value cannot hold {0:?}")]
    Value(char),
    /// There are too many, or they are too long.
    #[error(
        "a member has at most {MAX_ATTRIBUTES} attributes of {MAX_ATTRIBUTE_BYTES} bytes in all"
    )]
    TooLarge,
}

impl Attributes {
    /// The keys that mean something else, beside those of [`Rules`] and any that start with `xamp-`.
    pub const RESERVED: &[&str] =
        &["scope", "as", "domain", "permanent", "agreed", "new", "expect"];

    /// Adds one.
    pub fn with(self, key: &str, value: &str) -> Result<Self, AttributeError> {
        self.check(key, value)?;
        Ok(Self(format!("{}@{key}={value}", self.0).into()))
    }

    /// The keys and their values.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.split('@').filter_map(|pair| pair.split_once('='))
    }

    /// `@key=value` for each.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Reads what [`as_str`](Self::as_str) wrote. It takes keys that a later release reserves.
    pub(crate) fn from_text(text: &str) -> Option<Self> {
        let is_pair = |pair: &str| {
            pair.split_once('=')
                .is_some_and(|(key, value)| check_name(key).is_ok() && forbidden(value).is_none())
        };
        let mut parts = text.split('@');
        let is_valid =
            text.len() <= MAX_ATTRIBUTE_BYTES && parts.next() == Some("") && parts.all(is_pair);
        is_valid.then(|| Self(text.into()))
    }

    fn check(&self, key: &str, value: &str) -> Result<(), AttributeError> {
        check_name(key).map_err(AttributeError::Key)?;
        let lower = key.to_ascii_lowercase();
        if Self::RESERVED.iter().chain(Rules::KEYS).any(|&it| it == lower)
            || lower.starts_with("xamp-")
        {
            return Err(AttributeError::Reserved(key.to_owned()));
        }
        if self.iter().any(|(known, _)| known == key) {
            return Err(AttributeError::Twice(key.to_owned()));
        }
        if let Some(character) = forbidden(value) {
            return Err(AttributeError::Value(character));
        }
        let bytes = self.0.len() + key.len() + value.len() + 2;
        if self.iter().count() == MAX_ATTRIBUTES || bytes > MAX_ATTRIBUTE_BYTES {
            return Err(AttributeError::TooLarge);
        }
        Ok(())
    }
}

fn forbidden(value: &str) -> Option<char> {
    value.chars().find(|it| it.is_whitespace() || it.is_control() || matches!(it, ',' | '@'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn attributes_keep_their_order_and_read_back() {
        let given = Attributes::default().with("url", "a?b=c").unwrap().with("empty", "").unwrap();
        assert_eq!(Vec::from_iter(given.iter()), [("url", "a?b=c"), ("empty", "")]);
        assert_eq!(Attributes::from_text(given.as_str()), Some(given));
        for text in ["a=b", "@a", "@a=b,c", "@a=\n", "@=b", "@"] {
            assert_eq!(Attributes::from_text(text), None, "{text:?}");
        }
    }

    #[test]
    fn bad_attributes_say_what_is_wrong() {
        let one = Attributes::default().with("a", "1").unwrap();
        let error = |key, value: &str| one.clone().with(key, value).unwrap_err();
        assert_eq!(error("a", "2"), AttributeError::Twice("a".into()));
        assert_eq!(error("Domain", "x"), AttributeError::Reserved("Domain".into()));
        assert_eq!(error("b", "x@y"), AttributeError::Value('@'));
        assert_eq!(error("b", &"x".repeat(506)), AttributeError::TooLarge);
    }
}
