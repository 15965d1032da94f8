use super::*;

#[test]
fn members_leave_and_watches_end_with_their_connection_or_their_station() {
    let (mut node, far) = (in_europe("ending"), at_root("ending"));
    let mut watcher = far.say("WATCH ending scope=/\n");
    watcher.skip_to("OK 1");
    let mut enter = |name: &str| {
        let mut raw = node.say("");
        succeed(&mut raw, &format!("REGISTER ending scope=/ as={name}\nWATCH other scope=/\n"));
        assert_eq!(
            watcher.line(),
            format!("CHANGE ending scope=/ joined={name}@ending@domain=/eu")
        );
        raw
    };
    let [closed, half_closed, mut last] = ["a", "b", "c"].map(&mut enter);

    drop(closed);
    assert_eq!(watcher.line(), "CHANGE ending scope=/ left=a@ending@domain=/eu");
    assert_eq!(half_closed.finish(), [""; 0]);
    assert_eq!(watcher.line(), "CHANGE ending scope=/ left=b@ending@domain=/eu");
    let link = &node.status()["directory"];
    assert!(link["members"] == 1 && link["watches"] == 1 && link["domain"] == "/eu", "{link}");

    node.stopper.stop();
    let told = [
        "UNREGISTERED ending scope=/ as=c reason=stopping",
        "UNWATCHED other scope=/ reason=stopping",
    ];
    assert_eq!(last.rest(), told);
    node.wait_for_end();
    assert_eq!(watcher.line(), "CHANGE ending scope=/ left=c@ending@domain=/eu");
}
