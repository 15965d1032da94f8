//! A group's rules on the wire.

use xamp_lse::{Malformed, Put, Reader};

use crate::limits::MAX_VIEW_MEMBERS;
use crate::{Condition, MAX_REQUIRED_MEMBERS, Partition, Rules};

const PARTITIONS: [Partition; 3] = [Partition::Wait, Partition::Continue, Partition::Leave];

impl Rules {
    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        out.put_count(PARTITIONS.iter().take_while(|&&it| it != self.partition()).count());
        for condition in [self.survive(), self.merge()] {
            out.put_count(condition.size());
            out.put_list(&Vec::from_iter(condition.required()), |out, name| {
                let mut parts = name.split('@');
                out.put_name(parts.next().unwrap_or(name));
                out.put_option(parts.next(), Put::put_name);
            });
        }
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let partition = PARTITIONS[reader.count(PARTITIONS.len() - 1)?];
        let (survive, merge) = (read_condition(reader)?, read_condition(reader)?);
        Ok(Self::new().with_partition(partition).with_survive(survive).with_merge(merge))
    }
}

fn read_condition(reader: &mut Reader<'_>) -> Result<Condition, Malformed> {
    let size = reader.count(MAX_VIEW_MEMBERS)?;
    let required = reader.list(MAX_REQUIRED_MEMBERS, |reader| {
        let (member, station) = (reader.name()?, reader.option(Reader::name)?);
        Ok(station.map_or(member.to_owned(), |station| format!("{member}@{station}")))
    })?;
    let require = |sized| required.iter().map(String::as_str).try_fold(sized, Condition::requiring);
    Condition::new().at_least(size).and_then(require).map_err(|_| Malformed("a rule is not valid"))
}
