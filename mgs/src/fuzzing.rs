//! The parsers of station frames, for the fuzz targets.

use crate::message::Message;
use crate::{Ballot, StationView};

/// Reads the body of a station frame, and panics unless it is written back to the same effect.
pub fn check_message(body: &[u8]) {
    if let Ok(message) = Message::decode(body) {
        assert_eq!(Message::decode(&message.encode()), Ok(message));
    }
}

/// The same for the parts of a proposal, put together.
pub fn check_view(ballot: Ballot, bytes: &[u8]) {
    if let Ok(view) = StationView::decode(ballot, bytes) {
        assert_eq!(StationView::decode(ballot, &view.encode()), Ok(view));
    }
}
