use super::*;
use crate::harness::send;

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

#[test]
fn a_dead_client_is_unregistered_while_its_sends_wait() {
    let node = in_europe("stalled");
    let (_stuck, mut sender) = (node.member("as=stuck"), node.member("as=sender"));
    succeed(&mut sender, "REGISTER stalled scope=/eu\n");
    let mut own = Raw::new(sender.stream().try_clone().unwrap());
    let own = thread::spawn(move || own.rest());
    sender.say_until_pushed_back(send("atomic", &"x".repeat(1000)).as_bytes());
    until("the stall", || node.counter("socket_send_stalls") > 0);
    sender.stream().shutdown(std::net::Shutdown::Both).unwrap();
    own.join().unwrap();
    until("it to go", || node.client().resolve("stalled", None).unwrap().members.is_empty());
    until("its quota", || node.status()["members"] == 2);
    assert_eq!(node.status()["groups"][0]["members"].as_array().unwrap().len(), 2);
}

#[test]
fn a_dead_clients_device_does_not_wait_for_the_directory() {
    let (node, _listener) = unanswered();
    let mut reader = node.member("");
    drop(node.say("REGISTER g scope=/\nUNREGISTER g\nOPEN g atomic\nhi\n"));
    assert_eq!(reader.payload(), "hi");
}
