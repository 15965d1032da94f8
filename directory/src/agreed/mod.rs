//! Agreed groups: numbered views that all members see in the same sequence.
//!
//! A group's state lives at its members' stations, each in a `Voter`, so it outlasts any server and
//! any whole set of them. The host of the lowest domain that spans the members runs the
//! `Coordinator`. It *proposes* the next step (`decide`), and once every station that the step
//! touches has accepted, has them *install* it. A coordinator that is new, because the last one died
//! or the span changed, first *collects* the stations' votes, and finishes a step that any of them
//! has installed.
//!
//! A proposal names the state that it expects at each station, and a station in another state
//! does not accept it. So two coordinators at once can delay each other, and do no other harm.

mod coordinator;
mod decide;
mod proposal;
mod standing;
mod subgroup;
mod view;
mod voter;

pub(crate) use coordinator::{Coordinator, Stations};
pub(crate) use proposal::{Candidate, Proposal, Vote};
#[cfg(test)]
pub(crate) use proposal::{Cause, Charter, Decision};
#[cfg(test)]
pub(crate) use standing::Quorum;
pub(crate) use standing::Standing;
pub use view::{Terms, View, ViewId};
pub(crate) use voter::Voter;
