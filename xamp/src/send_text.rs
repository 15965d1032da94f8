use std::fmt;

use crate::SendOptions;

impl fmt::Display for SendOptions {
    /// The quality of service and the options as on the socket, such as `at-least acks=2`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.qos.name())?;
        for (key, names) in [(" to=", self.recipients()), (" need=", self.needed())] {
            let Some(names) = names else { continue };
            f.write_str(key)?;
            for (index, name) in names.iter().enumerate() {
                write!(f, "{}{name}", if index == 0 { "" } else { "," })?;
            }
        }
        self.acks.map_or(Ok(()), |acks| write!(f, " acks={acks}"))?;
        self.priority.map_or(Ok(()), |priority| write!(f, " priority={priority}"))?;
        self.delta.map_or(Ok(()), |delta| write!(f, " delta={}ns", delta.as_nanos()))?;
        self.tag.spell(f)
    }
}
