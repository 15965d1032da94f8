//! What `xamp join` prints, for a pipe, a person or a JSON reader.

use std::fmt::Write as _;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};

use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use xamp::{Partition, Qos};
use xamp_dialog::{Appointment, Incoming, Message, Names, Refusal, View};

use crate::exit;
use crate::text::{Escaped, Quoted};

const OUTPUT_BUFFER_BYTES: usize = 64 << 10;

pub(super) struct Printer {
    output: BufWriter<StdoutLock<'static>>,
    json: bool,
    on_terminal: bool,
}

impl Printer {
    pub(super) fn new(json: bool) -> Self {
        let output = BufWriter::with_capacity(OUTPUT_BUFFER_BYTES, io::stdout().lock());
        Self { output, json, on_terminal: io::stdout().is_terminal() }
    }

    pub(super) fn print(&mut self, incoming: &Incoming<'_>) -> io::Result<()> {
        if self.json {
            return write_json(&mut self.output, incoming);
        }
        match incoming {
            Incoming::Message(message @ Message { sender, payload, .. }) if self.on_terminal => {
                let (sender, notes) = (Escaped(sender.as_bytes()), notes_on(message));
                writeln!(self.output, "{sender}{notes}: {}", Escaped(payload))
            }
            Incoming::Message(message) => {
                self.output.write_all(message.payload)?;
                self.output.write_all(b"\n")
            }
            Incoming::View(view) => self.remark(describe(view)),
            Incoming::Confirmation { request, result: Err(refusal) } => {
                self.remark(format!("xamp: line {request}: {refusal}"))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }

    /// Keeps its place among the messages, should both outputs go to one file.
    fn remark(&mut self, line: String) -> io::Result<()> {
        self.flush()?;
        exit::say(line);
        Ok(())
    }
}

/// What is special about a message, in brackets.
fn notes_on(message: &Message<'_>) -> String {
    let notes = [
        message.from_outside.then(|| "from outside".to_owned()),
        message.call.map(|number| format!("call {number}")),
        message.reply.map(|number| format!("reply {number}")),
        (message.priority > 0).then(|| format!("priority {}", message.priority)),
        message
            .appointment
            .map(|it| format!("delta {:?}{}", it.delta, if it.late { ", late" } else { "" })),
    ];
    match Vec::from_iter(notes.into_iter().flatten()).join(", ") {
        none if none.is_empty() => none,
        notes => format!(" ({notes})"),
    }
}

fn describe(view: &View<'_>) -> String {
    let spaced = |names: Names<'_>| names.iter().collect::<Vec<_>>().join(" ");
    let mut line = format!("view {} of {}: {}", view.id, view.group, spaced(view.members));
    for (change, names) in [
        ("joined", view.joined),
        ("left", view.left),
        ("failed", view.failed),
        ("behind", view.behind),
    ] {
        if !names.is_empty() {
            _ = write!(line, "; {change}: {}", spaced(names));
        }
    }
    if view.apart {
        line += "; kept apart by the merge rule";
    }
    if !view.primary {
        line += match view.rules().partition() {
            Partition::Continue => "; not primary, so it goes on with a history of its own",
            _ => "; not primary, so atomic messages are refused",
        };
    } else if view.starts_history && !view.came_along.is_empty() {
        line += "; a new history starts";
    }
    line
}

fn write_json(output: &mut impl Write, incoming: &Incoming<'_>) -> io::Result<()> {
    match incoming {
        Incoming::Message(message @ Message { group, sender, qos, payload, .. }) => {
            let [group, sender, qos] = [group, sender, qos].map(|text| Quoted(text));
            write!(
                output,
                r#"{{"event":"message","group":{group},"sender":{sender},"qos":{qos},"#
            )?;
            if message.qos == Qos::Tight.name() {
                write!(output, r#""priority":{},"#, message.priority)?;
            }
            if let Some(Appointment { sent_nanoseconds, delta, late, .. }) = message.appointment {
                let delta = delta.as_nanos();
                write!(
                    output,
                    r#""sent_ns":{sent_nanoseconds},"delta_ns":{delta},"late":{late},"#
                )?;
            }
            if message.from_outside {
                output.write_all(br#""outside":true,"#)?;
            }
            for (key, number) in [("call", message.call), ("reply", message.reply)] {
                number.map_or(Ok(()), |number| write!(output, r#""{key}":{number},"#))?;
            }
            match str::from_utf8(payload) {
                Ok(text) => write!(output, r#""text":{}"#, Quoted(text))?,
                Err(_) => {
                    write!(output, r#""base64":"{}""#, Base64Display::new(payload, &STANDARD))?
                }
            }
        }
        Incoming::View(view) => {
            let (group, id) = (Quoted(view.group), Quoted(view.id));
            write!(output, r#"{{"event":"view","group":{group},"id":{id}"#)?;
            for (key, names) in [
                ("members", view.members),
                ("joined", view.joined),
                ("left", view.left),
                ("failed", view.failed),
                ("came_along", view.came_along),
                ("behind", view.behind),
            ] {
                let names: Vec<_> = names.iter().map(|name| Quoted(name).to_string()).collect();
                write!(output, r#","{key}":[{}]"#, names.join(","))?;
            }
            let View { primary, starts_history, apart, .. } = view;
            write!(output, r#","primary":{primary},"starts_history":{starts_history}"#)?;
            write!(output, r#","apart":{apart},"rules":{}"#, Quoted(&view.rules().to_string()))?;
        }
        Incoming::Confirmation { request, result } => {
            let ok = result.is_ok();
            write!(output, r#"{{"event":"confirmation","line":{request},"ok":{ok}"#)?;
            if let Err(Refusal { code, text, .. }) = result {
                write!(output, r#","code":"{code}","error":{}"#, Quoted(text))?;
            }
        }
        Incoming::Removed { group, reason } => {
            let (group, reason) = (Quoted(group), Quoted(reason));
            write!(output, r#"{{"event":"removed","group":{group},"reason":{reason}"#)?;
        }
        _ => return Ok(()),
    }
    output.write_all(b"}\n")
}
