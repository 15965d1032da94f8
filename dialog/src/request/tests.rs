use std::io::Read;
use std::os::unix::net::UnixListener;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use xamp::MAX_MESSAGE_BYTES;

use super::*;
use crate::inbox::Inbox;
use crate::{Client, Confirm, Join};

/// What a connection makes of a stream that comes in reads of these sizes, over and over.
fn steps(mut stream: &[u8], read_sizes: &[usize]) -> Vec<String> {
    let (mut parser, mut inbox, mut steps) = (Parser::default(), Inbox::default(), Vec::new());
    let mut read_sizes = read_sizes.iter().cycle();
    loop {
        let (step, used_bytes) = parser.next(inbox.unused());
        match step {
            Step::Incomplete => {
                let read = (&mut stream).take(*read_sizes.next().unwrap() as u64);
                if inbox.read_from(read, parser.wanted_bytes()).unwrap() == 0 {
                    let refusal = parser.finish(inbox.unused());
                    steps.extend(refusal.map(|refusal| format!("cut short: {refusal}")));
                    return steps;
                }
            }
            Step::Skip => {}
            Step::Request(request) => {
                steps.push(describe(request.clone()));
                if let Request::Open(..) = request {
                    parser.enter_device_mode();
                }
            }
            Step::Refused(refusal) => steps.push(format!("refused: {refusal}")),
            Step::Lost(refusal) => {
                steps.push(format!("lost: {refusal}"));
                return steps;
            }
        }
        inbox.take(used_bytes);
    }
}

fn describe(request: Request<'_>) -> String {
    match request {
        Request::Line(line) if line.len() > 1000 => format!("a line of {} bytes", line.len()),
        _ => format!("{request:?}"),
    }
}

fn whole(stream: impl AsRef<[u8]>) -> Vec<String> {
    steps(stream.as_ref(), &[usize::MAX])
}

#[test]
fn case_spaces_blank_lines_and_crlf_change_nothing() {
    let plain = whole("JOIN g as=ann\nSEND g atomic 2\nhi\nSTATUS\n");
    assert_eq!(plain.len(), 3);
    assert_eq!(whole("\r\n join  g\tas=ann \r\n\nSend g ATOMIC  2 \r\nhi\r\n \nstatus\n "), plain);
}

#[test]
fn what_is_unknown_is_named_and_the_stream_goes_on() {
    for (request, named) in [
        ("TIME\n", "TIME"),
        ("CONSUMED g 1\n", "CONSUMED"),
        ("RESOLVE g scope=/eu\n", "RESOLVE"),
        ("JOIN g prefetch=1\n", "prefetch=1"),
        ("JOIN g full=drop\n", "full=drop"),
        ("JOIN g as=a as=b\n", "as=b"),
        ("JOIN a,b\n", "a,b"),
        ("LEAVE g now\n", "now"),
        ("SET stations=on\n", "stations=on"),
        ("SEND g causal 6\nCHECK\n\n", "causal"),
        ("SEND g atomic to=m@s 6\nCHECK\n\r\n", "to=m@s"),
        ("SEND g 0\n\n", "quality of service is missing"),
    ] {
        let steps = whole(format!("{request}STATUS\n"));
        assert!(steps[0].starts_with("refused") && steps[0].ends_with("(syntax)"), "{steps:?}");
        assert!(steps[0].contains(named), "{steps:?}");
        assert_eq!(steps[1..], ["Status"]);
    }
}

#[test]
fn what_may_be_data_is_never_taken_for_a_request() {
    let long_line = format!("SEND g atomic{}6\n", " ".repeat(70_000));
    for request in [
        "SEND\n",
        "SEND g atomic\n",
        "SEND g atomic -1\n",
        "SEND g atomic +6\n",
        "SEND g atomic 4294967296\n",
        "SEND g atomic 2\nabc\n",
        "SEND g atomic 2\nab\rc\n",
        "OPEN g\n",
        "OPEN g causal\n",
        &long_line,
    ] {
        let steps = whole(format!("{request}STATUS\n"));
        assert!(steps.len() == 1 && steps[0].starts_with("lost"), "{request:?} gave {steps:?}");
    }
}

#[test]
fn a_length_beyond_any_integer_is_too_large() {
    let steps = whole(format!("SEND g atomic {}\nSTATUS\n", "9".repeat(40)));
    assert!(steps.len() == 1 && steps[0].ends_with("(too-large)"), "{steps:?}");
}

#[test]
fn a_device_line_may_be_as_long_as_a_message_and_no_longer() {
    let largest = "x".repeat(MAX_MESSAGE_BYTES);
    let steps = whole(format!("OPEN g atomic\n{largest}\r\n{largest}x\n"));
    assert_eq!(steps[1], format!("a line of {MAX_MESSAGE_BYTES} bytes"));
    assert!(steps[2].starts_with("lost") && steps[2].ends_with("(too-large)"));
}

/// Streams that are near enough to the protocol to reach all of the parser.
fn mangled_stream() -> impl Strategy<Value = Vec<u8>> {
    let pieces = "SEND g atomic 3\nabc|SEND g atomic 0\n|SEND g delta 2\nab|SEND g reliable |JOIN g|\
                  LEAVE |OPEN g atomic\n|SET confirm=all|STATUS|DELETE | as=| full=reject|\
                  EXPECT | tie-breaker=|PRIMARY| force=yes| partition=leave| merge-with=|ü|1|\x1b";
    let piece = prop_oneof![
        6 => select(pieces.split('|').collect::<Vec<_>>()).prop_map(Vec::from),
        8 => select(&["\n", "\n", "\r\n", "\r", " "][..]).prop_map(Vec::from),
        1 => vec(any::<u8>(), 0..4),
    ];
    vec(piece, 0..60).prop_map(|pieces| pieces.concat())
}

/// Makes one request, and returns what the server should read.
fn make(client: &mut Client, (kind, flag, name, payload): (u8, bool, String, Vec<u8>)) -> String {
    let (group, payload) = (name.as_str(), payload.as_slice());
    let (result, request) = match kind {
        0 => {
            let when_full = if flag { WhenFull::Reject } else { WhenFull::Block };
            let join = Join::new("g").name(group).when_full(when_full);
            (
                client.join(join),
                Request::Join(Joining { group: "g", name: Some(group), when_full, rules: None }),
            )
        }
        1 => {
            let joining = Joining { group, name: None, when_full: WhenFull::Block, rules: None };
            (client.join(group), Request::Join(joining))
        }
        2 => (client.leave(group), Request::Leave { group }),
        3 => (client.delete(group), Request::Order(Order::Delete { station: group })),
        6 => {
            let (stations, tie_breaker) = (payload.len(), flag.then_some(group));
            (
                client.expect(stations, tie_breaker),
                Request::Order(Order::Expect { stations, tie_breaker }),
            )
        }
        7 => (client.force_primary(), Request::Order(Order::Primary)),
        4 => (client.check(), Request::Check),
        5 => {
            let confirm = if flag { Confirm::All } else { Confirm::Errors };
            (client.set(confirm), Request::Set { confirm_sends: flag })
        }
        _ => {
            let qos = if flag { Qos::Atomic } else { Qos::Reliable };
            (client.send(group, qos, payload), Request::Send { group, qos, payload })
        }
    };
    result.unwrap();
    describe(request)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..Default::default() })]

    #[test]
    fn any_bytes_get_short_errors_with_no_control_characters(
        stream in prop_oneof![vec(any::<u8>(), 0..600), mangled_stream()],
    ) {
        for step in whole(stream) {
            prop_assert!(!step.contains(char::is_control), "{:?}", step);
            prop_assert!(!step.ends_with("(syntax)") || step.len() < 500);
        }
    }

    #[test]
    fn reads_may_split_the_stream_anywhere(
        stream in mangled_stream(),
        read_sizes in vec(1..12usize, 1..8),
    ) {
        prop_assert_eq!(steps(&stream, &read_sizes), whole(&stream));
    }

    #[test]
    fn the_server_reads_what_the_client_wrote_and_no_part_of_it(
        requests in vec((0..10u8, any::<bool>(), "[a-zA-Z0-9ü漢./:-]{1,9}", mangled_stream()), 0..8),
        cut in any::<prop::sample::Index>(),
    ) {
        let folder = tempfile::tempdir().unwrap();
        let listener = UnixListener::bind(folder.path().join("socket")).unwrap();
        let mut client = Client::connect(folder.path().join("socket")).unwrap();
        let made: Vec<_> = requests.into_iter().map(|request| make(&mut client, request)).collect();
        client.finish().unwrap();
        let mut stream = Vec::new();
        listener.accept().unwrap().0.read_to_end(&mut stream).unwrap();
        prop_assert_eq!(&whole(&stream), &made);

        let mut before_death = whole(&stream[..cut.index(stream.len() + 1)]);
        before_death.pop_if(|step| step.starts_with("cut short"));
        prop_assert!(made.starts_with(&before_death));
    }
}
