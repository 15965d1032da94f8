//! The checker passes right histories, and names the rule that each wrong one breaks.

mod addressing;
mod causal;
mod delta;
mod messages;
mod outside;
mod priorities;
mod quorums;
mod rules;
mod views;

use xamp::{MemberName, Rules, SendOptions};
use xamp_sim::{
    Digest, Entry, Faults, History, Marks, MemberLog, Outcome, Rule, Timing, ViewRecord,
};

/// Writes a history. Members are single letters, each on a station of its own.
struct Story(History);

fn full_name(letter: char) -> String {
    format!("{letter}@{letter}")
}

fn names(members: &str) -> Vec<MemberName> {
    members.chars().map(|it| full_name(it).parse().unwrap()).collect()
}

impl Story {
    /// Members a, b and c in view 1.
    fn new() -> Self {
        let members = "abcd".chars().map(|it| MemberLog::new("g", full_name(it))).collect();
        let mut story = Self(History { members, ..History::default() });
        story.view(1, "abc");
        story
    }

    fn expecting() -> Self {
        let mut story = Self::new();
        story.0.expect = true;
        story
    }

    /// With `expect`, in a group whose founder, a, asked for `rules`.
    fn ruled(rules: &str) -> Self {
        let (mut story, rules) = (Self::expecting(), rules.parse::<Rules>().unwrap());
        story.edit("abc", |view| view.rules = rules.clone());
        story.log('a').asked = Some(rules);
        story
    }

    fn log(&mut self, who: char) -> &mut MemberLog {
        let mut logs = self.0.members.iter_mut().rev();
        logs.find(|log| log.name == full_name(who)).unwrap()
    }

    /// All of `members` install a truthful primary view.
    fn view(&mut self, number: u64, members: &str) -> &mut Self {
        let names: Vec<_> = members.chars().map(full_name).collect();
        let before: Vec<_> =
            members.chars().map(|it| self.log(it).views().next_back().cloned()).collect();
        let those = |test: &dyn Fn(usize) -> bool| -> Vec<String> {
            (0..names.len()).filter(|&it| test(it)).map(|it| names[it].clone()).collect()
        };
        for (who, previous) in members.chars().zip(&before) {
            let mut view = ViewRecord {
                id: format!("{number}.{members}"),
                number,
                primary: true,
                starts_history: before.iter().all(Option::is_none),
                rules: self.log('a').asked.clone().unwrap_or_default(),
                members: names.clone(),
                joined: those(&|it| before[it].is_none()),
                ..ViewRecord::default()
            };
            if let Some(previous) = previous {
                view.joined = those(&|it| !previous.members.contains(&names[it]));
                view.came_along =
                    those(&|it| before[it].as_ref().is_some_and(|view| view.id == previous.id));
                view.failed = previous.members.clone();
                view.failed.retain(|name| !names.contains(name));
            }
            self.then(who, Entry::View(Box::new(view)));
        }
        self
    }

    /// Changes the latest view of each of `members`.
    fn edit(&mut self, members: &str, change: impl Fn(&mut ViewRecord)) -> &mut Self {
        for who in members.chars() {
            let latest = self.log(who).events.iter_mut().rev().find_map(|entry| match entry {
                Entry::View(view) => Some(view),
                _ => None,
            });
            change(latest.unwrap());
        }
        self
    }

    fn minority(&mut self, number: u64, members: &str) -> &mut Self {
        self.view(number, members).edit(members, |view| view.primary = false)
    }

    fn send(&mut self, who: char, options: impl Into<SendOptions>, text: &str) -> &mut Self {
        let tick = self.next_tick();
        self.log(who).record_send(options, text.as_bytes());
        self.log(who).sends.last_mut().unwrap().tick = tick;
        self
    }

    fn deliver(&mut self, members: &str, text: &str) -> &mut Self {
        self.deliver_as(members, text, |_| {})
    }

    /// Delivers a message with truthful marks, but for a `change`.
    fn deliver_as(&mut self, members: &str, text: &str, change: impl Fn(&mut Marks)) -> &mut Self {
        let payload = Digest::of(text.as_bytes());
        let mut logs = self.0.members.iter();
        let sent =
            logs.find_map(|log| Some((log, log.sends.iter().find(|it| it.payload == payload)?)));
        let (log, send) = sent.unwrap();
        let timing = |delta| Box::new(Timing { delta, ..Timing::default() });
        let mut marks = Marks {
            priority: send.options.given_priority(),
            from_outside: log.outside,
            timing: send.options.given_delta().map(timing),
        };
        change(&mut marks);
        let entry = Entry::Delivery { sender: log.name.clone(), qos: send.qos, payload, marks };
        members.chars().for_each(|who| _ = self.then(who, entry.clone()));
        self
    }

    fn confirm(&mut self, who: char, request: u64, outcome: Outcome) -> &mut Self {
        self.then(who, Entry::Confirmation { request, outcome })
    }

    fn then(&mut self, who: char, entry: Entry) -> &mut Self {
        let tick = self.next_tick();
        self.log(who).events.push(entry);
        self.log(who).ticks.push(tick);
        self
    }

    fn next_tick(&self) -> u64 {
        self.0.members.iter().map(|log| log.events.len() + log.sends.len()).sum::<usize>() as u64
            + 1
    }

    fn mark(&mut self, who: char, change: impl Fn(&mut MemberLog)) -> &mut Self {
        change(self.log(who));
        self
    }

    fn crash(&mut self, who: char) -> &mut Self {
        self.mark(who, |log| (log.crashed, log.read_all_before_crash) = (true, true))
    }

    fn faults(&mut self, faults: Faults) -> &mut Self {
        self.0.faults = faults;
        self
    }

    fn settle(&mut self) -> &mut Self {
        self.0.members.retain(|log| !log.events.is_empty());
        self.0.settled = true;
        self
    }

    #[track_caller]
    fn is_right(&mut self) -> &mut Self {
        assert_eq!(self.0.check(), []);
        self
    }

    #[track_caller]
    fn breaks(&self, rule: Rule) {
        let violations = self.0.check();
        assert!(violations.iter().any(|it| it.rule == rule), "no {rule:?} in {violations:#?}");
    }
}
