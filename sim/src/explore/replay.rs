//! Runs one schedule again, with nothing remembered or merged, and tells its story.

use std::fmt;
use std::rc::Rc;

use xamp::engine::describe_frame;
use xamp_lse::Time;

use super::runner::{Direct, Runner, Sent};
use super::search::catching_panics;
use super::station::{Input, Station};
use super::step::Step;
use super::world::World;
use super::{Problem, Scenario};

struct Narrator<'a> {
    say: &'a mut dyn FnMut(fmt::Arguments<'_>),
    /// Whether to tell of arrivals and turns too, or only of faults, requests and events.
    tells_all: bool,
}

impl Scenario {
    /// Takes the steps that `schedule` names, and then makes the fair run. Tells `say` of each
    /// step, line by line, but of the fair run's arrivals and turns only if `verbose`.
    ///
    /// # Errors
    ///
    /// The problem that the schedule runs into, or the first word that is not a possible step.
    pub fn replay(
        &self,
        schedule: &str,
        verbose: bool,
        mut say: impl FnMut(fmt::Arguments<'_>),
    ) -> Result<(), String> {
        let narrator = &mut Narrator { say: &mut say, tells_all: true };
        catching_panics(|| {
            let (mut world, mut choices) = (World::new(self)?, Vec::new());
            for word in schedule.split_whitespace() {
                world.choices(&mut choices)?;
                world.take(choose(word, &choices)?, narrator)?;
                world.judge(false)?;
            }
            narrator.tells_all = verbose;
            (narrator.say)(format_args!("{} the fair run begins", world.now));
            world.recover(narrator)?;
            world.reunite(narrator)
        })
    }

    /// The shortest beginning of `schedule` whose replay fails, and how.
    pub(super) fn shorten(&self, schedule: &str) -> Option<(Problem, String)> {
        let words = Vec::from_iter(schedule.split_whitespace());
        (0..=words.len()).find_map(|length| {
            let beginning = words[..length].join(" ");
            let problem = self.replay(&beginning, false, |_| {}).err()?;
            (!problem.starts_with("Schedule:")).then_some((problem, beginning))
        })
    }
}

fn choose(word: &str, choices: &[Step]) -> Result<Step, Problem> {
    choices.iter().copied().find(|step| step.to_string() == word).ok_or_else(|| {
        let words = Vec::from_iter(choices.iter().map(Step::to_string)).join(" ");
        format!("Schedule: {word:?} is not possible at that point; these are: {words}")
    })
}

impl Runner for Narrator<'_> {
    fn run(&mut self, station: &mut Rc<Station>, now: Time, input: Input) -> Sent {
        let before = station.programs.logs.clone();
        let sent = Direct.run(station, now, input);
        for (index, log) in station.programs.logs.members.iter().enumerate() {
            let (sends, events) =
                before.members.get(index).map_or((0, 0), |it| (it.sends.len(), it.events.len()));
            for send in &log.sends[sends..] {
                (self.say)(format_args!(
                    "{now}     {} sends {} {}",
                    log.name, send.options, send.payload
                ));
            }
            for event in &log.events[events..] {
                (self.say)(format_args!("{now}     {} {event}", log.name));
            }
        }
        sent
    }

    fn announce(&mut self, world: &World, step: Step) {
        let flight = match step {
            Step::Wait => return,
            _ if !(self.tells_all || step.is_fault()) => return,
            Step::Frame(link, _) => Some(&world.flights[world.oldest_on(link)]),
            Step::Late(index) => Some(&world.stragglers[index]),
            _ => None,
        };
        match flight.map(|flight| describe_frame(&flight.frame.bytes)) {
            Some(frame) => (self.say)(format_args!("{} {step}  {frame}", world.now)),
            None => (self.say)(format_args!("{} {step}", world.now)),
        }
    }
}
