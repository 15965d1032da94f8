//! SVG plots: a grid of panels, two abreast, each with medians and the range of the rounds.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::rounds::{Rounds, short};

const OWN: RGBColor = RGBColor(0x1f, 0x6f, 0xd0);
const PEER: RGBColor = RGBColor(0x9a, 0xa3, 0xad);
const GRID: RGBColor = RGBColor(0xe4, 0xe7, 0xea);
const FONT: &str = "sans-serif";
const WIDTH: u32 = 960;
const TITLE_HEIGHT: u32 = 40;
const NOTE_HEIGHT: u32 = 28;

type Panel<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// Where reports and their plots go.
pub(crate) struct Folder(PathBuf);

impl Folder {
    /// Call it before measuring, so that a wrong path wastes no run.
    pub(crate) fn create(path: &Path) -> Result<Self> {
        fs::create_dir_all(path).with_context(|| format!("cannot make the folder {path:?}"))?;
        Ok(Self(path.to_owned()))
    }

    pub(crate) fn write(
        &self,
        name: &str,
        report: &impl serde::Serialize,
        svg: &str,
    ) -> Result<()> {
        let json = serde_json::to_string_pretty(report)? + "\n";
        [("json", json.as_str()), ("svg", svg)].into_iter().try_for_each(|(extension, text)| {
            let path = self.0.join(name).with_extension(extension);
            fs::write(&path, text).with_context(|| format!("cannot write {path:?}"))
        })
    }
}

pub(crate) struct Bars {
    pub(crate) title: String,
    /// Turns the rounds' unit into the title's.
    pub(crate) scale: f64,
    pub(crate) bars: Vec<Bar>,
}

pub(crate) struct Bar {
    pub(crate) label: &'static str,
    pub(crate) is_own: bool,
    pub(crate) rounds: Rounds,
    /// To a peer. It is written after the median.
    pub(crate) ratio: Option<f64>,
}

/// One value for each step of an axis.
pub(crate) struct Curve<'a> {
    pub(crate) title: &'static str,
    pub(crate) scale: f64,
    pub(crate) points: Vec<&'a Rounds>,
}

pub(crate) fn bars(title: &str, note: &str, panels: &[Bars]) -> Result<String> {
    grid([title, note], 190, panels, |panel, Bars { title, scale, bars }| {
        let most = bars.iter().map(|bar| scale * bar.rounds.most()).fold(0.0, f64::max);
        let mut chart = (ChartBuilder::on(panel).caption(title, (FONT, 17)).margin(8))
            .margin_left(130)
            .build_cartesian_2d(0.0..1.5 * most, bars.len() as f64..0.0)?;
        for (row, Bar { label, is_own, rounds, ratio }) in bars.iter().enumerate() {
            let [median, least, most] = rounds.extent(*scale);
            let (y, colour) = (row as f64 + 0.5, if *is_own { OWN } else { PEER });
            let corners = [(0.0, y - 0.36), (median, y + 0.36)];
            chart.draw_series([Rectangle::new(corners, colour.filled())])?;
            chart.draw_series([PathElement::new([(least, y), (most, y)], BLACK)])?;
            let text = |at, offset, text: String, side| {
                EmptyElement::at((at, y)) + Text::new(text, (offset, 0), anchored(side))
            };
            let ratio = ratio.map(|it| format!(" ({}×)", short(it))).unwrap_or_default();
            chart.draw_series([text(most, 6, short(median) + &ratio, HPos::Left)])?;
            chart.draw_series([text(0.0, -6, (*label).to_owned(), HPos::Right)])?;
        }
        Ok(())
    })
}

pub(crate) fn curves(
    [title, note]: [&str; 2],
    axis: &str,
    steps: &[f64],
    all: &[Curve<'_>],
) -> Result<String> {
    grid([title, note], 270, all, |panel, Curve { title, scale, points }| {
        let points = Vec::from_iter(points.iter().map(|rounds| rounds.extent(*scale)));
        let most = points.iter().map(|[.., most]| *most).fold(1e-9, f64::max);
        let mut chart = (ChartBuilder::on(panel).caption(title, (FONT, 17)).margin(12))
            .x_label_area_size(42)
            .y_label_area_size(52)
            .build_cartesian_2d(-0.5..steps.len() as f64 - 0.5, 0.0..1.2 * most)?;
        let name =
            |&x: &f64| steps.get(x as usize).filter(|_| x.fract() == 0.0).map(f64::to_string);
        (chart.configure_mesh().disable_x_mesh().max_light_lines(0).bold_line_style(GRID))
            .label_style((FONT, 15))
            .x_desc(axis)
            .x_labels(steps.len() + 1)
            .x_label_formatter(&|step| name(step).unwrap_or_default())
            .y_labels(5)
            .y_label_formatter(&|&value| short(value))
            .draw()?;
        let at = |step: usize, value| (step as f64, value);
        let line = points.iter().enumerate().map(|(step, &[median, ..])| at(step, median));
        chart.draw_series([PathElement::new(Vec::from_iter(line), OWN.stroke_width(2))])?;
        for (step, &[median, least, most]) in points.iter().enumerate() {
            chart.draw_series([PathElement::new([at(step, least), at(step, most)], BLACK)])?;
            chart.draw_series([Circle::new(at(step, median), 3, OWN.filled())])?;
            let figure = Text::new(short(median), (0, -11), anchored(HPos::Center));
            chart.draw_series([EmptyElement::at(at(step, most)) + figure])?;
        }
        Ok(())
    })
}

fn anchored(side: HPos) -> TextStyle<'static> {
    TextStyle::from((FONT, 16)).pos(Pos::new(side, VPos::Center))
}

fn grid<T>(
    [title, note]: [&str; 2],
    panel_height: u32,
    panels: &[T],
    draw: impl Fn(&Panel<'_>, &T) -> Result<()>,
) -> Result<String> {
    let (mut svg, rows) = (String::new(), panels.len().div_ceil(2));
    let size = (WIDTH, TITLE_HEIGHT + panel_height * rows as u32 + NOTE_HEIGHT);
    let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    page.fill(&WHITE)?;
    let foot = (WIDTH as i32 / 2, (size.1 - NOTE_HEIGHT / 2) as i32);
    page.draw_text(note, &anchored(HPos::Center), foot)?;
    let areas =
        page.margin(8, NOTE_HEIGHT, 0, 0).titled(title, (FONT, 20))?.split_evenly((rows, 2));
    areas.iter().zip(panels).try_for_each(|(area, panel)| draw(area, panel))?;
    page.present()?;
    drop((areas, page));
    Ok(svg)
}
