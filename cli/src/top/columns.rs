//! The table's columns: what each shows, how it sorts, and which give way on a narrow terminal.

use std::cmp::Ordering;

use super::figures::Group;
use super::units;

pub(super) const NUMBER_WIDTH: usize = 8;
const LEAST_NAME_WIDTH: usize = 10;
const LEAST_HOLDUP_WIDTH: usize = 18;
const USUAL_HOLDUP_WIDTH: usize = 26;
const USUAL_NAME_WIDTH: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub(super) enum Column {
    Name,
    Members,
    Sent,
    SentBytes,
    Delivered,
    DeliveredBytes,
    RoundTrip,
    Resent,
    Queued,
    Unread,
    HeldUp,
}

impl Column {
    /// The numbers, the most needed first.
    const BY_NEED: [Self; 9] = [
        Self::Delivered,
        Self::RoundTrip,
        Self::Resent,
        Self::Sent,
        Self::Unread,
        Self::Members,
        Self::DeliveredBytes,
        Self::Queued,
        Self::SentBytes,
    ];

    pub(super) fn title(self) -> &'static str {
        match self {
            Self::Name => "GROUP",
            Self::Members => "MEMBERS",
            Self::Sent => "SENT/s",
            Self::SentBytes => "OUT/s",
            Self::Delivered => "DELIV/s",
            Self::DeliveredBytes => "IN/s",
            Self::RoundTrip => "RTT",
            Self::Resent => "RETX/s",
            Self::Queued => "QUEUED",
            Self::Unread => "UNREAD",
            Self::HeldUp => "HELD UP BY",
        }
    }

    fn number(self, group: &Group) -> Option<f64> {
        Some(match self {
            Self::Name => return None,
            Self::Members => group.members.len() as f64,
            Self::Sent => group.rates?.sent,
            Self::SentBytes => group.rates?.sent_bytes,
            Self::Delivered => group.rates?.delivered,
            Self::DeliveredBytes => group.rates?.delivered_bytes,
            Self::RoundTrip => group.rates?.round_trip()?.as_secs_f64(),
            Self::Resent => group.rates?.retransmitted,
            Self::Queued => group.queued_bytes as f64,
            Self::Unread => group.unread_bytes as f64,
            Self::HeldUp => f64::from(
                2 * u8::from(!group.holdups.is_empty()) + u8::from(group.remark.is_some()),
            ),
        })
    }

    pub(super) fn cell(self, group: &Group) -> String {
        let shown = match self {
            Self::Name => Some(group.name.clone()),
            Self::HeldUp => {
                let holdups = group.holdups.iter().map(|it| &*it.brief);
                Some(Vec::from_iter(holdups.chain(group.remark)).join(", "))
            }
            Self::RoundTrip => group.rates.and_then(|it| it.round_trip()).map(units::time),
            Self::Members | Self::Sent | Self::Delivered | Self::Resent => {
                self.number(group).map(units::amount)
            }
            _ => self.number(group).map(units::bytes),
        };
        shown.unwrap_or_else(|| "-".to_owned())
    }

    /// Names go upward and numbers downward. Of groups that nobody holds up, the busiest is first.
    pub(super) fn order(self, one: &Group, other: &Group) -> Ordering {
        let downward =
            |by: Self| by.number(other).unwrap_or(-1.0).total_cmp(&by.number(one).unwrap_or(-1.0));
        let busiest =
            || if self == Self::HeldUp { downward(Self::Delivered) } else { Ordering::Equal };
        downward(self).then_with(busiest).then_with(|| one.name.cmp(&other.name))
    }
}

/// The columns that fit, each with its width. The one that the table is sorted by is among them.
pub(super) fn lay_out(width: usize, longest_name: usize, sort: Column) -> Vec<(Column, usize)> {
    let mut numbers = Column::BY_NEED.to_vec();
    numbers.sort_by_key(|it| *it != sort);
    let wanted = longest_name.max(LEAST_NAME_WIDTH);
    let name = wanted.min(USUAL_NAME_WIDTH).min((width / 4).max(LEAST_NAME_WIDTH));
    let room = width.saturating_sub(name + 2 + LEAST_HOLDUP_WIDTH);
    numbers.truncate((room / (NUMBER_WIDTH + 1)).max(usize::from(numbers[0] == sort)));
    numbers.sort();
    let left = width.saturating_sub(numbers.len() * (NUMBER_WIDTH + 1) + 2);
    let name =
        name.max(wanted.min(left / 2).min(left.saturating_sub(USUAL_HOLDUP_WIDTH))).min(left);
    let numbers = numbers.into_iter().map(|it| (it, NUMBER_WIDTH));
    [(Column::Name, name)]
        .into_iter()
        .chain(numbers)
        .chain([(Column::HeldUp, left - name)])
        .collect()
}
