use std::time::Duration;

use clap::{Args, Command};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use proptest::{collection, option, sample};
use xamp::{LinkChoice, Wait};

use super::reader::Problem;
use super::{LevelFilter, LogFormat, Options, Settings, value};

fn parse(bytes: &[u8]) -> Result<Options, Problem> {
    super::reader::parse(bytes)
}

const SAMPLE: &str = "# Zürich\ninterface = \"lan0\"\nexpect = 3\nsuspect-after = \"1.5s\"\n";

fn sample() -> Options {
    Options {
        interface: vec!["lan0".into()],
        expect: Some(3),
        suspect_after: Some(Duration::from_millis(1500)),
        ..Options::default()
    }
}

fn complaint(bytes: impl AsRef<[u8]>) -> String {
    let Problem { line, complaint } = parse(bytes.as_ref()).unwrap_err();
    format!("{line}: {complaint}")
}

/// The ways in which editors save a text.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let mut savings = Vec::new();
    for mark in ["", "\u{feff}"] {
        for line_end in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}{}", text.replace('\n', line_end));
            savings.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
            savings.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
            savings.push(text.into_bytes());
        }
    }
    savings
}

#[test]
fn keys_and_values_are_read_as_people_type_them() {
    assert_eq!(parse(SAMPLE.as_bytes()), Ok(sample()));
    let sloppy = "\n  Interface=[' lan0 ']  \n\t--expect = \"3\" # three\nSUSPECT_AFTER='1500 ms'";
    assert_eq!(parse(sloppy.as_bytes()), Ok(sample()));
    assert_eq!(parse(b"cluster = 1_000").unwrap().cluster.unwrap(), "1_000");
    assert_eq!(parse(b""), Ok(Options::default()));
}

#[test]
fn a_time_that_adds_up_to_more_than_any_is_the_longest() {
    let file = |key| format!("{key} = '18446744073709551615s 1000ms'");
    assert!(complaint(file("suspect-after")).starts_with("1: bad suspect-after:"));
    assert_eq!(parse(file("remove-after").as_bytes()).unwrap().remove_after, Some(Duration::MAX));
}

#[test]
fn every_flag_is_a_key() {
    for flag in Options::augment_args(Command::new("xampd")).get_arguments() {
        let key = flag.get_long().unwrap();
        assert!(complaint(format!("{key} = 1979-05-27")).starts_with(&format!("1: bad {key}:")));
    }
}

#[test]
fn a_mistake_is_named_with_its_line_however_the_file_is_saved() {
    for (mistake, expected) in [
        ("clustr = 'a'", r#"5: unknown key "clustr": did you mean "cluster"?"#),
        ("remove_afer = '1s'", r#"5: unknown key "remove_afer": did you mean "remove-after"?"#),
        ("port = 1", r#"5: unknown key "port": the keys are interface, peer, "#),
        ("suspect_after = '1s'", "5: suspect-after is set twice"),
        ("expect = 4", "5: expect is set twice"),
        ("remove-after = 250", "5: bad remove-after: give a time with its unit"),
        ("remove-after = '1,5s'", "5: bad remove-after: give a time with its unit"),
        ("remove-after = '1ms'", "5: bad remove-after: cannot remove a slow member after 1ms"),
        ("name = 'a b'", "5: bad name: a name cannot hold ' '"),
        ("name = true", "5: bad name: give one value"),
        ("lock-memory = 'maybe'", "5: bad lock-memory: give yes or no"),
        ("peer = 'a, b'", r#"5: bad peer: "a, b" is more than one host"#),
        ("peer = ['a',\n'b:0']", r#"6: bad peer: "b:0" needs a port"#),
        ("listen = 70000", r#"5: bad listen: "70000" needs a port"#),
        ("directory = ['a:1',\n'b']", "6: bad directory: give a host and a port"),
        ("directory = 'fd00::1'", "5: bad directory: give a host and a port"),
        ("cpu = -1", "5: bad cpu: give one CPU's number"),
        ("max-members = 0", "5: bad max-members: give a whole number above 0"),
        ("max-buffered = 4096", "5: bad max-buffered: give at least 128 MiB"),
        ("max-buffered = '127MiB'", "5: bad max-buffered: give at least 128 MiB"),
        ("max-buffered = '99999999999999GiB'", "5: bad max-buffered: give at least 128 MiB"),
        ("name = ['a']", "5: bad name: give one value"),
        ("log-level = ''", "5: bad log-level: use off, error"),
        ("log-format = 'xml'", "5: bad log-format: use text or json"),
        ("metrics = 9745", "5: bad metrics: give an IP address and a port"),
        ("fault = [\n'loss=0.1',\n'los=1']", r#"7: bad fault: unknown fault "los""#),
        ("[station]\nname = 'a'", r#"5: "station" starts a section"#),
        ("name = “a”", "5: '“' (U+201C) is not TOML"),
        ("name =\u{a0}'a'", r"5: '\u{a0}' (U+00A0) is not TOML"),
        ("name = a", "5: string values must be quoted"),
    ] {
        for bytes in savings(&format!("{SAMPLE}{mistake}\n")) {
            let complaint = complaint(bytes);
            assert!(complaint.starts_with(expected), "{mistake}: {complaint}");
        }
    }
}

#[test]
fn a_legacy_code_page_is_refused_rather_than_guessed() {
    let expected = "2: a byte on this line is not UTF-8: save the file as UTF-8";
    assert_eq!(complaint(b"expect = 3\r\nname = 'z\xfcrich'"), expected);
}

#[test]
fn a_third_interface_is_refused() {
    assert_eq!(parse(b"interface = ['a', 'b']").unwrap().interface, ["a", "b"]);
    assert!(complaint("\ninterface = ['a', 'b', 'c']").starts_with("2: a station has at most two"));
}

#[test]
fn a_flag_replaces_the_files_value_or_list() {
    let file = parse(b"name = 'a'\ninterface = 'lan0'\nexpect = 3\nfault = 'loss=1'").unwrap();
    let flags = Options { expect: Some(5), fault: vec!["deaf=yes".into()], ..Options::default() };
    let settings = Settings::merge(flags, file).unwrap();
    assert_eq!((settings.name.as_deref(), settings.expect), (Some("a"), Some(5)));
    assert_eq!(settings.faults(), xamp::Faults::default().deaf(true));
}

#[test]
fn a_time_has_the_range_that_the_builder_gives_it() {
    assert_eq!(value::remove_after("2h"), Ok(Duration::from_secs(7200)));
    assert_eq!(value::suspect_after("10ms"), Ok(Duration::from_millis(10)));
    assert!(value::suspect_after("2h").unwrap_err().ends_with("from 5ms to 1h"));
}

prop_compose! {
    fn any_options()(
        (interface, socket, socket_group) in ("[a-z0-9.]{1,15}", option::of(r"/\PC{0,30}k"), option::of("[a-z0-9]{1,8}")),
        (name, cluster) in (r"[^\s\p{Cc},=@]{1,30}", option::of(r#"[a-zü"'#\\]{1,30}"#)),
        link in option::of(sample::select(&[LinkChoice::Xdp, LinkChoice::Udp])),
        (peer, listen) in (collection::vec("[a-z]{1,9}(:9)?|fd00::1", 0..3), option::of(r"9000|::|10\.0\.0\.1:9")),
        wait in option::of(sample::select(&[Wait::Sleep, Wait::Spin])),
        (expect, cpu) in (option::of(1..=128usize), option::of(0..1024usize)),
        (busy_poll, lock_memory) in any::<(Option<bool>, Option<bool>)>(),
        (limits, user) in (proptest::array::uniform3(option::of(128..4000usize)), option::of("[a-z0-9]{1,8}")),
        times in proptest::array::uniform2(option::of(5_000..=3_600_000_000u64)),
        log_level in option::of(sample::select(&[LevelFilter::OFF, LevelFilter::DEBUG])),
        (log_format, metrics) in (option::of(Just(LogFormat::Json)), option::of(r"(127\.0\.0\.1|\[::1\]):9745")),
        fault in collection::vec(r"(loss|reorder)=0\.[0-9]{1,3}", 0..3),
    ) -> Options {
        let [suspect_after, remove_after] = times.map(|time| time.map(Duration::from_micros));
        let is_udp = link != Some(LinkChoice::Xdp);
        Options {
            peer: peer.iter().filter(|_| is_udp).map(|it| it.parse().unwrap()).collect(),
            listen: listen.filter(|_| is_udp).map(|it| it.parse().unwrap()),
            directory: Vec::from_iter(metrics.clone()), directory_key_file: metrics.as_ref().and(socket.clone()).map(Into::into),
            key_file: socket.clone().map(Into::into),
            interface: vec![interface], socket: socket.map(Into::into), name: Some(name.clone()),
            max_connections: limits[0], max_members: limits[1], max_buffered: limits[2].map(|it| it << 20), user,
            tie_breaker: expect.and(Some(name)), busy_poll, cpu, lock_memory,
            log_format, metrics: metrics.map(|it| it.parse().unwrap()),
            socket_group, cluster, link, wait, expect, suspect_after, remove_after, log_level, fault,
        }
    }
}

fn assert_is_read_or_blames_a_real_line(bytes: &[u8]) {
    if let Err(problem) = parse(bytes) {
        let line_ends = bytes.iter().filter(|byte| b"\r\n".contains(byte)).count();
        assert!((1..=line_ends + 1).contains(&problem.line), "{problem:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn printed_settings_read_back_however_they_are_saved(options in any_options()) {
        let settings = Settings::merge(options, Options::default()).unwrap();
        for bytes in savings(&settings.to_string()) {
            let again = Settings::merge(Options::default(), parse(&bytes).unwrap()).unwrap();
            prop_assert_eq!(&again, &settings);
        }
    }

    #[test]
    fn any_bytes_are_safe(bytes in collection::vec(any::<u8>(), 0..200)) {
        assert_is_read_or_blames_a_real_line(&bytes);
    }

    #[test]
    fn a_damaged_file_is_safe(place: sample::Index, byte: u8) {
        for mut bytes in savings(SAMPLE) {
            let place = place.index(bytes.len());
            assert_is_read_or_blames_a_real_line(&bytes[..place]);
            bytes[place] = byte;
            assert_is_read_or_blames_a_real_line(&bytes);
        }
    }

    #[test]
    fn any_time_is_safe(text in r"([0-9]{1,22}(\.[0-9]{0,22})? ?(ns|us|ms|s|m|h|d|y|)){1,3}") {
        prop_assert!(value::remove_after(&text).ok().is_none_or(|time| !time.is_zero()));
    }

    #[test]
    fn a_key_that_lacks_a_letter_is_recognised(key: sample::Index, place: sample::Index) {
        let key = *key.get(&["interface", "cluster", "expect", "suspect-after", "socket-group"]);
        let mut slip = key.to_owned();
        slip.remove(place.index(key.len()));
        let expected = format!("did you mean {key:?}?");
        prop_assert!(complaint(slip + " = 1").ends_with(&expected));
    }
}
