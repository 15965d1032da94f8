//! The names of domains and groups.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use xamp_lse::{NameError, check_name};

use crate::limits::{MAX_DOMAIN_BYTES, MAX_DOMAIN_LEVELS};

/// A place in the tree, written as a path: `/`, `/eu`, `/eu/paris`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Domain(Arc<str>);

/// Why a text is not a domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DomainError {
    /// It does not start with a slash.
    #[error("a domain starts with a slash, as in /eu/paris")]
    Relative,
    /// It has too many bytes or labels.
    #[error("a domain has at most {MAX_DOMAIN_LEVELS} labels and {MAX_DOMAIN_BYTES} bytes")]
    TooLong,
    /// It has two slashes in a row, or `.` or `..` for a label.
    #[error("a domain's label cannot be empty, . or ..")]
    NoLabel,
    /// A label is not a name.
    #[error("{0}")]
    Label(NameError),
}

impl Domain {
    /// `/`, which contains every domain.
    pub fn root() -> Self {
        Self("/".into())
    }

    /// The path.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The domain just above.
    pub fn parent(&self) -> Option<Self> {
        match self.0.rsplit_once('/')? {
            (_, "") => None,
            ("", _) => Some(Self::root()),
            (path, _) => Some(Self(path.into())),
        }
    }

    /// Whether `other` is this domain or lies below it.
    pub fn contains(&self, other: &Self) -> bool {
        let rest = other.0.strip_prefix(&*self.0);
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/') || self.0.len() == 1)
    }

    /// The domains that contain this one, from itself up to the root.
    pub fn ancestry(&self) -> impl Iterator<Item = Self> + use<> {
        std::iter::successors(Some(self.clone()), Self::parent)
    }
}

impl FromStr for Domain {
    type Err = DomainError;

    /// A slash at the end is dropped.
    fn from_str(text: &str) -> Result<Self, DomainError> {
        let labels = text.strip_prefix('/').ok_or(DomainError::Relative)?;
        if labels.is_empty() {
            return Ok(Self::root());
        }
        let labels = labels.strip_suffix('/').unwrap_or(labels);
        if labels.len() >= MAX_DOMAIN_BYTES || labels.split('/').count() > MAX_DOMAIN_LEVELS {
            return Err(DomainError::TooLong);
        }
        for label in labels.split('/') {
            if matches!(label, "" | "." | "..") {
                return Err(DomainError::NoLabel);
            }
            check_name(label).map_err(DomainError::Label)?;
        }
        Ok(Self(text[..=labels.len()].into()))
    }
}

impl fmt::Display for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A name in a scope. The same name in another scope is another group.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Group {
    pub(crate) name: Arc<str>,
    pub(crate) scope: Domain,
}

impl Group {
    /// Checks the name.
    pub fn new(name: &str, scope: Domain) -> Result<Self, NameError> {
        check_name(name).map(|()| Self { name: name.into(), scope })
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The domain that its members and its traffic stay in.
    pub fn scope(&self) -> &Domain {
        &self.scope
    }
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} in {}", self.name, self.scope)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn domain(text: &str) -> Domain {
        text.parse().unwrap()
    }

    #[test]
    fn a_domain_contains_whole_labels_only() {
        assert!(domain("/").contains(&domain("/eu")));
        assert!(domain("/eu").contains(&domain("/eu/")));
        assert!(domain("/eu").contains(&domain("/eu/paris")));
        assert!(!domain("/eu").contains(&domain("/europe")));
        assert!(!domain("/eu").contains(&domain("/")));
        let ancestry = Vec::from_iter(domain("/eu/paris").ancestry());
        assert_eq!(ancestry, ["/eu/paris", "/eu", "/"].map(domain));
    }

    #[test]
    fn bad_domains_say_what_is_wrong() {
        let error = |text: &str| text.parse::<Domain>().unwrap_err();
        assert_eq!(error("eu"), DomainError::Relative);
        assert_eq!(error(""), DomainError::Relative);
        for text in ["//", "/eu//paris", "/eu/..", "/eu//"] {
            assert_eq!(error(text), DomainError::NoLabel);
        }
        assert_eq!(error("/a b"), DomainError::Label(NameError::Character(' ')));
        assert_eq!(error(&"/a".repeat(9)), DomainError::TooLong);
        assert_eq!(error(&format!("/{0}/{0}", "a".repeat(127))), DomainError::TooLong);
    }
}
