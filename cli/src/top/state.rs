//! The latest figures, and where the user is in them.

use clap::ValueEnum;
use ratatui::crossterm::event::KeyCode;

use super::columns::Column;
use super::figures::Figures;
use crate::text::Escaped;

pub(super) struct State {
    /// Its groups are in the table's order.
    pub(super) figures: Figures,
    /// Why the figures are old, if they are.
    pub(super) outage: Option<String>,
    pub(super) sort: Column,
    pub(super) is_reversed: bool,
    pub(super) has_colour: bool,
    pub(super) selected: usize,
    pub(super) first_shown: usize,
    pub(super) page_rows: usize,
}

impl State {
    pub(super) fn new(mut figures: Figures, sort: Column) -> Self {
        figures.groups.sort_by(|one, other| sort.order(one, other));
        Self {
            figures,
            outage: None,
            sort,
            is_reversed: false,
            has_colour: false,
            selected: 0,
            first_shown: 0,
            page_rows: 1,
        }
    }

    /// The selection stays on its group, unless it is at the top.
    pub(super) fn update(&mut self, look: Result<Figures, String>) {
        self.outage = look.as_ref().err().map(|why| Escaped(why.as_bytes()).to_string());
        let Ok(figures) = look else { return };
        let old = std::mem::replace(&mut self.figures, figures);
        self.sort();
        let followed = old.groups.get(self.selected).filter(|_| self.selected > 0);
        let place =
            followed.and_then(|it| self.figures.groups.iter().position(|new| new.name == it.name));
        self.select(place.unwrap_or(self.selected));
    }

    pub(super) fn press(&mut self, key: KeyCode) {
        let columns = Column::value_variants();
        let column_after = |steps: usize| columns[(self.sort as usize + steps) % columns.len()];
        match key {
            KeyCode::Up | KeyCode::Char('k') => self.select(self.selected.saturating_sub(1)),
            KeyCode::Down | KeyCode::Char('j') => self.select(self.selected + 1),
            KeyCode::PageUp => self.select(self.selected.saturating_sub(self.page_rows)),
            KeyCode::PageDown | KeyCode::Char(' ') => self.select(self.selected + self.page_rows),
            KeyCode::Home | KeyCode::Char('g') => self.select(0),
            KeyCode::End | KeyCode::Char('G') => self.select(usize::MAX),
            KeyCode::Right | KeyCode::Char('s') => self.sort_by(column_after(1), false),
            KeyCode::Left => self.sort_by(column_after(columns.len() - 1), false),
            KeyCode::Char('r') => self.sort_by(self.sort, !self.is_reversed),
            _ => {}
        }
    }

    /// Scrolls as little as it can to show the selection among so many rows.
    pub(super) fn scroll(&mut self, rows: usize) {
        self.page_rows = rows.max(1);
        let last_page = self.figures.groups.len().saturating_sub(self.page_rows);
        let least = (self.selected + 1).saturating_sub(self.page_rows);
        self.first_shown = self.first_shown.clamp(least, self.selected).min(last_page);
    }

    fn select(&mut self, row: usize) {
        self.selected = row.min(self.figures.groups.len().saturating_sub(1));
    }

    fn sort_by(&mut self, column: Column, is_reversed: bool) {
        (self.sort, self.is_reversed, self.selected) = (column, is_reversed, 0);
        self.sort();
    }

    fn sort(&mut self) {
        self.figures.groups.sort_by(|one, other| self.sort.order(one, other));
        if self.is_reversed {
            self.figures.groups.reverse();
        }
    }
}
