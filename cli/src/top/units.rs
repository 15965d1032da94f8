//! Numbers in three digits, and text in so many columns.

use std::time::Duration;

use ratatui::text::Span;

pub(super) fn amount(value: f64) -> String {
    scaled(value, &["", "k", "M", "G", "T"])
}

pub(super) fn bytes(value: f64) -> String {
    scaled(value, &["B", "kB", "MB", "GB", "TB"])
}

pub(super) fn time(time: Duration) -> String {
    scaled(time.as_nanos() as f64, &["ns", "µs", "ms", "s"])
}

fn scaled(mut value: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while value >= 999.5 && unit + 1 < units.len() {
        (value, unit) = (value / 1000.0, unit + 1);
    }
    let is_fine = if unit == 0 { value > 0.0 && value < 0.95 } else { value < 99.95 };
    format!("{value:.*}{}", usize::from(is_fine), units[unit])
}

pub(super) fn width(text: &str) -> usize {
    Span::raw(text).width()
}

/// Cuts `text` to at most `columns`, and shows where it did.
pub(super) fn cut(text: &str, columns: usize) -> String {
    if width(text) <= columns {
        return text.to_owned();
    }
    let ends = text.char_indices().map(|(end, _)| end);
    let end = ends.take_while(|&end| width(&text[..end]) < columns).last();
    end.map_or(String::new(), |end| format!("{}…", &text[..end]))
}
