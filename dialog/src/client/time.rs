use std::time::Duration;

/// A reading of the station's global clock, as [`xamp::GlobalTime`] describes it. It was taken at
/// some moment between the request and the answer, which its error does not cover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GlobalTime {
    /// Since the Unix epoch.
    pub nanoseconds: u64,
    /// The most by which it was off the time of its station view.
    pub error: Duration,
    /// Names the time base. Only readings with the same base can be compared.
    pub base: u64,
    /// Whether the station had taken up the time of its present station view.
    pub is_agreed: bool,
}

impl GlobalTime {
    /// Reads the text of the confirmation of [`Writer::request_time`](super::Writer::request_time).
    pub fn parse(text: &str) -> Option<Self> {
        let value = |key| text.split(' ').find_map(|word| word.strip_prefix(key));
        Some(Self {
            nanoseconds: text.split(' ').next()?.parse().ok()?,
            error: Duration::from_nanos(value("error=")?.parse().ok()?),
            base: u64::from_str_radix(value("base=")?, 16).ok()?,
            is_agreed: value("agreed=")? == "yes",
        })
    }
}
