use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;

use xamp::{Partition, Rules};
use xamp_dialog::directory::{Event, Member, ParentLink, Register, Roster};
use xamp_dialog::{AsyncClient, Client, ClientError, ErrorCode, Incoming};

use super::*;

#[test]
fn a_client_registers_resolves_and_follows_agreed_views() {
    let node = in_europe("typed");
    let (mut client, rules) = (node.client(), Rules::new().with_partition(Partition::Continue));
    let register = Register::new("typed", "/").attribute("port", 80).expect(1).rules(&rules);
    let request = client.register(register.must_be_new()).unwrap();
    let member = Member::parse(&client.wait(request).unwrap()).unwrap();
    assert_eq!((member.station(), member.attribute("port")), ("typed", Some("80")));
    let Some(Incoming::Directory {
        group: "typed", scope: "/", event: Event::Agreed(view), ..
    }) = client.receive().unwrap()
    else {
        panic!("no view");
    };
    assert_eq!((view.member, view.rules(), view.expect()), (member.name(), rules, Some(1)));
    assert!(
        view.primary
            && view.decided_by() == Some("/eu")
            && view.members.iter().eq([member.clone()])
    );

    let listing = client.resolve("typed", Some("/")).unwrap();
    assert_eq!((listing.members, listing.permanent), (vec![member], false));
    assert_eq!(client.resolve("clock", None).unwrap().permanent_scopes, ["/eu", "/"]);
    let tree = client.directory().unwrap();
    let domains = Vec::from_iter(tree.domains.iter().map(|it| (&*it.domain, it.parent)));
    assert_eq!(domains, [("/", ParentLink::None), ("/eu", ParentLink::Linked)]);
    assert_eq!(tree.server, Some(EUROPE.to_string()));
    let refused = client.resolve("typed", Some("/us"));
    assert!(matches!(refused, Err(ClientError::Refused(it)) if it.code == ErrorCode::OutOfScope));
}

#[test]
fn nothing_that_a_caller_gives_becomes_another_word_or_request() {
    let node = Node::alone();
    let mut client = node.client();
    for register in [
        Register::new("g", "/\nLEAVE g"),
        Register::new("g", "/").attribute("k", "v as=x"),
        Register::new("g", "/").attribute("agreed", "yes"),
    ] {
        assert!(matches!(client.register(register), Err(ClientError::Invalid { .. })));
    }
    assert!(matches!(client.unregister("g", None, Some("a b")), Err(ClientError::Name { .. })));
    assert_eq!(client.check().unwrap(), 1);
}

#[test]
fn a_task_watches_a_group() {
    let node = in_europe("task");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let mut client = AsyncClient::connect(&node.path).await.unwrap();
        let mut roster = Roster::new("task", "/eu/");
        client.watch("task", "/eu/").await.unwrap();
        client.register(Register::new("task", "/eu").name("ann")).await.unwrap();
        let members = client.resolve("task", Some("/eu")).await.unwrap().members;
        while roster.is_empty() {
            roster.apply(&client.receive().await.unwrap().unwrap().incoming());
        }
        assert!(roster.iter().eq(&members));
        client.unregister("task", None, None).await.unwrap();
        while !roster.is_empty() {
            roster.apply(&client.receive().await.unwrap().unwrap().incoming());
        }
        let request = client.unwatch("task", "/eu").await.unwrap();
        client.wait(request).await.unwrap();
        assert_eq!(client.directory().await.unwrap().domain.unwrap(), "/eu");
    });
}

#[test]
fn a_client_reads_the_most_members_that_an_answer_has() {
    let (folder, count) =
        (tempfile::tempdir().unwrap(), xamp_directory::limits::MAX_LISTED_MEMBERS);
    let path = folder.path().join("xamp.sock");
    let listener = UnixListener::bind(&path).unwrap();
    let mut client = Client::connect(&path).unwrap();
    thread::spawn(move || {
        let mut stream = BufReader::new(listener.accept().unwrap().0);
        stream.read_line(&mut String::new()).unwrap();
        let entries = "member@station@domain=/eu/paris@address=192.0.2.1:80,".repeat(count - 1);
        writeln!(stream.get_ref(), "OK 1 members={entries}last@s@domain=/ reach=/").unwrap();
    });
    let members = client.resolve("g", Some("/")).unwrap().members;
    assert_eq!((members.len(), members[count - 1].name()), (count, "last"));
}
