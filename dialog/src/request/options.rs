//! The `key=value` words of a request. Only lists of members and rules allocate.

use std::fmt::Display;
use std::time::Duration;

use humantime::DurationError;
use xamp::{MemberName, Qos, Rules, WhenFull};

use super::words::{Words, quote, split_option, to_name, to_number, unknown};
use super::{Joining, Keeping, Role, Sending};
use crate::{Confirm, ErrorCode, Refusal, Settings, parse_time};

const SEND_KEYS: &str = "to, acks, need, priority, delta, outside, call, reply";
/// More than any request has.
const MOST_KEYS: usize = 32;

pub(super) fn of_join<'a>(group: &'a str, words: &mut Words<'a>) -> Result<Joining<'a>, Refusal> {
    let mut joining = Joining { group, ..Joining::default() };
    let keys = || format!("as, full, prefetch, state, {}", Rules::KEYS.join(", "));
    read(words, keys, |option| joining.set(option))?;
    Ok(joining)
}

#[inline]
pub(super) fn of_send(qos: Qos, words: &mut Words<'_>) -> Result<Sending, Refusal> {
    let mut sending = Sending { options: qos.into(), role: Role::Member, snapshot: None };
    if !words.0.trim_ascii_start().is_empty() || qos == Qos::Delta {
        read(words, || SEND_KEYS, |option| sending.set(option))?;
        sending.options.check()?;
    }
    Ok(sending)
}

pub(super) fn of_open<'a>(
    group: &'a str,
    qos: Qos,
    words: &mut Words<'a>,
) -> Result<(Joining<'a>, Sending), Refusal> {
    let mut joining = Joining { group, ..Joining::default() };
    let mut sending = Sending { options: qos.into(), role: Role::Member, snapshot: None };
    let keys = || format!("{SEND_KEYS}, as, full, {}", Rules::KEYS.join(", "));
    read(words, keys, |option| Ok(sending.set(option)? || joining.set(option)?))?;
    if joining.prefetch.is_some() {
        let text = "prefetch is an option of JOIN, not of OPEN: a device cannot say CONSUMED";
        return Err(Refusal::new(ErrorCode::BadOption, text));
    }
    if joining.keeping.is_some() {
        let text = "state is an option of JOIN, not of OPEN: a device cannot say GIVE";
        return Err(Refusal::new(ErrorCode::BadOption, text));
    }
    sending.options.check()?;
    Ok((joining, sending))
}

pub(super) fn of_set(words: &mut Words<'_>) -> Result<Settings, Refusal> {
    let mut settings = Settings::new();
    let set = |option: Pair<'_>| {
        settings = match option.key {
            b"confirm" => settings
                .confirm(option.one_of([("all", Confirm::All), ("errors", Confirm::Errors)])?),
            b"stations" => settings.stations(option.one_of([("on", true), ("off", false)])?),
            _ => return Ok(false),
        };
        Ok(true)
    };
    read(words, || "confirm, stations", set)?;
    (settings != Settings::new())
        .then_some(settings)
        .ok_or_else(|| Refusal::syntax("the setting is missing"))
}

/// Hands each of the remaining words to `set`, which returns whether it knows the key.
pub(super) fn read<'a, Keys: Display>(
    words: &mut Words<'a>,
    known_keys: impl Fn() -> Keys,
    mut set: impl FnMut(Pair<'a>) -> Result<bool, Refusal>,
) -> Result<(), Refusal> {
    let mut seen: [&[u8]; MOST_KEYS] = Default::default();
    for (index, word) in words.take(MOST_KEYS).enumerate() {
        let (key, value) = split_option(word);
        if seen[..index].contains(&key) {
            return Err(Refusal::syntax(format!("{} repeats an option", quote(word))));
        }
        seen[index] = key;
        if !set(Pair { word, key, value })? {
            let cure = format!("use key=value with one of {}", known_keys());
            return Err(unknown("option", word, &cure));
        }
    }
    Ok(())
}

impl<'a> Joining<'a> {
    fn set(&mut self, option: Pair<'a>) -> Result<bool, Refusal> {
        match option.key {
            b"as" => self.name = Some(to_name("member", option.value)?),
            b"full" => {
                self.when_full =
                    option.one_of([("block", WhenFull::Block), ("reject", WhenFull::Reject)])?;
            }
            b"prefetch" => self.prefetch = Some(option.number("of messages, at least 1")?),
            b"state" => {
                self.keeping = Some(option.one_of([
                    ("yes", Keeping::Yes),
                    ("copy", Keeping::Copy),
                    ("force", Keeping::Force),
                ])?);
            }
            key => {
                let Some(rule) = Rules::KEYS.iter().find(|rule| rule.as_bytes() == key) else {
                    return Ok(false);
                };
                let rules = self.rules.get_or_insert_default();
                rules.set(rule, option.text()?).map_err(|why| option.bad(why))?;
            }
        }
        Ok(true)
    }
}

impl Sending {
    fn set(&mut self, option: Pair<'_>) -> Result<bool, Refusal> {
        let options = self.options.clone();
        match option.key {
            b"to" => self.options = options.to(option.members()?),
            b"need" => self.options = options.need(option.members()?),
            b"acks" => self.options = options.acks(option.number("of members")?),
            b"priority" => self.options = options.priority(option.number("from 0 to 255")?),
            b"delta" => self.options = options.delta(option.time()?),
            b"call" => self.options = options.call(option.number("from 1 to 2^53")?),
            b"reply" => self.options = options.reply(option.number("from 1 to 2^53")?),
            b"outside" => {
                self.role = option.one_of([("yes", Role::Outsider), ("no", Role::Member)])?
            }
            _ => return Ok(false),
        }
        Ok(true)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Pair<'a> {
    word: &'a [u8],
    pub(super) key: &'a [u8],
    pub(super) value: &'a [u8],
}

impl<'a> Pair<'a> {
    pub(super) fn text(self) -> Result<&'a str, Refusal> {
        str::from_utf8(self.value).map_err(|_| self.bad("it is not UTF-8"))
    }

    pub(super) fn number<T: std::str::FromStr>(self, kind: &str) -> Result<T, Refusal> {
        to_number(self.value).ok_or_else(|| self.bad(format_args!("give a whole number {kind}")))
    }

    pub(super) fn one_of<T, const N: usize>(self, choices: [(&str, T); N]) -> Result<T, Refusal> {
        let words = choices.each_ref().map(|choice| choice.0);
        let chosen = choices.into_iter().find(|(word, _)| word.as_bytes() == self.value);
        Ok(chosen.ok_or_else(|| self.bad(format_args!("use {}", words.join(" or "))))?.1)
    }

    fn members(self) -> Result<Vec<MemberName>, Refusal> {
        self.text()?.split(',').map(|name| name.parse().map_err(|why| self.bad(why))).collect()
    }

    fn time(self) -> Result<Duration, Refusal> {
        let text = self.text()?;
        match parse_time(text) {
            Ok(time) => Ok(time),
            // A fraction overflows by being finer than a nanosecond.
            Err(DurationError::NumberOverflow) if !text.contains('.') => Ok(Duration::MAX),
            Err(_) => Err(self.bad("give a time from 0s to 60s with its unit, as in 20ms or 1.5s")),
        }
    }

    pub(super) fn bad(self, why: impl Display) -> Refusal {
        Refusal::syntax(format!("bad option {}: {why}", quote(self.word)))
    }
}
