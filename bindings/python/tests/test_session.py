"""The protocol core, fed with what no real station says on request."""

from __future__ import annotations

import io
import unittest

import xamp
from xamp import _requests, _steps
from xamp._session import Session


def fed(*chunks: bytes) -> Session:
    session = Session(1 << 20)
    for chunk in chunks:
        session.feed(chunk)
    return session


def events(session: Session) -> list[xamp.Event]:
    return [session.take_event() for _ in range(len(session.events))]


def snapshots(session: Session) -> list[xamp.Snapshot]:
    return [event for event in events(session) if isinstance(event, xamp.Snapshot)]


class Reading(unittest.TestCase):
    def test_unknown_lines_and_fields_are_skipped_however_the_bytes_are_cut(self) -> None:
        text = b"NEWS \xff x\n\nSTATE g soon\nMSG g a@s warp hue=red 5\nOK 1\n\nREMOVED g why x=y\n"
        expected = [xamp.Message("g", "a@s", "warp", b"OK 1\n"), xamp.Removed("g", "why")]
        self.assertEqual(events(fed(text)), expected)
        self.assertEqual(events(fed(*(bytes([byte]) for byte in text))), expected)

    def test_what_is_not_the_protocol_ends_the_session(self) -> None:
        bad = [b"MSG g a q -1", b"MSG g a q 99999999", b"MSG g a q 1\nab", b"OK", b"STATE g end"]
        bad += [b"FILTER-IN g scope=/", b"CHANGE g scope=/ left=a", b"CHANGE g scope=/ left=a@s"]
        for text in bad:
            with self.subTest(text):
                self.assertIn("does not speak", fed(text + b"\n").ending or "")

    def test_a_restarted_transfer_drops_the_earlier_pieces(self) -> None:
        first = b"STATE g begin from=a@s\nPIECE g 3\nold\n"
        [state] = events(fed(first, b"STATE g begin from=b@s\nPIECE g 3\nnew\nSTATE g end\n"))
        assert isinstance(state, xamp.State)
        self.assertEqual((state.donor, state.file.read()), ("b@s", b"new"))
        self.assertEqual(events(fed(first, b"STATE g own\n")), [xamp.OwnState("g")])


class Watching(unittest.TestCase):
    def test_a_roster_follows_filters_doubles_and_fresh_lists(self) -> None:
        roster = xamp.Roster("g", scope="/")
        a, b, c = "a@s@domain=/eu", "b@s@domain=/eu/paris@k=v", "c@s@domain=/europe"
        for line, names in [
            (f"MEMBERS g scope=/ members={c},{b},{a} reach=/ hue=red", "abc"),
            ("FILTER-OUT g scope=/eu domain=/eu/paris", "abc"),
            ("FILTER-OUT h scope=/ domain=/eu", "abc"),
            ("REMOVED g too-slow", "abc"),
            ("FILTER-OUT g scope=/ domain=/eu", "c"),
            (f"CHANGE g scope=/ joined={a},{b},{c} left={c}", "abc"),
            ("FILTER-IN g scope=/ domain=/", "abc"),
            ("FILTER-IN g scope=/ domain=/eu", "ab"),
            (f"CHANGE g scope=/ joined={a}", "aab"),
            (f"CHANGE g scope=/ failed={a}@xamp-why=x", "ab"),
            (f"MEMBERS g scope=/ members={c} reach=none", "c"),
            ("UNWATCHED g scope=/ reason=too-large", ""),
        ]:
            [event] = events(fed(f"{line}\n".encode()))
            self.assertEqual(roster.apply(event), " g scope=/ " in line, line)
            self.assertEqual(("".join(it.name for it in roster), len(roster)), (names, len(names)))

    def test_the_longest_list_is_read_and_leaves_room_for_its_confirmation(self) -> None:
        entries = (b"m%d@s@domain=/eu@pad=%s" % (index, b"x" * 240) for index in range(262_144))
        text = b"MEMBERS g scope=/ members=%s reach=/\n" % b",".join(entries)
        session = fed(*(text[at : at + (1 << 17)] for at in range(0, len(text), 1 << 17)))
        self.assertFalse(session.is_full())
        [event] = events(session)
        assert isinstance(event, xamp.Members)
        self.assertEqual((len(event.members), str(event.members[-1])), (262_144, "m262143@s"))

    def test_a_member_that_is_put_out_is_told_why(self) -> None:
        session = fed(b"SOON g scope=/\nUNREGISTERED g scope=/ as=a reason=not-primary\n")
        self.assertEqual(events(session), [xamp.Unregistered("g", "/", "a", "not-primary")])


class Calling(unittest.TestCase):
    def test_an_earlier_member_of_the_same_name_does_not_end_a_call(self) -> None:
        session = fed()
        steps = _steps.call(session, "g", b"", "all", {"to": "b@s"})
        next(steps)
        is_over = next(steps)
        session.feed(b"VIEW g 2 members=a@s left=b@s\nVIEW g 3 members=a@s,b@s joined=b@s\nOK 1\n")
        self.assertFalse(is_over())
        session.feed(b"VIEW g 4 members=a@s,b@s joined=b@s failed=b@s\n")
        self.assertTrue(is_over())

    def test_the_refusal_of_a_call_that_nobody_waits_for_is_an_event(self) -> None:
        refusal = b"ERR 1 busy no room\n"
        for before, reason, after in [
            (b"", xamp.TimedOut(), refusal),
            (b"", KeyboardInterrupt(), refusal),
            (refusal, KeyboardInterrupt(), b""),
        ]:
            session = fed()
            steps = _steps.call(session, "g", b"", 1, {})
            next(steps)
            next(steps)
            session.feed(before)
            with self.assertRaises((xamp.Unanswered, KeyboardInterrupt)):
                steps.throw(reason)
            session.feed(after)
            self.assertEqual(events(session), [xamp.Failure(1, "busy", "no room")])


class Giving(unittest.TestCase):
    def give_in_vain(self, session: Session, snapshot: xamp.Snapshot) -> None:
        source = io.BytesIO(b"wrong")
        _steps.give(session, snapshot, source)
        self.assertTrue(source.closed)

    def test_a_snapshot_is_given_once_and_only_while_it_is_wanted(self) -> None:
        session = fed(
            b"SNAPSHOT g 1 for=b@s\nREMOVED g too-slow\nSNAPSHOT g 2 for=c@s\n",
            b"SNAPSHOT g 1 for=b@s\nVIEW g 3 members=a@s,b@s left=c@s\n",
        )
        earlier, deserted, live = snapshots(session)
        self.give_in_vain(session, earlier)
        source = io.BytesIO(b"abc")
        for _ in range(2):
            _steps.give(session, live, source)
        self.give_in_vain(session, live)
        self.give_in_vain(session, deserted)
        for answer in [b"", b"OK 1\n"]:
            session.feed(answer)
            session.continue_gifts()
        self.assertEqual(session.output, b"GIVE g 1 3\nabc\nGIVE g 1 0\n\n")

    def test_nothing_of_a_snapshot_follows_a_leave(self) -> None:
        session = fed(b"SNAPSHOT g 1 for=b@s\nSNAPSHOT g 2 for=c@s\n")
        _steps.give(session, snapshots(session)[0], b"abc")
        session.continue_gifts()
        session.leave("g", session.report)
        session.feed(b"ERR 1 busy no room\nSNAPSHOT g 3 for=d@s\n")
        self.give_in_vain(session, snapshots(session)[0])
        session.continue_gifts()
        self.assertEqual(session.output, b"GIVE g 1 3\nabc\nLEAVE g\n")


class Writing(unittest.TestCase):
    def test_no_argument_can_add_a_word_or_a_request(self) -> None:
        for evil in ["a\nLEAVE g", "a b", "a\tb", "a,b", "a=b", "a\u2028", "\udc80", "", "ü" * 65]:
            with self.subTest(evil):
                self.assertRaises(ValueError, _requests.join, evil, {})
                self.assertRaises(ValueError, _requests.send, evil, b"", {})
                for key in ["name", "full", "state", "partition", "survive_with", "merge_with"]:
                    self.assertRaises(ValueError, _requests.join, "g", {key: evil})
                for key in ["qos", "to", "need"]:
                    self.assertRaises(ValueError, _requests.send, "g", b"", {key: f"a@{evil}"})
                for key in ["acks", "priority", "delta", "misspelt"]:
                    self.assertRaises(TypeError, _requests.send, "g", b"", {key: evil})

    def test_no_scope_or_attribute_can_add_an_option(self) -> None:
        for scope in ["", "eu", "//", "/eu//x", "/a b", "/a\n", "/a=b"]:
            self.assertRaises(ValueError, _requests.register, "g", scope, {})
        for key, value in [("As", "b"), ("merge-size", "2"), ("a b", ""), ("a", "b c"), ("a", "@")]:
            self.assertRaises(
                ValueError, _requests.register, "g", "/", {"attributes": {key: value}}
            )
        self.assertRaises(TypeError, _requests.register, "g", "/", {"attributes": {"port": 80}})
        self.assertRaises(ValueError, _requests.register, "g", "/", {"attributes": {"Xamp-a": ""}})
        self.assertRaises(TypeError, _requests.register, "g", None, {})

    def test_the_terms_of_an_agreed_group_ask_for_its_views(self) -> None:
        self.assertEqual(_requests.register("g", "/", {"new": False}), b"REGISTER g scope=/\n")
        self.assertIn(b" agreed=yes new=yes", _requests.register("g", "/", {"new": True}))
        self.assertIn(b" agreed=yes expect=3", _requests.register("g", "/", {"expect": 3}))
        self.assertIn(b" agreed=yes merge-size=2", _requests.register("g", "/", {"merge_size": 2}))

    def test_an_empty_list_of_recipients_is_not_everyone(self) -> None:
        self.assertRaises(ValueError, _requests.send, "g", b"", {"to": []})

    def test_a_payload_is_counted_in_bytes(self) -> None:
        wide = memoryview(b"abcdefgh").cast("I")
        self.assertEqual(_requests.send("g", wide, {}), b"SEND g atomic 8\nabcdefgh\n")

    def test_a_snapshot_with_a_refused_piece_is_never_ended(self) -> None:
        session = fed(b"SNAPSHOT g 7 for=b@s\n")
        _steps.give(session, snapshots(session)[0], b"abc")
        for answer in [b"", b"", b"ERR 1 busy no room\n", b""]:
            session.feed(answer)
            session.continue_gifts()
        self.assertEqual(session.output, b"GIVE g 7 3\nabc\nLEAVE g\n")
        self.assertRaises(xamp.SnapshotError, session.take_event)
