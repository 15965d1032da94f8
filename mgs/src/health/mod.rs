//! Names what is wrong with a station. Nothing here decides a view: at most it asks for a check.
//!
//! The coordinator examines whoever a check lost or left out, and any station examines a member
//! that its patrol finds wanting. Each posts what it finds, so that all can tell the operator.

mod board;
mod clinic;
mod evidence;
mod exam;
mod finding;
mod patrol;
mod survey;

pub(crate) use self::board::{Board, EXAM_TIME, MAX_POSTED};
pub(crate) use self::clinic::{Clinic, HEAVY_LOSS_PERCENT};
pub(crate) use self::evidence::{misfit, odd_settings};
pub(crate) use self::exam::{Patient, Probe};
pub use self::finding::Trouble;
pub(crate) use self::finding::{Finding, Symptom};
pub(crate) use self::patrol::{Call, Patrol, Step};
pub use self::survey::{Arrivals, Measurement};
