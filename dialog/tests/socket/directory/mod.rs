//! The directory's requests. All tests share two servers, so that they wait for them only once.

mod clients;
mod ending;
mod requests;
mod slow;

use std::net::{SocketAddr, TcpListener};
use std::sync::LazyLock;
use std::thread;

use xamp_dialog::{DirectoryLink, ServerBuilder};
use xamp_directory::net::Driver;
use xamp_directory::{Server, ServerConfig};

use crate::harness::{Node, Raw, station, until};

static ROOT: LazyLock<SocketAddr> = LazyLock::new(|| serve("/", None));
static EUROPE: LazyLock<SocketAddr> = LazyLock::new(|| serve("/eu", Some(*ROOT)));

fn serve(domain: &str, parent: Option<SocketAddr>) -> SocketAddr {
    let mut driver = Driver::new(None).unwrap();
    let listen = driver.listen(([127, 0, 0, 1], 0).into()).unwrap();
    let config = ServerConfig {
        domain: domain.parse().unwrap(),
        listen,
        parents: Vec::from_iter(parent.map(|it| it.to_string())),
        peers: Vec::new(),
        permanent: vec!["clock".to_owned()],
        seed: listen.port().into(),
    };
    thread::spawn(move || {
        let mut server = Server::new(driver.now(), config);
        loop {
            driver.turn(&mut server).unwrap();
        }
    });
    listen
}

fn linked_to(
    server: SocketAddr,
    name: &str,
    limit: impl FnOnce(ServerBuilder) -> ServerBuilder,
) -> Node {
    Node::launch(station(name), limit, |socket, station| {
        socket.use_directory(station, DirectoryLink::new([server])).unwrap();
    })
}

/// A station of `/eu`, once that has found its parent. Each test has names of its own.
fn in_europe(name: &str) -> Node {
    let node = linked_to(*EUROPE, name, |it| it);
    let reach = || node.client().resolve("nothing", Some("/")).unwrap().reach;
    until("the root", || reach().as_deref() == Some("/"));
    node
}

fn at_root(name: &str) -> Node {
    linked_to(*ROOT, name, |it| it)
}

/// A station whose server takes connections, and says nothing.
fn unanswered() -> (Node, TcpListener) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    (linked_to(listener.local_addr().unwrap(), "s1", |it| it), listener)
}

/// Requests for members with long entries.
fn crowd(group: &str, options: &str, numbers: std::ops::Range<usize>) -> String {
    let pad = "x".repeat(500);
    numbers.map(|it| format!("REGISTER {group} scope=/eu as=m{it} {options} pad={pad}\n")).collect()
}

/// Makes requests, reads until all have succeeded, and skips any other line.
fn succeed(raw: &mut Raw, requests: &str) {
    raw.say_while(requests, |raw| {
        let mut open = requests.lines().count();
        while open > 0 {
            let line = raw.line();
            assert!(!line.starts_with("ERR "), "{line}");
            open -= usize::from(line.starts_with("OK "));
        }
    });
}
