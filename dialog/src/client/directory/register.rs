use std::fmt::Write;

use xamp::Rules;
use xamp_directory::Attributes;

use super::requests::target;
use crate::ClientError;

/// Which group to register in, and how.
///
/// ```
/// let register = xamp_dialog::directory::Register::new("cache", "/eu")
///     .name("ann")
///     .attribute("address", "192.0.2.7:6379");
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Register {
    group: String,
    scope: String,
    name: Option<String>,
    attributes: Vec<(String, String)>,
    is_permanent: bool,
    is_agreed: bool,
    must_be_new: bool,
    expect: Option<usize>,
    rules: Option<Rules>,
}

impl Register {
    /// The scope is the station's domain, or one above it. The defaults: a name that the station
    /// chooses, no attributes, a group that is not permanent, and no views.
    pub fn new(group: impl Into<String>, scope: impl Into<String>) -> Self {
        Self {
            group: group.into(),
            scope: scope.into(),
            name: None,
            attributes: Vec::new(),
            is_permanent: false,
            is_agreed: false,
            must_be_new: false,
            expect: None,
            rules: None,
        }
    }

    /// The member's name, which no other member of this group on this station may have.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Adds something that others are told about the member. The key is a name, and the value has
    /// no white space, `,` or `@`. A member has at most 16, of 512 bytes in all.
    pub fn attribute(mut self, key: impl Into<String>, value: impl ToString) -> Self {
        self.attributes.push((key.into(), value.to_string()));
        self
    }

    /// It means a group that the scope's servers have declared. Without this, such a group refuses
    /// it; with this, any other does.
    pub fn permanent(self) -> Self {
        Self { is_permanent: true, ..self }
    }

    /// It gets the group's [agreed views](super::Event::Agreed), and must keep reading them. The
    /// next three imply this.
    pub fn agreed(self) -> Self {
        Self { is_agreed: true, ..self }
    }

    /// It is refused unless it founds the group.
    pub fn must_be_new(self) -> Self {
        Self { must_be_new: true, ..self.agreed() }
    }

    /// How many stations have members when all is well. A view is primary only on more than half.
    pub fn expect(self, stations: usize) -> Self {
        Self { expect: Some(stations), ..self.agreed() }
    }

    /// The rules that the group must have. With this or `expect`, it asks for exactly both.
    pub fn rules(self, rules: &Rules) -> Self {
        Self { rules: Some(rules.clone()), ..self.agreed() }
    }

    /// The request's words behind its verb.
    pub(super) fn to_words(&self) -> Result<String, ClientError> {
        let mut words = target(&self.group, Some(&self.scope), self.name.as_deref())?;
        let switches = [
            ("permanent", self.is_permanent),
            ("agreed", self.is_agreed),
            ("new", self.must_be_new),
        ];
        // A string takes every write.
        for (key, _) in switches.into_iter().filter(|&(_, is_on)| is_on) {
            _ = write!(words, " {key}=yes");
        }
        words.extend(self.expect.map(|stations| format!(" expect={stations}")));
        words.extend(self.rules.as_ref().map(|rules| format!(" {rules}")));
        let mut checked = Attributes::default();
        for (key, value) in &self.attributes {
            checked =
                checked.with(key, value).map_err(|why| ClientError::invalid("attribute", why))?;
            _ = write!(words, " {key}={value}");
        }
        Ok(words)
    }
}
