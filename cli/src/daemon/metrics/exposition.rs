//! Prometheus's text format.

use std::fmt::Write;

pub(crate) type Labels<'a> = Vec<(&'a str, &'a str)>;

#[derive(Default)]
pub(crate) struct Exposition(pub(crate) String);

impl Exposition {
    /// Adds the metric `xamp_<name>`, unless it has no samples. A counter's name ends in `_total`.
    pub(crate) fn add<'a>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (Labels<'a>, f64)>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        for (index, (labels, value)) in samples.into_iter().enumerate() {
            if index == 0 {
                _ = writeln!(self.0, "# HELP xamp_{name} {help}\n# TYPE xamp_{name} {kind}");
            }
            let labels = Vec::from_iter(labels.into_iter().map(label)).join(",");
            let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
            _ = writeln!(self.0, "xamp_{name}{labels} {value}");
        }
    }

    pub(crate) fn add_one(&mut self, name: &str, help: &str, value: Option<f64>) {
        self.add(name, help, value.map(|value| (Labels::new(), value)));
    }
}

/// The format has three escapes. Any other character stands for itself.
fn label((name, value): (&str, &str)) -> String {
    format!("{name}=\"{}\"", value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n"))
}
