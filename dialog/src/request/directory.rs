//! The grammar of the directory's requests.

use std::sync::Arc;

use xamp::Rules;
use xamp_directory::{AttributeError, Attributes, Domain, Group, Registration, Terms};

use super::options::{Pair, read};
use super::words::{Words, to_name};
use crate::{ErrorCode, Refusal};

/// It owns its names, since another thread carries it out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum DirectoryRequest {
    Register(Registration),
    Unregister { group: Arc<str>, scope: Option<Domain>, member: Option<Arc<str>> },
    Resolve { group: Arc<str>, scope: Option<Domain> },
    Watch(Group),
    Unwatch(Group),
    Tree,
}

impl DirectoryRequest {
    /// Whether it leaves a member or a watch behind, if it succeeds.
    pub(crate) fn is_lasting(&self) -> bool {
        matches!(self, Self::Register(_) | Self::Watch(_))
    }
}

const YES_OR_NO: [(&str, bool); 2] = [("yes", true), ("no", false)];

pub(super) fn register(words: &mut Words<'_>) -> Result<DirectoryRequest, Refusal> {
    let group = words.name("group")?;
    let (mut scope, mut name, mut attributes) = (None, None, Attributes::default());
    let (mut is_permanent, mut is_agreed, mut terms) = (false, false, Terms::default());
    let keys = || "scope, as, permanent, agreed, new, expect, a rule's key or an attribute's";
    read(words, keys, |option| {
        match option.key {
            b"" => return Ok(false),
            b"scope" => scope = Some(to_scope(option)?),
            b"as" => name = Some(to_name("member", option.value)?.into()),
            b"permanent" => is_permanent = option.one_of(YES_OR_NO)?,
            b"agreed" => is_agreed = option.one_of(YES_OR_NO)?,
            b"new" => terms.must_be_new = option.one_of(YES_OR_NO)?,
            b"expect" => terms.expect = Some(option.number("of stations, from 1 to 65535")?),
            key => match to_name("attribute", key)? {
                rule if Rules::KEYS.contains(&rule) => {
                    let rules = terms.rules.get_or_insert_default();
                    rules.set(rule, option.text()?).map_err(|why| option.bad(why))?;
                }
                key => attributes = add_attribute(&attributes, key, option)?,
            },
        }
        Ok(true)
    })?;
    let group = in_scope(group, scope)?;
    if !is_agreed && terms != Terms::default() {
        let text = "new, expect and the rules are options of an agreed group; add agreed=yes";
        return Err(Refusal::new(ErrorCode::BadOption, text));
    }
    let agreed = is_agreed.then_some(terms);
    Ok(DirectoryRequest::Register(Registration { group, name, attributes, is_permanent, agreed }))
}

pub(super) fn unregister(words: &mut Words<'_>) -> Result<DirectoryRequest, Refusal> {
    let (group, mut scope, mut member) = (words.name("group")?.into(), None, None);
    let set = |option: Pair<'_>| {
        match option.key {
            b"scope" => scope = Some(to_scope(option)?),
            b"as" => member = Some(to_name("member", option.value)?.into()),
            _ => return Ok(false),
        }
        Ok(true)
    };
    read(words, || "scope, as", set)?;
    Ok(DirectoryRequest::Unregister { group, scope, member })
}

pub(super) fn resolve(words: &mut Words<'_>) -> Result<DirectoryRequest, Refusal> {
    Ok(DirectoryRequest::Resolve { group: words.name("group")?.into(), scope: only_scope(words)? })
}

pub(super) fn watched_group(words: &mut Words<'_>) -> Result<Group, Refusal> {
    in_scope(words.name("group")?, only_scope(words)?)
}

fn only_scope(words: &mut Words<'_>) -> Result<Option<Domain>, Refusal> {
    let mut scope = None;
    let set = |option: Pair<'_>| {
        scope = (option.key == b"scope").then(|| to_scope(option)).transpose()?;
        Ok(scope.is_some())
    };
    read(words, || "scope", set)?;
    Ok(scope)
}

fn to_scope(option: Pair<'_>) -> Result<Domain, Refusal> {
    option.text()?.parse().map_err(|why| option.bad(why))
}

fn in_scope(name: &str, scope: Option<Domain>) -> Result<Group, Refusal> {
    let missing = "the scope is missing; add scope=/ or a domain that contains this station";
    Group::new(name, scope.ok_or_else(|| Refusal::syntax(missing))?).map_err(Refusal::syntax)
}

fn add_attribute(to: &Attributes, key: &str, option: Pair<'_>) -> Result<Attributes, Refusal> {
    to.clone().with(key, option.text()?).map_err(|why| match why {
        AttributeError::TooLarge => Refusal::new(ErrorCode::TooLarge, why),
        _ => option.bad(why),
    })
}
