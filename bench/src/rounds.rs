//! One figure, as several rounds measured it.

use serde::ser::{Serialize, SerializeStruct, Serializer};

#[derive(Clone, Debug, Default)]
pub(crate) struct Rounds(Vec<f64>);

impl Rounds {
    pub(crate) fn add(&mut self, value: f64) {
        self.0.push(value);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Not a number without a round.
    pub(crate) fn median(&self) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        match sorted.len() {
            0 => f64::NAN,
            count => sorted[(count - 1) / 2].midpoint(sorted[count / 2]),
        }
    }

    pub(crate) fn least(&self) -> f64 {
        self.0.iter().copied().fold(f64::NAN, f64::min)
    }

    pub(crate) fn most(&self) -> f64 {
        self.0.iter().copied().fold(f64::NAN, f64::max)
    }

    /// The median, the least and the most, each times `scale`.
    pub(crate) fn extent(&self, scale: f64) -> [f64; 3] {
        [self.median(), self.least(), self.most()].map(|value| scale * value)
    }

    pub(crate) fn summary(&self, scale: f64) -> String {
        let [median, least, most] = self.extent(scale).map(short);
        format!("{median} ({least}-{most})")
    }
}

impl Serialize for Rounds {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut object = serializer.serialize_struct("Rounds", 4)?;
        object.serialize_field("median", &self.median())?;
        object.serialize_field("min", &self.least())?;
        object.serialize_field("max", &self.most())?;
        object.serialize_field("rounds", &self.0)?;
        object.end()
    }
}

/// Three digits at most, with a prefix for thousands or millions.
pub(crate) fn short(value: f64) -> String {
    let (value, prefix) = match value {
        999_500.0.. => (value / 1e6, "M"),
        999.5.. => (value / 1e3, "k"),
        _ => (value, ""),
    };
    let decimals = [99.95, 9.995, 0.1].iter().position(|&least| value >= least).unwrap_or(3);
    let digits = format!("{value:.decimals$}");
    let digits = if decimals > 0 { digits.trim_end_matches('0') } else { &digits };
    format!("{}{prefix}", digits.trim_end_matches('.'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_lies_between_the_middle_two() {
        let rounds = Rounds(vec![9.0, 1.0, 4.0, 2.0]);
        assert_eq!([rounds.least(), rounds.median(), rounds.most()], [1.0, 3.0, 9.0]);
    }

    #[test]
    fn figures_are_short() {
        let figures = [0.0, 0.0456, 7.0, 12.34, 100.0, 999.7, 83_400.0, 1_784_000.0].map(short);
        assert_eq!(figures, ["0", "0.046", "7", "12.3", "100", "1k", "83.4k", "1.78M"]);
    }
}
