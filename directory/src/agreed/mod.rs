mod view;
pub use view::{Terms, View, ViewId};
