//! What each of a group's rules does when a station is cut off, and when it is back.

use xamp_lab::{Lab, lab_or_skip};

use crate::support::{Program, Site, cluster, until};

#[test]
fn each_group_meets_one_partition_by_its_own_rules() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let (sites, _stations) = cluster(&lab, ["--expect 3"; 3]);
    // The second member, which is to be cut off, takes the rules from the first.
    let pair = |group: &str, rules: &str| {
        let inside = sites[0].join(&format!("{group} --as in {rules}"));
        (inside, sites[2].join(&format!("{group} --as out")))
    };
    let mut waits = pair("waits", "");
    let mut continues = pair("continues", "--partition continue");
    let mut leaves = pair("leaves", "--partition leave");
    let mut needs = pair("needs", "--survive-with in");
    let apart = pair("apart", "--merge-size 2");
    sites[1].run("join waits --partition leave").fails(1, ["partition=wait", "(conflict)"]);

    lab.host(2).set_plugged(false).unwrap();
    for (inside, _) in [&mut waits, &mut continues, &mut leaves, &mut needs] {
        inside.await_stderr("failed: out@s3");
        inside.write("inside\n").await_stdout("inside\n");
    }
    waits.1.await_stderr("atomic messages are refused");
    waits.1.write("outside\n").await_stderr("(not-primary)");
    continues.1.await_stderr("a history of its own");
    continues.1.write("outside\n").await_stdout("outside\n");
    for (outside, why) in [(&mut leaves.1, "outside the primary"), (&mut needs.1, "survive rule")] {
        assert_eq!(outside.wait(), Some(1));
        assert!(outside.stderr().contains(why));
    }

    lab.host(2).set_plugged(true).unwrap();
    for (inside, outside) in [&mut waits, &mut continues] {
        outside.await_stderr("behind: out@s3");
        outside.write("together\n");
        until("the merged group", || inside.stdout() == "inside\ntogether\n");
    }
    apart.1.await_stderr("kept apart by the merge rule");
    assert!(sites[2].run("status").succeeds().stdout().contains("merge-size=2; kept apart"));
}

#[test]
fn a_bad_rule_is_a_usage_error() {
    let join = |flags| Program::start(&mut Site::new().xamp(&format!("join g {flags}")));
    join("--partition maybe").fails(2, ["--partition", "wait, continue or leave"]);
    join("--survive-size 0").fails(2, ["--survive-size", "a number from 1"]);
}
