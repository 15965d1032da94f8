//! One thing that is wrong with one station: how it travels, and how it is worded.

use xamp_abstract_net::WireVersions;
use xamp_lse::{Malformed, Put, Reader};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Symptom {
    Silent,
    /// It does not hear the other.
    Deaf,
    /// The other does not hear it.
    Unheard,
    Unreachable,
    NoMulticast,
    NoUnicast,
    /// The amount is their size.
    NoLargeFrames,
    /// The amount is in percent, or 0 if it is not known.
    Lossy,
    /// The amount is its wait in milliseconds.
    Flapping,
    /// The amount is its pause in milliseconds.
    Starved,
    /// The amount is the number that it was given, or 0.
    OtherExpect,
    OtherTieBreaker,
    /// The amount is its MTU.
    SmallMtu,
    TableFull,
    Outage,
    /// The amount's bytes are its lowest and highest wire version, and then the other's.
    OtherVersion,
}

impl Symptom {
    /// In the order of their numbers on the wire.
    pub(crate) const ALL: [Self; 16] = [
        Self::Silent,
        Self::Deaf,
        Self::Unheard,
        Self::Unreachable,
        Self::NoMulticast,
        Self::NoUnicast,
        Self::NoLargeFrames,
        Self::Lossy,
        Self::Flapping,
        Self::Starved,
        Self::OtherExpect,
        Self::OtherTieBreaker,
        Self::SmallMtu,
        Self::TableFull,
        Self::Outage,
        Self::OtherVersion,
    ];

    pub(crate) fn is_of_a_link(self) -> bool {
        (Self::Deaf..=Self::Lossy).contains(&self)
    }

    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Silent => "silent",
            Self::Deaf | Self::Unheard => "one-way",
            Self::Unreachable => "unreachable",
            Self::NoMulticast => "no-multicast",
            Self::NoUnicast => "no-unicast",
            Self::NoLargeFrames => "no-large-frames",
            Self::Lossy => "lossy",
            Self::Flapping => "flapping",
            Self::Starved => "starved",
            Self::OtherExpect | Self::OtherTieBreaker => "expect",
            Self::SmallMtu => "small-mtu",
            Self::TableFull => "left-out",
            Self::Outage => "outage",
            Self::OtherVersion => "other-version",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Finding {
    pub(crate) station: String,
    pub(crate) symptom: Symptom,
    /// The far end of the link on which it shows.
    pub(crate) other: Option<String>,
    pub(crate) amount: u32,
}

/// Something that is wrong with a station, for the operator.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trouble {
    /// The station's name.
    pub station: String,
    /// One word.
    pub symptom: &'static str,
    /// What was seen, and what to do.
    pub detail: String,
}

impl Finding {
    pub(crate) fn new(station: &str, symptom: Symptom, amount: u32) -> Self {
        Self { station: station.to_owned(), symptom, other: None, amount }
    }

    pub(crate) fn of_versions(station: &str, its: WireVersions, others: WireVersions) -> Self {
        let bytes = [its.lowest(), its.highest(), others.lowest(), others.highest()];
        Self::new(station, Symptom::OtherVersion, u32::from_le_bytes(bytes))
    }

    pub(crate) fn toward(self, other: &str) -> Self {
        Self { other: Some(other.to_owned()), ..self }
    }

    /// The same fault of a link, blamed on its other end.
    pub(crate) fn reversed(self) -> Self {
        let symptom = match self.symptom {
            Symptom::Deaf => Symptom::Unheard,
            Symptom::Unheard => Symptom::Deaf,
            symmetric => symmetric,
        };
        match self.other {
            Some(other) => Self { station: other, symptom, other: Some(self.station), ..self },
            None => self,
        }
    }

    pub(crate) fn trouble(&self) -> Trouble {
        Trouble {
            station: self.station.clone(),
            symptom: self.symptom.word(),
            detail: self.detail(),
        }
    }

    fn detail(&self) -> String {
        let Self { station, amount, .. } = self;
        let other = self.other.as_deref().unwrap_or("the others");
        match self.symptom {
            Symptom::Silent => format!(
                "{station} fell silent: it has crashed, is paused, or is cut off; if it is gone for good, delete it"
            ),
            Symptom::Deaf => format!(
                "{station} does not hear {other}, though {other} hears it; check its cable and its filters"
            ),
            Symptom::Unheard => format!(
                "{other} does not hear {station}, though {station} hears it; check its cable and its filters"
            ),
            Symptom::Unreachable => format!(
                "{station} and {other} do not hear each other, though others hear both; check the path between them"
            ),
            Symptom::NoMulticast => format!(
                "multicast frames do not pass between {station} and {other}, though unicast ones do; let the switch pass them"
            ),
            Symptom::NoUnicast => format!(
                "unicast frames do not pass between {station} and {other}, so multicast is used; check for filters, and for two hosts with one MAC address"
            ),
            Symptom::NoLargeFrames => format!(
                "frames of {amount} bytes do not pass between {station} and {other}, though small ones do; give the interfaces and the switch the same MTU"
            ),
            Symptom::Lossy => {
                let share = if *amount == 0 { "many".into() } else { format!("about {amount}%") };
                format!(
                    "{share} of the frames between {station} and {other} are lost; check its cable and its switch port"
                )
            }
            Symptom::Flapping => format!(
                "{station} has failed again and again, so it is held back for {amount} ms each time; check its log and its link"
            ),
            Symptom::Starved => format!(
                "{station} was not run for {amount} ms: it was paused, or its host is overloaded; give it a core, or raise suspect-after"
            ),
            Symptom::OtherExpect => {
                let given = if *amount == 0 { "no number of".into() } else { amount.to_string() };
                format!(
                    "{station} is configured to expect {given} stations, which is not what the cluster uses; after a restart it could become a second primary, so give all stations the cluster's true size"
                )
            }
            Symptom::OtherTieBreaker => format!(
                "the tie-breaker that {station} is configured with is not the one in force; give all stations the same"
            ),
            Symptom::SmallMtu => format!(
                "{station} has an MTU of {amount}, so all use frames of that size; raise it to the others'"
            ),
            Symptom::Outage => format!(
                "{station} was cut off or paused for a moment, and is back; check its log and its link"
            ),
            Symptom::OtherVersion => {
                let [a, b, c, d] = amount.to_le_bytes();
                let [its, others] = [WireVersions::new(a, b), WireVersions::new(c, d)]
                    .map(|versions| versions.map_or("unknown".into(), |it| it.to_string()));
                format!(
                    "{station} speaks wire version {its} and {other} speaks {others}, so they cannot meet; give one a release that shares a version with the other's"
                )
            }
            Symptom::TableFull => format!(
                "{station} is left out: all 128 short addresses are taken; delete a station that is gone"
            ),
        }
    }

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        out.put_name(&self.station);
        out.put_u8(self.symptom as u8);
        out.put_option(self.other.as_deref(), Put::put_name);
        out.put_u32(self.amount);
    }

    /// It is `None` for a symptom that only a later release knows.
    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Option<Self>, Malformed> {
        let station = reader.name()?.to_owned();
        let symptom = Symptom::ALL.get(usize::from(reader.u8()?)).copied();
        let other = reader.option(|reader| reader.name().map(str::to_owned))?;
        let amount = reader.u32()?;
        Ok(symptom.map(|symptom| Self { station, symptom, other, amount }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_symptom_crosses_the_wire_and_names_its_station() {
        for symptom in Symptom::ALL {
            let (finding, mut bytes) = (Finding::new("sick", symptom, 7).toward("b"), Vec::new());
            finding.put(&mut bytes);
            assert!(finding.trouble().detail.contains("sick"));
            assert_eq!(Finding::read(&mut Reader::new(&bytes)), Ok(Some(finding)));
        }
    }
}
