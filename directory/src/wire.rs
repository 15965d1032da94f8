use crate::Group;
/// What a message is, for those that count traffic.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    /// Its name in `docs/directory-wire.md`, such as `keep-alive`, `beacon`, `agree` or `commit`.
    pub kind: &'static str,
    /// The group that it is about.
    pub group: Option<Group>,
    /// Whether it passes between two servers of a set, on behalf of a child.
    pub is_relayed: bool,
}
/// Reads a message, and the one that it relays. `None` if it is malformed.
pub fn summarize(_message: &[u8]) -> Option<Summary> {
    unimplemented!()
}
