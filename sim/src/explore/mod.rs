//! The model checker: every schedule of a small scenario, on the shipped engine.
//!
//! A `world` is a few stations and the frames between them, and a `step` changes it: a frame
//! arrives, a timer fires, a fault strikes. `choices` says which steps a [`Scenario`] allows, and
//! so defines what "every schedule" means. The `search` takes them all, but merges schedules
//! that lead to the same state (`identity`) or differ only in the order of steps that commute
//! (`reduction`). Where the choices end, one `fair` run must finish all work.
//! [`History::check`](crate::History::check) judges the members' logs all along.
//!
//! ```
//! use xamp::Qos;
//! use xamp_sim::explore::{Fault, Limits, Scenario};
//!
//! let scenario = Scenario::new("example", 2)
//!     .request(0, Qos::Atomic)
//!     .fault(&[Fault::Lose]);
//! assert!(scenario.explore(Limits::default()).failure.is_none());
//! ```

mod catalogue;
mod choices;
mod fair;
mod identity;
mod programs;
mod reduction;
mod replay;
mod request;
mod runner;
mod scenario;
mod search;
mod station;
mod step;
mod world;

pub use catalogue::{deep_scenarios, small_scenarios};
pub use request::{Message, Request, Role};
pub use scenario::{Fault, Scenario};
pub use search::{Exploration, Failure, Limits};

/// Why a schedule fails. Its first word is one of the simulator's problems.
type Problem = String;
