//! The members' histories side by side, around the crash, and a few figures for each.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::member::{Member, Step};

const LABEL_WIDTH: usize = 24;
const CELL_WIDTH: usize = 18;
const STEPS_BEFORE_CRASH: usize = 4;
const STEPS_AROUND_VIEW: usize = 2;

pub(super) fn draw(members: &[Member]) -> String {
    let row = |label: &str, cell: &dyn Fn(&Member) -> String| {
        let cells: String = members.iter().map(|it| format!("{:CELL_WIDTH$}", cell(it))).collect();
        format!("   {label:LABEL_WIDTH$}{}", cells).trim_end().to_owned() + "\n"
    };
    let counter = |name| move |member: &Member| member.status["counters"][name].to_string();
    let shared = members.iter().map(|member| member.steps.len()).min().unwrap_or(0);

    let mut table = row("place in the order", &|member| member.name().to_owned());
    table += &format!("   {}\n", "-".repeat(LABEL_WIDTH + CELL_WIDTH * members.len() - 3));
    let mut previous = None;
    for place in places_to_show(members, shared) {
        if previous.replace(place).is_some_and(|previous| previous + 1 < place) {
            table += "   ...\n";
        }
        table += &row(&(place + 1).to_string(), &|member| match member.steps.get(place) {
            Some(Step::Message(text)) => text.clone(),
            Some(Step::View(members)) => format!("VIEW {members}"),
            None if place == member.steps.len() => "(dead)".to_owned(),
            None => String::new(),
        });
    }
    table += "\n";
    table += &row("messages delivered", &|member| member.log.deliveries().count().to_string());
    table += &row("frames lost", &counter("fault_lost"));
    table += &row("frames retransmitted", &counter("frames_retransmitted"));
    table += &row(&format!("digest of first {shared}"), &|member| digest(&member.steps[..shared]));
    table += &row("digest of all", &|member| match member.is_alive() {
        true => digest(&member.steps),
        false => String::new(),
    });
    table
}

/// The end of the dead member's history, and the view that follows it.
fn places_to_show(members: &[Member], crash: usize) -> BTreeSet<usize> {
    let mut places: BTreeSet<_> = (crash.saturating_sub(STEPS_BEFORE_CRASH)..=crash).collect();
    let steps = members.iter().find(|member| member.is_alive()).map_or(&[][..], |it| &it.steps);
    if let Some(view) = steps.iter().rposition(|step| matches!(step, Step::View(_))) {
        places.extend(view.saturating_sub(STEPS_AROUND_VIEW)..=view + STEPS_AROUND_VIEW);
    }
    places
}

fn digest(steps: &[Step]) -> String {
    let mut hasher = DefaultHasher::new();
    steps.hash(&mut hasher);
    format!("{:012x}", hasher.finish() >> 16)
}
