//! Collects the replies to one call.

use std::collections::BTreeSet;
use std::mem;
use std::time::Instant;

use xamp_dialog::{Message, View};

use crate::event::{Event, List};

pub(super) struct Call {
    pub(super) request: u64,
    pub(super) group: String,
    pub(super) deadline: Option<Instant>,
    /// It is 0 for all.
    wanted: usize,
    /// Without `to`, it is known only when the call is delivered here, which tells its view.
    awaited: Option<BTreeSet<String>>,
    /// Who has gone and not come back. Until the call is confirmed or delivered here, a view may be
    /// older than the call, and tell of an earlier member of the same name.
    gone: BTreeSet<String>,
    is_sent: bool,
    replies: Vec<Event>,
    failed: Vec<String>,
}

impl Call {
    pub(super) fn new(
        request: u64,
        group: &str,
        to: Option<&str>,
        wanted: usize,
        deadline: Option<Instant>,
    ) -> Self {
        let awaited = to.map(|to| to.split(',').map(str::to_owned).collect());
        let (group, (gone, is_sent, replies, failed)) = (group.to_owned(), Default::default());
        Self { request, group, deadline, wanted, awaited, gone, is_sent, replies, failed }
    }

    pub(super) fn delivered(&mut self, caller: &str, members: &str) {
        if self.awaited.is_none() {
            let others = members.split(',').filter(|&name| name != caller && !self.has_reply(name));
            self.awaited = Some(others.map(str::to_owned).collect());
        }
        self.note_sent();
    }

    pub(super) fn note_sent(&mut self) {
        let gone = mem::take(&mut self.gone);
        if let Some(awaited) = &mut self.awaited {
            self.failed.extend(gone.iter().filter_map(|member| awaited.take(member)));
            self.is_sent = true;
        }
    }

    pub(super) fn replied(&mut self, reply: &Message<'_>) {
        let counts = match &mut self.awaited {
            Some(awaited) => awaited.remove(reply.sender),
            None => !self.has_reply(reply.sender),
        };
        if counts {
            self.replies.push(Event::message(reply));
        }
    }

    pub(super) fn view_changed(&mut self, view: &View<'_>) {
        self.gone.extend(view.left.iter().chain(view.failed.iter()).map(str::to_owned));
        if self.is_sent {
            self.note_sent();
        } else {
            view.members.iter().for_each(|member| _ = self.gone.remove(member));
        }
    }

    /// The code and the text of its confirmation, once no reply can change them.
    pub(super) fn verdict(&self) -> Option<(&'static str, &'static str)> {
        let (replies, awaited) = (self.replies.len(), self.awaited.as_ref().map(BTreeSet::len));
        if self.wanted == 0 {
            (awaited == Some(0)).then_some(("", ""))
        } else if replies >= self.wanted {
            Some(("", ""))
        } else {
            (replies + awaited? < self.wanted)
                .then_some(("too-few", "too few members are left to reply"))
        }
    }

    pub(super) fn end(self, code: &str, text: &str) -> Event {
        let mut event = Event::confirmation(self.request, code, text);
        let details = event.details.get_or_insert_default();
        details.replies = self.replies;
        details.lists = vec![
            (crate::XAMP_FAILED, List::new(self.failed.iter().map(String::as_str))),
            (crate::XAMP_SILENT, List::new(self.awaited.iter().flatten().map(String::as_str))),
        ];
        event
    }

    fn has_reply(&self, member: &str) -> bool {
        self.replies.iter().any(|reply| reply.member.as_bytes() == member.as_bytes())
    }
}
