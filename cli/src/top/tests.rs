use std::time::Duration;

use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::buffer::Buffer;
use ratatui::crossterm::event::KeyCode;
use ratatui::style::Color;
use serde_json::{Value, json};

use super::columns::Column;
use super::figures::Figures;
use super::state::State;
use super::{screen, units};

/// A group after so many messages of 100 bytes.
fn group(name: &str, messages: u64) -> Value {
    json!({
        "name": name, "primary": true, "members": ["ann@s1", "bob@s2"], "held_up_by": [],
        "queued_bytes": 0, "unread_bytes": 0,
        "counters": {
            "messages_sent": messages, "bytes_sent": 100 * messages,
            "messages_delivered": 2 * messages, "bytes_delivered": 200 * messages,
            "frames_retransmitted": messages / 100,
            "round_trips": messages, "round_trips_ns": 45_000 * messages,
        },
    })
}

fn status(groups: Vec<Value>) -> Value {
    json!({
        "station": "s1", "cluster": "xamp", "link": "xdp", "primary": true, "expect": 3,
        "stations": ["s1", "s2"], "absent": ["s3"], "clock": {"error_ns": 8200}, "groups": groups,
        "troubles": [{"station": "s3", "symptom": "silent", "detail": "s3 fell silent"}],
    })
}

fn figures(before: Vec<Value>, now: Vec<Value>) -> Figures {
    Figures::new(&status(now), Some((&status(before), Duration::from_secs(2))))
}

fn with_a_slow_member() -> State {
    let mut slow = group("orders", 200);
    slow["held_up_by"] = json!([{"station": "s2", "members": ["bob@s2"], "cause": "no-credit"}]);
    let now = vec![group("idle", 7), slow, group("prices", 25_000)];
    State::new(figures(vec![group("idle", 7), group("prices", 1000)], now), Column::HeldUp)
}

fn draw(state: &mut State, width: u16, height: u16) -> Buffer {
    let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
    terminal.draw(|frame| screen::draw(state, frame)).unwrap();
    terminal.backend().buffer().clone()
}

fn text(state: &mut State, width: u16, height: u16) -> String {
    let buffer = draw(state, width, height);
    let line = |cells: &[ratatui::buffer::Cell]| {
        format!("{}\n", cells.iter().map(|it| it.symbol()).collect::<String>().trim_end())
    };
    buffer.content.chunks(width.into()).map(line).collect()
}

#[test]
fn an_ordinary_terminal_shows_rates_and_the_slow_member() {
    let expected = "\
s1  primary  clock ±8.2µs  link xdp  cluster xamp
stations 2/3, ABSENT s3; here: s1 s2
sent 12.1k/s 1.2MB/s  delivered 24.2k/s 2.4MB/s  rtt 45.0µs  retx 121/s
TROUBLE s3: silent: s3 fell silent

GROUP        SENT/s  DELIV/s      RTT   RETX/s   UNREAD  HELD UP BY▼
orders          100      200   45.0µs        1       0B  bob@s2 (no-credit)
prices        12.0k    24.0k   45.0µs      120       0B
idle              0        0        -        0       0B



orders: ann@s1 bob@s2
s2 gives no credit: bob@s2 is behind

1/3  q quit  ↑↓ move  ←→ sort  r reverse  PgUp PgDn Home End
";
    assert_eq!(text(&mut with_a_slow_member(), 80, 16), expected);
}

#[test]
fn a_small_terminal_keeps_what_matters() {
    let expected = "\
s1  primary  clock ±8.2µs  link xdp
stations 2/3, ABSENT s3; here: s1 s2
deliv 24.2k/s  rtt 45.0µs  retx 121/s
TROUBLE s3: silent: s3 fell silent
GROUP       DELIV/s  HELD UP BY▼
orders          200  bob@s2 (no-credit)
prices        24.0k
idle              0

1/3  q quit  ↑↓ move  ←→ sort  r reverse
";
    assert_eq!(text(&mut with_a_slow_member(), 40, 10), expected);
}

#[test]
fn any_size_can_be_drawn_with_any_order() {
    let mut state = with_a_slow_member();
    for (width, height) in (0..45).flat_map(|width| [0, 1, 2, 4, 16].map(|it| (width, it))) {
        state.press(KeyCode::Right);
        state.press(KeyCode::End);
        draw(&mut state, width, height);
        if width >= 30 && height >= 4 {
            let name = state.figures.groups[2].name.clone();
            assert!(text(&mut state, width, height).contains(&name), "{width}x{height}");
        }
    }
}

#[test]
fn thousands_of_groups_sort_and_scroll_and_the_selection_stays_on_its_group() {
    let groups = |busy: fn(u64) -> u64| {
        Vec::from_iter((0..4096).map(|it| group(&format!("g{it:04}"), busy(it))))
    };
    let mut state = State::new(figures(vec![], groups(|it| it)), Column::Sent);
    let rows = |state: &mut State| {
        let screen = text(state, 80, 9);
        Vec::from_iter(screen.lines().skip(5).map(|it| it.split(' ').next().unwrap().to_owned()))
    };
    assert_eq!(rows(&mut state), ["g4095", "g4094", "g4093", "1/4096"]);
    state.press(KeyCode::PageDown);
    assert_eq!(rows(&mut state), ["g4094", "g4093", "g4092", "4/4096"]);
    state.update(Ok(figures(vec![], groups(|it| 5000 - it))));
    assert_eq!(rows(&mut state), ["g4090", "g4091", "g4092", "4093/4096"]);
    state.press(KeyCode::Char('r'));
    state.press(KeyCode::End);
    assert_eq!(rows(&mut state), ["g0002", "g0001", "g0000", "4096/4096"]);
    state.update(Ok(figures(vec![], vec![group("only", 1)])));
    assert_eq!(rows(&mut state), ["only", "", "", "1/1"]);
}

#[test]
fn names_stay_text_and_wide_ones_keep_the_columns_straight() {
    let groups =
        vec![group("a\u{1b}[2J", 0), group("b\u{202e}", 0), group(&"日本語".repeat(20), 0)];
    let mut state = State::new(figures(vec![], groups), Column::Name);
    for screen in [text(&mut state, 120, 12), screen::plain(&state)] {
        assert!(screen.contains(r"a\u{1b}[2J") && screen.contains(r"b\u{202e}"), "{screen}");
    }
    let buffer = draw(&mut state, 40, 10);
    let dashes = |y| Vec::from_iter((0..40).filter(|&x| buffer[(x, y)].symbol() == "0"));
    assert_eq!((dashes(7).len(), dashes(7)), (1, dashes(5)));
}

#[test]
fn there_is_colour_only_if_it_is_allowed() {
    let mut state = with_a_slow_member();
    for has_colour in [false, true] {
        state.has_colour = has_colour;
        let cells = draw(&mut state, 80, 24).content;
        assert_eq!(
            cells.iter().any(|it| (it.fg, it.bg) != (Color::Reset, Color::Reset)),
            has_colour
        );
    }
}

#[test]
fn old_figures_are_marked_and_a_group_that_came_anew_counts_from_zero() {
    let mut state = with_a_slow_member();
    state.update(Err("it is\ngone".to_owned()));
    assert!(text(&mut state, 40, 10).starts_with("NO STATION, old figures: it is\\ngone\n"));
    state.update(Ok(figures(vec![group("g", 9000)], vec![group("g", 20)])));
    assert_eq!((&state.outage, Column::Sent.cell(&state.figures.groups[0])), (&None, "10".into()));
}

#[test]
fn numbers_round_into_the_next_unit() {
    let shown = [0.0, 0.4, 999.4, 999.6, 99_960.0, 2.5e9].map(units::amount);
    assert_eq!(shown, ["0", "0.4", "999", "1.0k", "100k", "2.5G"]);
}
