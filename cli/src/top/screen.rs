//! Lays the figures out in lines. What is wrong is always said in words, and not only in colour.

use ratatui::Frame;
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Text};

use super::columns::{Column, lay_out};
use super::figures::{Figures, Group};
use super::state::State;
use super::units::{self, cut};

/// A terminal with fewer lines has no room for the selected group's details.
const LINES_FOR_DETAILS: usize = 16;
const DETAIL_LINES: usize = 3;
/// Wide enough for every column, and for any name that is not escaped.
const PLAIN_WIDTH: usize = 1000;

pub(super) fn draw(state: &mut State, frame: &mut Frame<'_>) {
    let (width, height) = (usize::from(frame.area().width), usize::from(frame.area().height));
    let mut lines = summary(state, width, (height / 8).max(1));
    let detail_lines = if height >= LINES_FOR_DETAILS { DETAIL_LINES + 1 } else { 0 };
    // The table keeps its heading and a row, and the keys their line.
    lines.truncate(height.saturating_sub(3).max(1));
    lines.extend((detail_lines > 0).then(Line::default));
    let rows = height.saturating_sub(lines.len() + 2 + detail_lines).max(1);
    state.scroll(rows);
    let table_end = lines.len() + 1 + rows;
    lines.extend(table(state, width, rows, true));
    lines.resize(table_end, Line::default());
    if let Some(group) = state.figures.groups.get(state.selected).filter(|_| detail_lines > 0) {
        lines.push(Line::default());
        lines.extend(details(group).take(DETAIL_LINES).map(|line| Line::from(cut(&line, width))));
    }
    lines.resize(table_end + detail_lines, Line::default());
    lines.push(footer(state, width));
    frame.render_widget(Text::from(lines), frame.area());
}

/// Everything, for a file or a pipe.
pub(super) fn plain(state: &State) -> String {
    let mut lines = summary(state, PLAIN_WIDTH, usize::MAX);
    lines.push(Line::default());
    lines.extend(table(state, PLAIN_WIDTH, usize::MAX, false));
    lines.iter().map(|line| format!("{}\n", line.to_string().trim_end())).collect()
}

fn alarming(state: &State, colour: Color) -> Style {
    if state.has_colour { Style::new().fg(colour) } else { Style::new().bold() }
}

/// As many of the parts as fit, from the first on.
fn fit(parts: &[String], width: usize) -> String {
    let mut lines = (1..=parts.len()).rev().map(|count| parts[..count].join("  "));
    lines.find(|line| units::width(line) <= width).unwrap_or_else(|| cut(&parts[0], width))
}

fn summary(state: &State, width: usize, trouble_lines: usize) -> Vec<Line<'static>> {
    let Figures { station, cluster, link, is_primary, troubles, .. } = &state.figures;
    let (red, mut lines) = (alarming(state, Color::Red), Vec::new());
    if let Some(why) = &state.outage {
        lines.push(Line::styled(cut(&format!("NO STATION, old figures: {why}"), width), red));
    }
    let clock = state
        .figures
        .clock_error
        .map_or("not synchronised".to_owned(), |it| format!("±{}", units::time(it)));
    let heading = [
        format!("{station}  {}", if *is_primary { "primary" } else { "NOT PRIMARY" }),
        format!("clock {clock}"),
        format!("link {link}"),
        format!("cluster {cluster}"),
    ];
    lines.push(Line::styled(
        fit(&heading, width),
        if *is_primary { Style::new().bold() } else { red },
    ));
    lines.push(Line::from(cut(&stations(&state.figures), width)));
    lines.push(Line::from(totals(&state.figures, width)));
    let shown = troubles.len().min(trouble_lines);
    for (index, trouble) in troubles[..shown].iter().enumerate() {
        let count = if shown < troubles.len() {
            format!(" {}/{}", index + 1, troubles.len())
        } else {
            String::new()
        };
        lines.push(Line::styled(cut(&format!("TROUBLE{count} {trouble}"), width), red));
    }
    lines
}

fn stations(Figures { expect, present, absent, .. }: &Figures) -> String {
    let expected = expect.map_or(String::new(), |it| format!("/{it}"));
    let (count, names) = (present.len(), present.join(" "));
    match &absent[..] {
        [] => format!("stations {count}{expected}: {names}"),
        _ => format!("stations {count}{expected}, ABSENT {}; here: {names}", absent.join(" ")),
    }
}

fn totals(figures: &Figures, width: usize) -> String {
    let Some(rates) = figures.rates else { return cut("measuring rates", width) };
    let [sent, delivered, resent] =
        [rates.sent, rates.delivered, rates.retransmitted].map(units::amount);
    let [out, incoming] = [rates.sent_bytes, rates.delivered_bytes].map(units::bytes);
    let round_trip = rates.round_trip().map_or("-".to_owned(), units::time);
    let rest = format!("rtt {round_trip}  retx {resent}/s");
    let forms = [
        format!("sent {sent}/s {out}/s  delivered {delivered}/s {incoming}/s  {rest}"),
        format!("sent {sent}/s  deliv {delivered}/s  {rest}"),
        format!("deliv {delivered}/s  {rest}"),
    ];
    cut(forms.iter().find(|it| units::width(it) <= width).unwrap_or(&forms[2]), width)
}

fn table(state: &State, width: usize, rows: usize, is_live: bool) -> Vec<Line<'static>> {
    let groups = &state.figures.groups;
    let longest_name = groups.iter().map(|it| units::width(&it.name)).max().unwrap_or(0);
    let columns = lay_out(width, longest_name, state.sort);
    let row = |cell: &dyn Fn(Column) -> String| {
        let cells = columns.iter().map(|&(column, width)| {
            let text = cut(&cell(column), width);
            let gap = " ".repeat(width.saturating_sub(units::width(&text)));
            match column {
                Column::Name => format!("{text}{gap}"),
                Column::HeldUp => format!("  {text}{gap}"),
                _ => format!(" {gap}{text}"),
            }
        });
        cells.collect::<String>()
    };
    let is_upward = (state.sort == Column::Name) != state.is_reversed;
    let title = |column: Column| match is_live && column == state.sort {
        true => format!("{}{}", column.title(), if is_upward { '▲' } else { '▼' }),
        false => column.title().to_owned(),
    };
    let mut lines = vec![Line::from(row(&title)).bold().underlined()];
    for (index, group) in groups.iter().enumerate().skip(state.first_shown).take(rows) {
        let is_calm = group.holdups.is_empty() && group.remark.is_none();
        let style = if is_calm { Style::new() } else { alarming(state, Color::Yellow) };
        let style = if index == state.selected { style.reversed() } else { style };
        lines.push(Line::styled(row(&|column| column.cell(group)), style));
    }
    lines.extend(groups.is_empty().then(|| Line::from(cut("no group has a member here", width))));
    lines
}

fn details(group: &Group) -> impl Iterator<Item = String> {
    let members = format!("{}: {}", group.name, group.members.join(" "));
    [members].into_iter().chain(group.holdups.iter().map(|it| it.sentence.clone()))
}

fn footer(state: &State, width: usize) -> Line<'static> {
    let count = state.figures.groups.len();
    let place = format!("{}/{count}", (state.selected + 1).min(count));
    let parts = [&place, "q quit", "↑↓ move", "←→ sort", "r reverse", "PgUp PgDn Home End"];
    Line::from(fit(&parts.map(str::to_owned), width)).dim()
}
