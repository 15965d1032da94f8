//! The flags of `xamp join` and `xamp register` that ask for a group's rules.

use xamp::Rules;

use crate::exit::Stop;

#[derive(clap::Args)]
#[command(next_help_heading = "Rules (give one, and the group must have exactly these)")]
pub(super) struct RuleFlags {
    /// What members do outside the primary component [default: wait]
    #[arg(long, value_name = "wait|continue|leave")]
    partition: Option<String>,
    /// After a failure or a partition, a part with fewer members is removed
    #[arg(long, value_name = "N")]
    survive_size: Option<String>,
    /// After a failure or a partition, a part that lacks one of these members is removed
    #[arg(long, value_name = "MEMBER,...")]
    survive_with: Option<String>,
    /// A part that was cut off comes back only with at least this many members
    #[arg(long, value_name = "N")]
    merge_size: Option<String>,
    /// A part that was cut off comes back only with all of these members
    #[arg(long, value_name = "MEMBER,...")]
    merge_with: Option<String>,
}

impl RuleFlags {
    /// With no flag, the member takes whatever rules its group has.
    pub(super) fn gather(self) -> Result<Option<Rules>, Stop> {
        let mut rules = None::<Rules>;
        for (key, value) in [
            ("partition", self.partition),
            ("survive-size", self.survive_size),
            ("survive-with", self.survive_with),
            ("merge-size", self.merge_size),
            ("merge-with", self.merge_with),
        ] {
            let Some(value) = value else { continue };
            (rules.get_or_insert_default().set(key, &value))
                .map_err(|why| Stop::Usage(format!("bad --{key} {value:?}: {why}")))?;
        }
        Ok(rules)
    }
}
