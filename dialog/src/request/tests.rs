use std::io::Read;
use std::os::unix::net::UnixListener;
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use xamp::{MAX_MESSAGE_BYTES, MemberName, Qos};

use super::transcript::{describe, steps};
use super::*;
use crate::{Client, Confirm, Join};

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
        ("TIME now\n", "now"),
        ("CONSUMED g\n", "count"),
        ("CONSUMED g -1\n", "-1"),
        ("LOCATE g scope=/eu\n", "LOCATE"),
        ("JOIN g prefetch=0\n", "prefetch=0"),
        ("JOIN g full=drop\n", "full=drop"),
        ("JOIN g as=a as=b\n", "as=b"),
        ("JOIN a,b\n", "a,b"),
        ("LEAVE g now\n", "now"),
        ("SET stations=yes\n", "stations=yes"),
        ("SET\n", "missing"),
        ("SEND g casual 6\nCHECK\n\n", "casual"),
        ("SEND g atomic to=m 6\nCHECK\n\r\n", "to=m"),
        ("SEND g atomic to=m@s, 0\n\n", "to=m@s,"),
        ("SEND g atomic ttl=1 0\n\n", "ttl=1"),
        ("SEND g atomic outside=true 0\n\n", "outside=true"),
        ("SEND g tight priority=256 0\n\n", "priority=256"),
        ("SEND g at-least acks=1 acks=2 0\n\n", "acks=2"),
        ("SEND g at-least acks=-1 0\n\n", "acks=-1"),
        ("SEND g delta delta=20 0\n\n", "delta=20"),
        ("SEND g delta delta=-1ms 0\n\n", "delta=-1ms"),
        ("SEND g 0\n\n", "quality of service is missing"),
    ] {
        let steps = whole(format!("{request}STATUS\n"));
        assert!(steps[0].starts_with("refused") && steps[0].ends_with("(syntax)"), "{steps:?}");
        assert!(steps[0].contains(named), "{steps:?}");
        assert_eq!(steps[1..], ["Status"]);
    }
}

#[test]
fn the_longest_lists_of_members_fit_in_a_line() {
    let name = |number| format!("{number:0128}@{number:0128}");
    let (names, group) = (Vec::from_iter((0..128).map(name)).join(","), "g".repeat(128));
    let steps =
        whole(format!("SEND {group} at-least to={names} need={names} acks=128 outside=yes 0\n\n"));
    assert!(steps.len() == 1 && steps[0].starts_with("Send"));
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
        "OPEN g casual\n",
        "OPEN g delta\n",
        "OPEN g tight prefetch=1\n",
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
    let pieces = "SEND g atomic 3\nabc|SEND g atomic 0\n|SEND g delta 2\nab|SEND g tight |SEND g reliable |JOIN g|\
                  LEAVE |OPEN g atomic\n|SET confirm=all|STATUS|DELETE | as=| full=reject|\
                  EXPECT | tie-breaker=|PRIMARY| force=yes|CONSUMED g | prefetch=| to=a@b|,| delta=|ms|\
                  priority=| outside=yes| stations=on| partition=leave| merge-with=|ü|1|\x1b";
    let piece = prop_oneof![
        6 => select(pieces.split('|').collect::<Vec<_>>()).prop_map(Vec::from),
        8 => select(&["\n", "\n", "\r\n", "\r", " "][..]).prop_map(Vec::from),
        1 => vec(any::<u8>(), 0..4),
    ];
    vec(piece, 0..60).prop_map(|pieces| pieces.concat())
}

fn some_options(name: &str, number: usize) -> SendOptions {
    let names = ["a", "b"].map(|member| format!("{member}@{name}").parse::<MemberName>().unwrap());
    let options = SendOptions::new(Qos::ALL[number % Qos::ALL.len()]);
    let options = if number.is_multiple_of(2) { options } else { options.to(names.clone()) };
    match options.qos() {
        Qos::BestEffort => options.acks(number as u32),
        Qos::AtLeast => options.need(names),
        Qos::Tight => options.priority(number as u8),
        Qos::Delta => options.delta(Duration::from_nanos(1_000_003 * number as u64)),
        _ => options,
    }
}

/// Makes one request, and returns what the server should read.
fn make(client: &mut Client, (kind, flag, name, payload): (u8, bool, String, Vec<u8>)) -> String {
    let (group, payload) = (name.as_str(), payload.as_slice());
    let (result, request) = match kind {
        0 => {
            let when_full = if flag { WhenFull::Reject } else { WhenFull::Block };
            let prefetch = NonZeroUsize::new(payload.len());
            let join = Join::new("g").name(group).when_full(when_full);
            let join = prefetch.map_or(join, |messages| join.prefetch(messages));
            (
                client.join(join),
                Request::Join(Joining {
                    keeping: None,
                    group: "g",
                    name: Some(group),
                    when_full,
                    prefetch,
                    rules: None,
                }),
            )
        }
        1 => {
            let joining = Joining { group, ..Joining::default() };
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
            let settings = Settings::from(confirm);
            let settings = if payload.len() < 30 { settings } else { settings.stations(!flag) };
            (client.set(settings), Request::Set(settings))
        }
        8 => (
            client.consumed(group, payload.len()),
            Request::Consumed { group, count: payload.len() },
        ),
        _ => {
            let options = some_options(group, payload.len());
            let (result, role) = match flag {
                true => (client.send(group, &options, payload), Role::Member),
                false => (client.send_from_outside(group, &options, payload), Role::Outsider),
            };
            (
                result,
                Request::Send {
                    group,
                    sending: Sending { options, role, snapshot: None },
                    payload,
                },
            )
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
    fn a_send_is_read_alike_whatever_came_before(
        first in "(SEND|send ) gü (atomic|tight priority=1) {1,2}1\r?\nx\n",
        next in "SEND gü (atomic|tight priority=1) {1,2}(0|1|01|12|priority=2 1|00000001|)[ \r]?\nx?\r?\n",
    ) {
        prop_assert_eq!(whole(first.clone() + &next), [whole(first), whole(next)].concat());
    }

    #[test]
    fn the_server_reads_what_the_client_wrote_and_no_part_of_it(
        requests in vec((0..14u8, any::<bool>(), "[a-zA-Z0-9ü漢./:-]{1,9}", mangled_stream()), 0..8),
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
