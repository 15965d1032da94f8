//! A program at one site that watches the group and resolves it, and prints as the commands do.

use xamp_dialog::directory::{Event, Member, ParentLink, Roster};
use xamp_dialog::{Client, ClientError, Incoming, Reader, Writer};

use super::verdict::News;
use super::{CAST, GROUP, ROOT, SITES};
use crate::client::directory::{tree, watch};
use crate::demo::tell;
use crate::exit::Stop;

pub(super) struct Witness {
    site: usize,
    writer: Writer,
    reader: Reader,
    asker: Client,
    roster: Roster,
    pub(super) news: Vec<News>,
}

impl Witness {
    pub(super) fn new(site: usize, watcher: Client, asker: Client) -> Self {
        let (writer, reader) = watcher.split();
        Self { site, writer, reader, asker, roster: Roster::new(GROUP, ROOT), news: Vec::new() }
    }

    pub(super) fn watch(&mut self) -> Result<(), Stop> {
        let request = self.writer.watch(GROUP, ROOT)?;
        self.writer.flush()?;
        self.reader.wait(request)?;
        self.read()
    }

    /// Prints what the watch has said, and waits for no more.
    pub(super) fn read(&mut self) -> Result<(), Stop> {
        loop {
            let incoming = match self.reader.try_receive() {
                Err(ClientError::TimedOut) => return Ok(()),
                incoming => incoming?.ok_or(ClientError::Closed)?,
            };
            let Incoming::Directory { event, .. } = &incoming else { continue };
            let dropped = watch::dropped_by(event, &self.roster);
            for line in watch::describe(GROUP, ROOT, event, &dropped).lines() {
                tell(format_args!("   {:>7} | {line}", SITES[self.site]))?;
            }
            self.roster.apply(&incoming);
            match *event {
                Event::Members { .. } => self.news.push(News::List),
                Event::Change { joined, left, failed, .. } => {
                    self.news.extend(left.iter().chain(failed.iter()).map(|_| News::Gone));
                    self.news.extend(joined.iter().map(|_| News::Joined));
                }
                Event::FilterIn { domain, .. } => self.news.push(News::FilterIn(domain.into())),
                Event::FilterOut { domain, .. } => self.news.push(News::FilterOut(domain.into())),
                _ => return Err(Stop::failed("the demo's watch has ended early")),
            }
        }
    }

    /// Whether the watch and a fresh resolve both have exactly the members in reach.
    pub(super) fn is_right(&mut self, is_cut: bool) -> Result<bool, Stop> {
        self.read()?;
        let in_reach = CAST.into_iter().filter(|it| !is_cut || it.2 == self.site);
        let mut expected = Vec::from_iter(in_reach.map(|it| (SITES[it.2], it.0, it.1)));
        expected.sort();
        let is_expected = |members: &mut dyn Iterator<Item = &Member>| {
            members.map(|it| (it.domain(), it.station(), it.name())).eq(expected.iter().copied())
        };
        Ok(is_expected(&mut self.roster.iter())
            && is_expected(&mut self.asker.resolve(GROUP, Some(ROOT))?.members.iter()))
    }

    /// A station that has yet to find its server sees no tree at all.
    pub(super) fn sees_whole_tree(&mut self) -> bool {
        self.asker.directory().is_ok_and(|tree| {
            let linked =
                tree.domains.iter().filter(|it| it.parent == ParentLink::Linked && !it.lost);
            linked.map(|it| it.stations).sum::<u64>() == CAST.len() as u64
        })
    }

    pub(super) fn show_tree(&mut self) -> Result<(), Stop> {
        let rows = tree::draw(&self.asker.directory()?);
        rows.lines().try_for_each(|row| tell(format_args!("      {row}")))
    }
}
