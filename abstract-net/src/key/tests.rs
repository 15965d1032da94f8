use std::collections::BTreeSet;
use std::time::Duration;

use xamp_lse::{Put, Time};

use super::header::{HEADER_BYTES, Header};
use super::{Guard, Keyring, Kind, SealQueue};
use crate::{Address, LinkReport};

const SENDER: Address = Address([2, 0, 0, 0, 0, 1]);

fn keyring(digits: &str) -> Keyring {
    let line = |digit: char| digit.to_string().repeat(64) + "\n";
    Keyring::parse(String::from_iter(digits.chars().map(line))).unwrap()
}

fn guard(digits: &str) -> Guard<Address> {
    Guard::new(keyring(digits)).unwrap()
}

fn seal_as(guard: &mut Guard<Address>, kind: Kind, text: &[u8]) -> Vec<u8> {
    let mut queue = SealQueue::new(true);
    queue.push((), kind, |out| out.put(text));
    queue.seal(guard, SENDER);
    queue.bytes
}

fn seal(guard: &mut Guard<Address>, text: &[u8]) -> Vec<u8> {
    seal_as(guard, Kind::Frame, text)
}

fn open(guard: &mut Guard<Address>, frame: &[u8]) -> Option<Vec<u8>> {
    guard.open(SENDER, SENDER, &mut frame.to_vec()).map(Vec::from)
}

fn next_proof(guard: &mut Guard<Address>) -> Option<Vec<u8>> {
    let (_, proof) = guard.poll_proof()?;
    Some(seal_as(guard, Kind::Proof, &proof))
}

/// Returns every frame that went to `to`.
fn introduce(from: &mut Guard<Address>, to: &mut Guard<Address>) -> Vec<Vec<u8>> {
    let first = seal(from, b"first");
    assert_eq!(open(to, &first), None);
    assert_eq!(open(from, &next_proof(to).unwrap()), None);
    let proof = next_proof(from).unwrap();
    assert_eq!((open(to, &proof), next_proof(to), next_proof(from)), (None, None, None));
    vec![first, proof]
}

fn passes(from: &mut Guard<Address>, to: &mut Guard<Address>) -> bool {
    open(to, &seal(from, b"text")).is_some_and(|text| text == b"text")
}

#[test]
fn two_proofs_open_both_ways_and_each_frame_passes_once_in_any_order() {
    let (mut here, mut there) = (guard("a"), guard("a"));
    let mut frames = introduce(&mut here, &mut there);
    assert!(passes(&mut there, &mut here));
    let later = Vec::from_iter((0..100).map(|number| seal(&mut here, &[number; 20])));
    for (number, frame) in later.iter().enumerate().rev() {
        assert!(!frame.windows(20).any(|it| it == [number as u8; 20]), "it is not encrypted");
        assert_eq!(open(&mut there, frame).unwrap(), [number as u8; 20]);
    }
    frames.extend(later);
    assert!(frames.iter().all(|frame| open(&mut there, frame).is_none()));
    assert_eq!((there.counters.key_frames_replayed, next_proof(&mut there)), (102, None));
}

#[test]
fn any_changed_bit_or_length_or_sender_is_refused_and_leaves_no_trace() {
    let (mut here, mut there) = (guard("a"), guard("a"));
    introduce(&mut here, &mut there);
    let frame = seal(&mut here, b"text");
    for bit in 0..8 * frame.len() {
        let mut changed = frame.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        assert_eq!(open(&mut there, &changed), None, "bit {bit}");
        assert_eq!(open(&mut there, &frame[..bit / 8]), None);
    }
    assert_eq!(there.open(SENDER, Address([2; 6]), &mut frame.clone()), None);
    assert_eq!(next_proof(&mut there), None);
    let padded = [&frame[..], &[0; 9]].concat();
    assert_eq!(open(&mut there, &padded).unwrap(), b"text");
}

#[test]
fn nothing_from_before_the_recipients_restart_passes_even_once_the_sender_is_proven_again() {
    let (mut here, mut there) = (guard("a"), guard("a"));
    let mut recorded = introduce(&mut here, &mut there);
    recorded.extend((0..10).map(|_| seal(&mut here, b"old")));

    let mut restarted = guard("a");
    assert!(recorded.iter().all(|frame| open(&mut restarted, frame).is_none()));
    assert_eq!(restarted.counters.key_sessions_proven, 0);
    open(&mut here, &next_proof(&mut restarted).unwrap());
    while let Some(proof) = next_proof(&mut here) {
        open(&mut restarted, &proof);
    }
    assert!(recorded.iter().all(|frame| open(&mut restarted, frame).is_none()));
    assert!(passes(&mut here, &mut restarted));
}

#[test]
fn a_proof_that_was_held_back_or_whose_session_was_ousted_opens_nothing() {
    let (mut here, mut there) = (guard("a"), guard("a"));
    open(&mut there, &seal(&mut here, b"first"));
    open(&mut here, &next_proof(&mut there).unwrap());
    let held = [next_proof(&mut here).unwrap(), seal(&mut here, b"late")];
    there.fixed_time = Some(Time::ZERO + Duration::from_secs(4));
    assert!(held.iter().all(|frame| open(&mut there, frame).is_none()));

    let (mut here, mut there) = (guard("a"), guard("a"));
    let mut recorded = introduce(&mut here, &mut there);
    recorded.push(seal(&mut here, b"once"));
    assert!(open(&mut there, &recorded[2]).is_some());

    (0..512).for_each(|_| _ = introduce(&mut guard("a"), &mut there));
    assert!(recorded.iter().all(|frame| open(&mut there, frame).is_none()));
    assert_eq!(there.counters.key_frames_replayed, 0, "the session was not ousted");
}

#[test]
fn frames_that_were_missed_are_refused_once_they_are_old_however_slowly_they_are_fed() {
    let (mut here, mut there) = (guard("a"), guard("a"));
    let seen = introduce(&mut here, &mut there);
    for (second, frame) in (0..).zip(Vec::from_iter((0..20).map(|_| seal(&mut here, b"missed")))) {
        there.fixed_time = Some(Time::ZERO + Duration::from_secs(second));
        assert_eq!(open(&mut there, &frame).is_some(), second <= 5, "after {second} s");
    }
    let mut report = LinkReport::default();
    there.report(&mut report);
    assert!(report.troubles.is_empty());
    open(&mut there, &seen[0]);
    there.report(&mut report);
    assert_eq!(report.troubles[0].symptom(), "replayed");
}

#[test]
fn after_a_pause_what_has_waited_is_refused_and_what_is_new_passes_both_ways() {
    let (mut here, mut there) = (guard("a"), guard("a"));
    introduce(&mut here, &mut there);
    let waiting = seal(&mut here, b"old");
    (here.fixed_time, there.fixed_time) = [Some(Time::ZERO + Duration::from_secs(60)); 2].into();
    assert_eq!((open(&mut there, &waiting), there.counters.key_frames_late), (None, 1));
    assert!(passes(&mut here, &mut there) && passes(&mut there, &mut here));
}

#[test]
fn clocks_that_drift_apart_cost_proofs_but_no_frames() {
    let (mut here, mut there) = (guard("a"), guard("a"));
    introduce(&mut here, &mut there);
    for step in 1..200 {
        here.fixed_time = Some(Time::ZERO + Duration::from_millis(950 * step));
        there.fixed_time = Some(Time::ZERO + Duration::from_millis(1050 * step));
        assert!(passes(&mut here, &mut there) && passes(&mut there, &mut here));
        if let Some(request) = next_proof(&mut there) {
            open(&mut here, &request);
            open(&mut there, &next_proof(&mut here).unwrap());
        }
    }
}

#[test]
fn copies_from_elsewhere_do_not_keep_the_true_sender_from_being_asked() {
    let (frame, mut there, elsewhere) =
        (seal(&mut guard("a"), b"text"), guard("a"), Address([2; 6]));
    for source in [elsewhere, elsewhere, elsewhere, SENDER] {
        there.open(source, SENDER, &mut frame.clone());
    }
    let asked = Vec::from_iter(std::iter::from_fn(|| Some(there.poll_proof()?.0)));
    assert_eq!(asked, [elsewhere, SENDER]);
}

#[test]
fn a_full_table_lets_many_stations_in_at_once() {
    let mut there = guard("a");
    (0..512).for_each(|_| _ = introduce(&mut guard("a"), &mut there));
    let mut newcomers = Vec::from_iter((0..50).map(|_| guard("a")));
    for here in &mut newcomers {
        open(&mut there, &seal(here, b"first"));
        open(here, &next_proof(&mut there).unwrap());
    }
    newcomers.iter_mut().for_each(|here| _ = open(&mut there, &next_proof(here).unwrap()));
    assert!(newcomers.iter_mut().all(|here| passes(here, &mut there)));
}

#[test]
fn a_frame_sent_back_to_its_sender_is_ignored() {
    let mut here = guard("a");
    let frame = seal(&mut here, b"text");
    assert_eq!((open(&mut here, &frame), next_proof(&mut here)), (None, None));
}

#[test]
fn copies_of_a_running_guard_share_no_nonce() {
    let (original, mut copy, mut salts) = (guard("a"), guard("a"), BTreeSet::new());
    for _ in 0..1000 {
        copy.impersonate(&original, 7);
        let frame = seal(&mut copy, b"text");
        let header = Header::from_bytes(frame.first_chunk::<HEADER_BYTES>().unwrap());
        assert!(header.counter == 7 && salts.insert(header.salt));
    }
}

#[test]
fn frames_pass_across_the_end_of_a_ciphers_life() {
    let (original, mut here, mut there) = (guard("a"), guard("a"), guard("a"));
    here.impersonate(&original, (1 << 28) - 10);
    introduce(&mut here, &mut there);
    let straggler = seal(&mut here, b"straggler");
    assert!((0..20).all(|_| passes(&mut here, &mut there)));
    assert!(open(&mut there, &straggler).is_some() && passes(&mut here, &mut there));
}

#[test]
fn keys_rotate_one_station_at_a_time_and_the_old_one_is_then_refused() {
    let keyrings = [keyring("a"), keyring("a")];
    let [mut here, mut there] = keyrings.clone().map(|it| Guard::new(it).unwrap());
    introduce(&mut here, &mut there);
    let withheld = seal(&mut here, b"old");
    for step in ["ab", "ba", "b"] {
        for changed in &keyrings {
            changed.replace(&keyring(step));
            [&mut here, &mut there].into_iter().for_each(|guard| guard.maintain(Time::ZERO));
            assert!(passes(&mut here, &mut there) && passes(&mut there, &mut here), "{step}");
        }
    }
    assert_eq!((open(&mut there, &withheld), there.counters.key_frames_wrong_key), (None, 1));
    let mut report = LinkReport::default();
    there.report(&mut report);
    assert_eq!(report.keys, keyring("b").ids());
    assert!(report.troubles[0].to_string().starts_with("wrong-key: 02:00:00:00:00:01 "));
}

#[test]
fn a_key_file_is_read_however_it_was_saved() {
    let key = "0123456789abcdef".repeat(4);
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let (upper, spaced) = (key.to_uppercase(), key.replace("89", "8 \u{a0}9"));
    for text in [
        key.clone(),
        format!("\u{feff}{upper}\r\n"),
        format!("\n# new\r\n\t 0x{key}  # since May\r\r"),
        format!("{spaced}\n\n"),
    ] {
        let (little, big) = (utf16(&text, u16::to_le_bytes), utf16(&text, u16::to_be_bytes));
        for bytes in [text.into_bytes(), little, big] {
            assert_eq!(Keyring::parse(bytes).unwrap().ids(), Keyring::parse(&key).unwrap().ids());
        }
    }
}

#[test]
fn a_bad_key_file_is_named_with_its_line_and_never_quoted() {
    let key = "c0de".repeat(16);
    for (text, expected) in [
        ("# none\n".to_owned(), "1: there is no key"),
        (format!("\n{}", &key[1..]), "2: a key is 64 hex digits on one line, not 63"),
        (format!("{key} {key}"), "1: a key is 64 hex digits on one line, not 128"),
        (format!("{key}\r\n  \"{key}\""), "2: character 3 is no hex digit"),
        (format!("{key}\n").repeat(9), "9: more than 8 keys"),
    ] {
        let complaint = Keyring::parse(text).unwrap_err().to_string();
        assert!(complaint.starts_with(&format!("the keys:{expected}")), "{complaint}");
        assert!(!complaint.contains("c0de") && !complaint.contains("0dec"));
    }
    assert!(Keyring::parse([0xc0; 32]).unwrap_err().to_string().contains("64 hex digits"));
    assert!(!Keyring::read(&key).unwrap_err().to_string().contains("c0de"));
    assert!(!format!("{:?}", Keyring::parse(&key)).contains("c0dec0de"));
}
