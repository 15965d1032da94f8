use super::*;
use crate::harness::outcomes;
use crate::limits::connect_as;
use crate::resources::in_own_process;

#[test]
fn without_a_directory_each_request_says_what_to_do() {
    let requests = "REGISTER g scope=/\nUNREGISTER g\nRESOLVE g\nWATCH g scope=/\n\
                    UNWATCH g scope=/\nDIRECTORY\n";
    let node = Node::alone();
    let lines = node.say(requests).finish();
    assert_eq!(outcomes(&lines, 1), ["no-directory"; 6]);
    assert!(lines.iter().all(|line| line.contains("--directory")), "{lines:?}");
    assert!(node.status()["directory"].is_null());
}

#[test]
fn a_bad_request_is_told_what_is_wrong() {
    let many = |count| String::from_iter((0..count).map(|it| format!(" k{it}=v")));
    let node = Node::alone();
    for (request, code, text) in [
        ("REGISTER g", "syntax", "the scope is missing"),
        ("WATCH g scope=eu", "syntax", "starts with a slash"),
        ("RESOLVE g /eu", "syntax", "unknown option"),
        ("RESOLVE g scope=/ scope=/", "syntax", "repeats"),
        ("UNREGISTER g port=1", "syntax", "scope, as"),
        ("DIRECTORY /eu", "syntax", "a word too many"),
        ("REGISTER g scope=/ port", "syntax", "unknown option"),
        ("REGISTER g scope=/ domain=/us", "syntax", "cannot be an attribute's key"),
        ("REGISTER g scope=/ mail=a@b", "syntax", "cannot hold '@'"),
        ("REGISTER g scope=/ k=\u{1b}", "syntax", r"cannot hold '\u{1b}'"),
        ("REGISTER g scope=/ agreed=yes expect=0", "syntax", "from 1"),
        ("REGISTER g scope=/ partition=wait", "bad-option", "agreed=yes"),
        (&format!("REGISTER g scope=/{}", many(17)), "too-large", "16 attributes"),
        (&format!("REGISTER g scope=/ as=a agreed=yes new=yes{}", many(16)), "no-directory", ""),
    ] {
        let line = node.say(format!("{request}\n")).line();
        assert!(line.starts_with(&format!("ERR 1 {code} ")) && line.contains(text), "{line}");
    }
}

#[test]
fn pipelined_requests_take_effect_in_order_and_are_answered_after_a_half_close() {
    let node = in_europe("order");
    let round = "REGISTER order scope=/ as=a\nRESOLVE order scope=/\nUNREGISTER order\n\
                 RESOLVE order scope=/\n";
    let lines = node.say(round.repeat(20)).finish();
    let expected = (0..20).flat_map(|round| {
        let entry = "a@order@domain=/eu";
        let texts = [
            &format!(" member={entry}"),
            &format!(" members={entry} reach=/"),
            "",
            " members= reach=/",
        ];
        Vec::from_iter((4 * round + 1..).zip(texts).map(|(number, it)| format!("OK {number}{it}")))
    });
    assert_eq!(lines, Vec::from_iter(expected));
}

#[test]
fn a_registration_does_not_see_an_earlier_one_that_is_then_refused() {
    let (node, far) = (in_europe("second"), at_root("first"));
    let mut founder = far.say("");
    succeed(&mut founder, "REGISTER second scope=/ agreed=yes\n");
    for (terms, code) in [("new=yes", "name-taken"), ("partition=leave", "conflict")] {
        let request = "REGISTER second scope=/ as=a agreed=yes";
        let lines = node.say(format!("{request} {terms}\n{request}\n")).finish();
        assert_eq!(outcomes(&lines, 1), [code, "OK"]);
    }
}

#[test]
fn unregistering_picks_by_scope_and_name_among_a_connections_own_members() {
    let node = in_europe("pick");
    let mut other = node.say("REGISTER pick scope=/ as=z\n");
    other.line();
    let mut raw = node.say("");
    let members = ["/ as=a", "/ as=b", "/eu as=a", "/eu as=b", "/eu as=c"];
    succeed(&mut raw, &members.map(|it| format!("REGISTER pick scope={it}\n")).concat());
    let names = || {
        let members = node.client().resolve("pick", None).unwrap().members;
        Vec::from_iter(members.iter().map(|it| format!("{}{}", it.name(), it.scope().unwrap())))
            .join(" ")
    };
    for (options, rest) in [("as=a", "b/eu c/eu b/ z/"), ("scope=/eu", "b/ z/"), ("", "z/")] {
        succeed(&mut raw, &format!("UNREGISTER pick {options}\n"));
        assert_eq!(names(), rest);
    }
    raw.say("UNREGISTER pick as=z\n");
    assert!(raw.line().starts_with("ERR 9 not-member "));
    assert_eq!(node.status()["members"], 1);
}

#[test]
fn a_request_that_waits_for_a_server_holds_up_no_other_and_ends_when_the_station_stops() {
    let (node, _listener) = unanswered();
    let mut raw = node.say("REGISTER g scope=/\nRESOLVE g scope=/\nDIRECTORY\nJOIN g\n");
    assert!(raw.line().starts_with("VIEW g "));
    assert_eq!(raw.line(), "OK 4");
    assert_eq!(node.status()["directory"]["linked"], false);
    node.stopper.stop();
    assert_eq!(outcomes(&raw.rest(), 1), ["stopping"; 3]);
}

#[test]
fn no_line_of_the_directory_stands_among_a_devices() {
    let node = in_europe("device");
    let requests =
        "WATCH device scope=/\nUNWATCH device scope=/\nRESOLVE device\nOPEN g atomic\nhi\n";
    let lines = node.say(requests).finish();
    assert_eq!(lines[1..], ["OK 1", "OK 2", "OK 3 members= reach=/", "hi"]);
    let lines =
        node.say("WATCH device scope=/\nWATCH device scope=/\nOPEN g atomic\nhi\n").finish();
    assert_eq!(outcomes(&lines, 1), ["OK", "already-member", "already-member"]);
}

#[test]
fn members_and_watches_count_against_the_limit_on_members() {
    let node = linked_to(*ROOT, "limit", |server| server.max_members(2));
    let mut raw = node.say("REGISTER limit scope=/\nWATCH limit scope=/\nREGISTER limit scope=/\n");
    assert!(raw.line().starts_with("ERR 3 busy "));
    raw.skip_to("OK 2");
    succeed(&mut raw, "UNWATCH limit scope=/\n");
    raw.say("REGISTER limit scope=/us\n");
    assert!(raw.line().starts_with("ERR 5 out-of-scope "));
    succeed(&mut raw, "JOIN g\n");
    drop(raw);
    until("the members to go", || node.status()["members"] == 0);
}

#[test]
fn one_user_has_only_half_of_the_stations_groups() {
    if !nix::unistd::geteuid().is_root() {
        return xamp_lab::skip("only root can act as another user");
    }
    in_own_process(|| {
        let node = at_root("share");
        let mut ann = connect_as(&node, 1001);
        succeed(&mut ann, &String::from_iter((0..8192).map(|it| format!("WATCH g{it} scope=/\n"))));
        ann.say("REGISTER g scope=/\n");
        assert!(ann.line().starts_with("ERR 8193 busy user 1001 has 8192 registrations"));
        succeed(&mut connect_as(&node, 1002), "REGISTER g scope=/\n");
        succeed(&mut ann, "UNWATCH g0 scope=/\n");
        succeed(&mut ann, "REGISTER g scope=/\n");
    });
}
