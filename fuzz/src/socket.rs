//! Both ends of the socket. However a stream is split into reads, it must mean the same.
//!
//! The input is a byte that chooses the end, three sizes of reads, and the stream.

use std::io::Write;
use std::os::unix::net::UnixStream;

use xamp_dialog::directory::{Listing, Member, Roster, Tree};
use xamp_dialog::fuzzing::{reader, requests};
use xamp_dialog::{ClientError, Incoming, Reader};

const REQUESTS: u8 = 0;
const REPLIES: u8 = 1;
/// Requests in which a byte is repeated until its line is near the longest that is allowed.
const LONG_REQUESTS: u8 = 2;
const STRETCHED_BYTES: usize = (68 << 10) - 32;

/// Plays one input.
pub fn run(input: &[u8]) {
    let Some((&[end, ref sizes @ ..], stream)) = input.split_first_chunk::<4>() else { return };
    let sizes = sizes.map(|size| 1 + usize::from(size));
    match end {
        REQUESTS => check_requests(stream, &sizes),
        REPLIES => assert_eq!(replies(stream, &sizes), replies(stream, &[usize::MAX])),
        LONG_REQUESTS if sizes[0] < stream.len() => {
            let (head, tail) = stream.split_at(sizes[0]);
            let filling = vec![if tail[0] == b'\n' { b' ' } else { tail[0] }; STRETCHED_BYTES];
            check_requests(
                &[head, &filling, tail].concat(),
                &[sizes[1], sizes[2], STRETCHED_BYTES],
            );
        }
        _ => {}
    }
}

fn check_requests(stream: &[u8], read_sizes: &[usize]) {
    let steps = requests(stream, &[usize::MAX]);
    assert_eq!(requests(stream, read_sizes), steps);
    // A refusal quotes its request, and is sent as one line.
    assert!(!steps.iter().any(|step| step.contains(char::is_control)), "{steps:?}");
}

/// What a client makes of a stream that comes in reads of these sizes, over and over.
fn replies(mut stream: &[u8], read_sizes: &[usize]) -> Vec<String> {
    let (mut station, client) = UnixStream::pair().expect("descriptors are free");
    client.set_nonblocking(true).expect("it is a socket");
    let (mut reader, mut lines) = (reader(client), Vec::new());
    for &size in read_sizes.iter().cycle().take(stream.len()) {
        let chunk = stream.split_off(..size.min(stream.len())).expect("it is in range");
        station.write_all(chunk).expect("the socket has room");
        if !receive_all(&mut reader, &mut lines) {
            return lines;
        }
        if stream.is_empty() {
            break;
        }
    }
    drop(station);
    receive_all(&mut reader, &mut lines);
    lines
}

/// Returns whether the stream can go on.
fn receive_all(reader: &mut Reader, lines: &mut Vec<String>) -> bool {
    loop {
        let has_buffered = reader.has_buffered();
        match reader.receive() {
            Ok(Some(Incoming::View(view))) => lines.push(format!("{view:?} {:?}", view.rules())),
            Ok(Some(Incoming::Confirmation { request, result: Ok(text) })) => {
                let (member, tree) = (Member::parse(text), Tree::parse(text));
                let listed = Listing::parse(text).map(|it| describe(it.members.iter()));
                lines.push(format!("{request} {text:?} {member:?} {tree:?} {listed:?}"));
            }
            Ok(Some(incoming @ Incoming::Directory { group, scope, .. })) => {
                let mut roster = Roster::new(group, scope);
                roster.apply(&incoming);
                lines.push(format!("{incoming:?} {}", describe(roster.iter())));
            }
            Ok(Some(incoming)) => lines.push(format!("{incoming:?}")),
            Ok(None) => return false,
            Err(ClientError::TimedOut) => {
                assert!(!has_buffered, "it has waited for what it had");
                return true;
            }
            Err(error) => {
                lines.push(error.to_string());
                return false;
            }
        }
    }
}

fn describe<'a>(members: impl Iterator<Item = &'a Member>) -> String {
    let parts = |it: &'a Member| {
        (it.name(), it.station(), it.domain(), it.scope(), Vec::from_iter(it.attributes()))
    };
    format!("{:?}", Vec::from_iter(members.map(parts)))
}

/// Every request and reply, with every option.
pub fn seeds() -> Vec<Vec<u8>> {
    let requests = [
        "JOIN g as=ann full=reject prefetch=2\r\nCONSUMED g 1\nLEAVE g\n",
        "JOIN g partition=continue survive-size=2 survive-with=a@s,b merge-size=2 merge-with=a\n",
        "SEND g atomic 2\nhi\nSEND g atomic 0\n\nSEND g reliable outside=yes 1\nx\r\n",
        "SEND g at-least acks=2 to=a@s,b@s 1\nx\nSEND g best-effort need=a@s 1\nx\n",
        "SEND g tight priority=255 1\nx\nSEND g delta delta=1.5s20ms 1\nx\n",
        "SEND g delta delta=18446744073709551615s999999999ns 1\nx\nSEND g causal 16777217\n",
        "SET confirm=errors stations=on\nSTATUS\nTIME\nCHECK\n",
        "DELETE s\nEXPECT 4 tie-breaker=s\nPRIMARY force=yes\n",
        "REGISTER g scope=/eu as=ann permanent=yes port=80 url=a=b\nUNREGISTER g scope=/eu/ as=ann\n",
        "REGISTER g scope=/ agreed=yes new=yes expect=3 partition=leave merge-with=a@s\n",
        "RESOLVE g\nRESOLVE g scope=/eu/paris\nWATCH g scope=/\nUNWATCH g scope=/\nDIRECTORY\n",
        "OPEN g atomic as=ann full=block\none\r\ntwo\n",
    ];
    let replies = [
        "OK 1\nOK 2 {}\nERR 3 syntax why\nREMOVED g too-slow\nNEWS x\n",
        "MSG g a@s atomic 2\nhi\nMSG g a@s atomic 1\nx\n",
        "MSG g a@s delta priority=1 outside=yes sent=1 delta=2 late=yes 1\nx\n",
        "VIEW g 1.a members=a@s,b@s joined=a@s left= failed= along= behind= primary=yes\n",
        "VIEW g 1.a apart=yes history=new partition=leave survive-size=2 merge-with=a\n",
        "STATIONS 1.a stations=s,t primary=yes\n",
        "OK 1 member=a@s@domain=/@k=v\nOK 2 members=a@s@domain=/eu@scope=/ scopes=/ reach=/\n",
        "OK 1 {\"domains\":[{\"domain\":\"/\",\"servers\":[],\"stations\":1,\"parent\":\"none\"}]}\n",
        "MEMBERS g scope=/ members=a@s@domain=/eu@k=v,b@t@domain=/ reach=/ permanent=yes\n\
         CHANGE g scope=/ joined=c@s@domain=/us left=a@s@domain=/eu@k=v failed=b@t@domain=/\n\
         FILTER-OUT g scope=/ domain=/eu\nFILTER-IN g scope=/ domain=/us\n",
        "AGREED g scope=/ as=a id=1.f number=1 members=a@s@domain=/ expect=3 by=/ primary=yes\n",
        "UNWATCHED g scope=/ reason=stopping\nUNREGISTERED g scope=/ as=a reason=too-slow\n",
    ];
    [(REQUESTS, &requests[..]), (LONG_REQUESTS, &requests), (REPLIES, &replies)]
        .into_iter()
        .flat_map(|(end, all)| all.iter().map(move |it| [&[end, 5, 0, 2], it.as_bytes()].concat()))
        .collect()
}
