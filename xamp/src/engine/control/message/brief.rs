//! Control messages in a few words, for captures.

use super::{Downward, Enrolment, Message, Upward};

impl Message {
    pub(crate) fn brief(&self) -> String {
        match self {
            Self::Upward(Upward::Enrol { group, enrolment }) => match enrolment {
                Enrolment::Inside { wants_change: false, .. } => format!("enrol {group}"),
                _ => format!("enrol {group}, wants a change"),
            },
            Self::Upward(Upward::Ready) => "ready".to_owned(),
            Self::Upward(Upward::Report { group, round, report }) => {
                format!("report {group} round {round}, applicants {}", report.applicants.len())
            }
            Self::Upward(Upward::Recorded { group, round }) => {
                format!("recorded {group} round {round}")
            }
            Self::Upward(Upward::Locate { group }) => format!("locate {group}"),
            Self::Downward(Downward::Stop { group, round, .. }) => {
                format!("stop {group} round {round}")
            }
            Self::Downward(Downward::Record { group, round, roster, .. }) => {
                let names = Vec::from_iter(roster.members.iter().map(|it| it.name.as_str()));
                format!("record {group} round {round}, view {}: {}", roster.id, names.join(" "))
            }
            Self::Downward(Downward::Install { group, round }) => {
                format!("install {group} round {round}")
            }
            Self::Downward(Downward::Refuse { group, rules }) => format!("refuse {group}: {rules}"),
            Self::Downward(Downward::Located { group, location }) => match location {
                Some(location) => format!("located {group} in view {:x}", location.token),
                None => format!("located {group} nowhere"),
            },
            Self::Downward(Downward::Moved { group }) => format!("moved {group}"),
        }
    }
}
