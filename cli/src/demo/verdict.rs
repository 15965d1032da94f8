//! Whether the histories match.

use xamp_sim::{Digest, Faults, History, MemberLog};

use crate::exit::Stop;

/// Asks the simulator's checker, and then compares the deliveries outright.
pub(super) fn judge(members: Vec<MemberLog>) -> Result<&'static str, Stop> {
    // A busy machine can pause a station for long enough to split the cluster, which is no bug.
    let history = History { members, expect: true, faults: Faults::Splits, settled: true };
    if let Some(violation) = history.check().first() {
        return Err(Stop::Failed(format!(
            "a guarantee is broken; please report this: {violation}"
        )));
    }
    if !deliveries_match(&history.members) {
        return Err(Stop::failed(
            "the histories differ, because a running station was cut off for a while; \
             on a busy machine, try `xamp demo --suspect-after 2s`",
        ));
    }
    Ok("The histories match: the survivors' are equal, and begin with the dead member's.\n\
        The simulator's checker finds every guarantee kept.")
}

fn deliveries_match(logs: &[MemberLog]) -> bool {
    let deliveries = |log: &MemberLog| log.deliveries().collect::<Vec<Digest>>();
    let Some(whole) = logs.iter().find(|log| !log.crashed).map(deliveries) else { return false };
    logs.iter().all(|log| match log.crashed {
        true => whole.starts_with(&deliveries(log)),
        false => whole == deliveries(log),
    })
}

#[cfg(test)]
mod tests {
    use xamp::Qos;
    use xamp_sim::Entry;

    use super::*;

    fn log(messages: &str, crashed: bool) -> MemberLog {
        let delivery = |byte| Entry::Delivery {
            sender: "ann@s1".into(),
            qos: Qos::Atomic,
            payload: Digest::of(&[byte]),
            marks: Default::default(),
        };
        MemberLog {
            events: messages.bytes().map(delivery).collect(),
            crashed,
            ..MemberLog::default()
        }
    }

    #[test]
    fn only_the_dead_may_stop_early_and_nobody_may_differ() {
        assert!(deliveries_match(&[log("ab", true), log("abc", false), log("abc", false)]));
        assert!(!deliveries_match(&[log("ba", true), log("abc", false), log("abc", false)]));
        assert!(!deliveries_match(&[log("ab", true), log("abc", false), log("ab", false)]));
        assert!(!deliveries_match(&[log("abcd", true), log("abc", false), log("abc", false)]));
    }

    #[test]
    fn equal_histories_still_fail_if_the_checker_objects() {
        let never_sent = vec![log("a", false), log("a", false)];
        assert!(matches!(judge(never_sent), Err(Stop::Failed(text)) if text.contains("guarantee")));
    }
}
