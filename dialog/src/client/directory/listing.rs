use super::{Member, Members};
use crate::client::incoming::field;

/// The answer to a resolve.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listing {
    /// Scope by scope, and then in the order of their domains, stations and names.
    pub members: Vec<Member>,
    /// The highest domain that took part: the scope, or `/` if none was given, unless the station
    /// is cut off from that. `None` if it reaches no server, and so lists only its own members.
    pub reach: Option<String>,
    /// Whether the group is permanent in the scope that was given, or else in any.
    pub permanent: bool,
    /// If no scope was given: those in which the group has members or is permanent, the narrowest
    /// first.
    pub scopes: Vec<String>,
    /// Those of `scopes` in which it is permanent.
    pub permanent_scopes: Vec<String>,
}

impl Listing {
    /// Reads the text of the confirmation of
    /// [`Writer::request_resolve`](crate::Writer::request_resolve).
    pub fn parse(text: &str) -> Option<Self> {
        let domains = |key| {
            let words = field(text, key).unwrap_or_default().split(',');
            Vec::from_iter(words.filter(|word| word.starts_with('/')).map(str::to_owned))
        };
        let permanent_scopes = domains("permanent");
        Some(Self {
            members: Members(field(text, "members")?).iter().collect(),
            reach: domains("reach").pop(),
            permanent: !permanent_scopes.is_empty() || field(text, "permanent") == Some("yes"),
            scopes: domains("scopes"),
            permanent_scopes,
        })
    }
}
