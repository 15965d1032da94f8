//! `xamp-directory` as an operator meets it, on the loopback interface.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;
use tempfile::NamedTempFile;
use xamp::Keyring;
use xamp_lab::{Lab, lab_or_skip, skip};

use crate::metrics::{address, listeners, scrape, value};
use crate::support::{Program, until};

const PROGRAM: &str = env!("CARGO_BIN_EXE_xamp-directory");
const PORTS: &str = "--listen 127.0.0.1:0 --metrics 127.0.0.1:0";

fn run(flags: &str) -> Program {
    Program::start(Command::new(PROGRAM).args(flags.split_whitespace()))
}

/// A running server, and where it listens.
fn serve(flags: &str) -> (Program, String) {
    let server = run(&format!("{PORTS} {flags}"));
    let place = place(&server);
    (server, place)
}

fn place(server: &Program) -> String {
    server.await_stderr("/metrics");
    server.stderr().split_once(" at ").unwrap().1.lines().next().unwrap().to_owned()
}

/// A file that only its owner can read, and its path.
fn file(content: &str) -> (NamedTempFile, String) {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    let path = file.path().display().to_string();
    (file, path)
}

#[track_caller]
fn await_metric(server: &Program, name: &str, holds: impl Fn(f64) -> bool) {
    until(name, || holds(value(&scrape(&address(server)), &format!("xamp_directory_{name}"))));
}

#[test]
fn wrong_settings_get_one_line_with_the_cure() {
    let many = String::from_iter((1..=17).map(|port| format!(" --peer 127.0.0.1:{port}")));
    for (flags, complaint) in [
        ("--domain /eu", ["--listen is required", "--listen 127"]),
        ("--listen 127.0.0.1:0", ["--domain is required", "--domain /eu"]),
        ("--domain eu", ["starts with a slash", "/eu/paris"]),
        ("--domain / --listen 7460", ["\"7460\"", "a host and a port"]),
        ("--peer fd00::1", ["\"fd00::1\"", "[fd00::1]:7460"]),
        ("--peer a:1,b:2", ["not one host", "a host and a port"]),
        ("--parent a:65536", ["\"65536\"", "1 to 65535"]),
        ("--permanent a@b", ["a@b", "choose another"]),
        ("--domain / --listen 127.0.0.1:0 --parent 127.0.0.1:1", ["no parent", "--peer"]),
        ("--domain /a --listen 127.0.0.1:1 --parent 127.0.0.1:1", ["this domain", "just above"]),
        ("--domain / --listen 127.0.0.1:0 --key-file /no/key", ["/no/key", "No such file"]),
        (&many, ["17 peers", "at most 16"]),
    ] {
        run(flags).fails(2, complaint);
    }
    for (content, complaint) in [
        ("domain = '/eu'\nparents = []", [":2: unknown key", "did you mean \"parent\""]),
        ("\n\npeer = ['a']", [":3: bad peer", "a host and a port"]),
        ("domain = '/eu'", ["sets no listen", "add listen ="]),
    ] {
        let (_file, path) = file(content);
        run(&format!("--config {path}")).fails(2, complaint);
    }
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    run(&format!("--domain / --listen {}", taken.local_addr().unwrap()))
        .fails(1, ["already in use", "a free port"]);
}

#[test]
fn flags_win_and_the_check_prints_a_config_that_gives_the_same() {
    let content = "\u{feff}Domain = '/eu/'\r\nlisten = 'a:1'\r\npeer = ['b:2']\r\nparent = 'c:3'";
    let (_file, path) = file(content);
    let printed =
        run(&format!("--config {path} --peer [::1]:4 --check-config")).succeeds().stdout();
    let start = "domain = \"/eu\"\nlisten = \"a:1\"\nparent = [\"c:3\"]\npeer = [\"[::1]:4\"]\n";
    assert!(printed.starts_with(start), "{printed}");
    fs::write(&path, &printed).unwrap();
    assert_eq!(run(&format!("--config {path} --check-config")).succeeds().stdout(), printed);
}

#[test]
fn a_reload_gives_and_takes_a_parent_and_a_bad_one_changes_nothing() {
    let (root, above) = serve("--domain /");
    let (_file, path) = file("domain = '/eu'");
    let (mut child, _) = serve(&format!("--config {path}"));
    let reload = |content: &str, answer: &str| {
        fs::write(&path, content).unwrap();
        child.signal(Signal::SIGHUP);
        child.await_stderr(answer);
    };
    let linked = format!("linked to the directory of / at {above}");
    reload(&format!("domain = '/eu'\nparent = '{above}'\nlog-level = 'warn'"), &linked);
    child.await_stderr("changing log-level needs a restart");
    root.await_stderr("/eu is linked");

    reload("domain = '/eu'\nparent = 7", ":2: bad parent");
    reload("domain = '/us'", "as they were: serving /us needs a restart");
    await_metric(&child, "parent_up", |it| it == 1.0);
    reload("domain = '/eu'", "parents: none");
    root.await_stderr("/eu is lost");
    child.signal(Signal::SIGTERM);
    assert_eq!(child.wait(), Some(0));
}

#[test]
fn only_the_right_key_links_and_both_ends_say_why() {
    let [old, new] = [(); 2].map(|()| Keyring::generate_line().unwrap());
    let ((_root_file, root_keys), (_old_file, old_key)) = (file(&old), file(&old));
    let (_new_file, new_key) = file(&new);
    let (root, above) = serve(&format!("--domain / --key-file {root_keys}"));
    let child = |flags: String| serve(&format!("--parent {above} --domain {flags}")).0;
    let right = child(format!("/right --key-file {old_key}"));
    let wrong = child(format!("/wrong --key-file {new_key}"));
    let keyless = child("/keyless".into());
    wrong.await_stderr("does not accept this end's first key");
    root.await_stderr("its key is not in this end's key file");
    keyless.await_stderr("this end has none");
    root.await_stderr("it uses no key");
    root.await_stderr("/right is linked");
    await_metric(&root, "net_key_wrong_total", |it| it > 0.0);
    assert!(!root.stderr().contains("/wrong"));

    fs::write(&root_keys, &new).unwrap();
    root.signal(Signal::SIGHUP);
    root.await_stderr("/wrong is linked");
    right.await_stderr("does not accept this end's first key");
    assert!(!root.stderr().contains("/keyless"));
}

#[test]
fn garbage_is_counted_and_the_metrics_pass_promtool() {
    let (root, place) = serve("--domain /");
    let framed_garbage = b"xAMp directory\x01p\x03\0\0\0\x01\xff\xff";
    let requests = [&b"GET / HTTP/1.0\r\n\r\n"[..]; 20].into_iter().chain([&framed_garbage[..]]);
    for request in requests {
        let mut stream = TcpStream::connect(&place).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        stream.write_all(request).unwrap();
        let mut answer = Vec::new();
        stream.read_to_end(&mut answer).unwrap();
        assert!(answer.starts_with(b"xAMp directory"));
    }
    let (_peer, _) = serve(&format!("--domain / --peer {place}"));
    root.await_stderr("has 2 servers");
    let page = scrape(&address(&root));
    assert_eq!(value(&page, "xamp_directory_net_not_directory_total"), 20.0);
    assert_eq!(value(&page, "xamp_directory_messages_bad_total"), 1.0);
    assert_eq!(page.lines().filter(|it| it.starts_with("xamp_directory_server_up{")).count(), 2);
    assert!(value(&page, "xamp_log_repeats_counted_total") > 0.0);
    if Command::new("promtool").arg("--version").output().is_err() {
        return skip("promtool is not installed");
    }
    Program::start(Command::new("promtool").args(["check", "metrics"])).write(page).succeeds();
}

#[test]
fn a_server_listens_only_where_it_is_told_and_needs_nobody_to_start() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let start = |flags: &str| {
        let server = lab.host(0).run(|| run(flags)).unwrap();
        server.await_stderr("serving");
        server
    };
    let server = start("--domain /eu --listen 127.0.0.1:7460 --parent nobody.invalid:7460");
    server.await_stderr("no directory link with nobody.invalid:7460");
    let loopback = u32::from_ne_bytes([127, 0, 0, 1]);
    assert_eq!(listeners(&server), [format!("{loopback:08X}:{:04X}", 7460)]);
    assert!(!server.stderr().contains("no key"));
    start("--domain /eu --listen 0.0.0.0:7461").await_stderr("there is no key");
}

#[test]
fn a_server_that_is_out_of_files_rests_and_recovers() {
    let script = format!("ulimit -n 32 && exec \"$0\" --domain / {PORTS}");
    let root = Program::start(Command::new("sh").args(["-c", &script, PROGRAM]));
    let place = place(&root);
    let callers = [(); 40].map(|()| TcpStream::connect(&place).unwrap());
    root.await_stderr("Too many open files");
    let since = std::time::Instant::now();
    std::thread::sleep(Duration::from_millis(300));
    drop(callers);
    let (_child, _) = serve(&format!("--domain /eu --parent {place}"));
    root.await_stderr("/eu is linked");
    let attempts = value(&scrape(&address(&root)), "xamp_directory_net_accept_errors_total");
    assert!(attempts < 100.0 + 10.0 * since.elapsed().as_secs_f64(), "{attempts}");
}

#[test]
fn silent_callers_cannot_take_all_of_a_servers_files() {
    let script = format!("ulimit -n 128 && exec \"$0\" --domain / {PORTS}");
    let root = Program::start(Command::new("sh").args(["-c", &script, PROGRAM]));
    let place = place(&root);
    let _callers = [(); 200].map(|()| TcpStream::connect(&place).unwrap());
    let (_child, _) = serve(&format!("--domain /eu --parent {place}"));
    root.await_stderr("/eu is linked");
    assert!(!root.stderr().contains("Too many open files"));
}

#[test]
fn a_supervisor_hears_that_the_server_is_ready_and_alive() {
    let folder = tempfile::tempdir().unwrap();
    let listener = UnixDatagram::bind(folder.path().join("notify")).unwrap();
    listener.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let mut command = Command::new(PROGRAM);
    command.env("NOTIFY_SOCKET", folder.path().join("notify")).env("WATCHDOG_USEC", "30000");
    let _server = Program::start(command.args(["--domain", "/", "--listen", "localhost:0"]));
    for expected in ["READY=1", "WATCHDOG=1", "WATCHDOG=1"] {
        let mut news = [0; 64];
        let length = listener.recv(&mut news).unwrap();
        assert_eq!(&news[..length], expected.as_bytes());
    }
}
