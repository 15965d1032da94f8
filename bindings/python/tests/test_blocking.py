"""Groups and messages through the blocking client."""

from __future__ import annotations

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from support import PATIENCE, Case, next_of, shared, view_of

import xamp


class Messages(Case):
    def test_every_quality_reaches_another_station(self) -> None:
        ann, bob = self.member(0, "ann"), self.member(1, "bob")
        self.assertEqual(view_of(ann, 2).members, ("ann@s0", "bob@s1"))
        ways: list[xamp.SendOptions] = [
            {},
            {"qos": "best-effort", "acks": 2},
            {"qos": "at-least", "need": ["bob@s1"]},
            {"qos": "reliable", "to": "bob@s1"},
            {"qos": "causal"},
            {"qos": "tight", "priority": 7},
            {"qos": "delta", "delta": 0.02},
        ]
        payload = bytes(range(256)) + b"\nOK 9\n"
        for way in ways:
            ann.send(self.group, payload, **way)
            got = next_of(bob, xamp.Message)
            self.assertEqual((got.sender, got.payload), ("ann@s0", payload))
            self.assertEqual(got.qos, way.get("qos", "atomic"))
            self.assertEqual(got.priority, way.get("priority", 0))
        self.assertEqual(got.delta_ns, 20_000_000)
        self.assertAlmostEqual((got.sent_ns or 0) / 1e9, ann.time().nanoseconds / 1e9, delta=10)
        bob.leave(self.group)
        self.assertEqual(view_of(ann, 1).left, ("bob@s1",))

    def test_the_largest_and_the_smallest_message(self) -> None:
        ann = self.member(0, "ann")
        for payload in [b"x" * (16 << 20), b""]:
            ann.send(self.group, payload)
            self.assertTrue(next_of(ann, xamp.Message).payload == payload)
        self.assertRaises(ValueError, ann.send, self.group, bytes((16 << 20) + 1))

    def test_refusals_have_codes_and_spare_the_connection(self) -> None:
        client = self.client()
        with self.assertRaises(xamp.Refused) as refused:
            client.send(self.group, b"x")
        self.assertEqual(refused.exception.code, "not-member")
        request = client.post(self.group, b"x", outside=True)
        self.assertRaisesRegex(xamp.Refused, "no-group", client.flush)
        failure = next_of(client, xamp.Failure)
        self.assertEqual((failure.request, failure.code), (request, "no-group"))
        client.flush()
        self.assertRaises(xamp.TimedOut, client.receive, 0)

    def test_a_join_brings_its_rules_and_tells_its_name(self) -> None:
        ann = self.client()
        name = ann.join(
            self.group,
            full="reject",
            partition="continue",
            survive_size=1,
            merge_size=2,
            merge_with=["bob", "cy@s2"],
        )
        view = view_of(ann, 1)
        self.assertEqual((view.members, view.primary, view.starts_history), ((name,), True, True))
        self.assertEqual(view.rules["merge-with"], "bob,cy@s2")
        with self.assertRaisesRegex(xamp.Refused, "conflict"):
            self.client(1).join(self.group, partition="leave")

    def test_an_urgent_message_overtakes_a_backlog(self) -> None:
        arm, outsider = self.client(), self.client(1)
        arm.join(self.group, prefetch=1)
        for payload, priority in [(b"one", 0), (b"two", 0), (b"stop", 255)]:
            outsider.send(self.group, payload, qos="tight", priority=priority, outside=True)
        # A confirmation comes when all hold the message, which may be before it is delivered.
        arm.send(self.group, b"last")
        for expected in [b"one", b"stop", b"two"]:
            message = next_of(arm, xamp.Message)
            self.assertEqual((message.payload, message.outside), (expected, True))
            arm.consumed(self.group)

    def test_the_stations_can_be_watched(self) -> None:
        client = self.client(2)
        client.watch_stations()
        self.assertCountEqual(next_of(client, xamp.Stations).stations, ["s0", "s1", "s2"])


class Floods(Case):
    def test_sending_more_than_the_station_keeps_before_reading_any(self) -> None:
        ann = self.member(0, "ann")
        for index in range(400):
            ann.post(self.group, bytes([index % 256]) * 100_000)
        ann.flush(timeout=PATIENCE)
        for index in range(400):
            self.assertEqual(next_of(ann, xamp.Message).payload[-1], index % 256)

    def test_a_sender_that_never_receives_is_told_and_loses_nothing(self) -> None:
        ann, sent = self.client(max_backlog=1 << 20), 0
        ann.join(self.group)
        with self.assertRaises(xamp.Backlog):
            while sent < 1000:
                ann.post(self.group, b"%100000d" % sent)
                sent += 1
        for index in range(sent):
            self.assertEqual(int(next_of(ann, xamp.Message).payload), index)
        ann.flush(timeout=PATIENCE)
        self.assertRaises(xamp.TimedOut, ann.receive, 0)

    def test_threads_share_a_client(self) -> None:
        ann = self.client(max_backlog=1 << 16)
        ann.join(self.group)

        def send(thread: int) -> None:
            for index in range(100):
                (ann.post if thread % 2 else ann.send)(self.group, b"%d %20000d" % (thread, index))

        with ThreadPoolExecutor(4) as pool:
            sending = pool.map(send, range(4))
            got = [next_of(ann, xamp.Message).payload.split() for _ in range(400)]
            list(sending)
        for thread in range(4):
            self.assertEqual([int(i) for t, i in got if int(t) == thread], list(range(100)))


class Endings(Case):
    def test_closing_finishes_what_was_posted(self) -> None:
        bob = self.member(1, "bob")
        with self.member(0, "ann") as ann:
            for _ in range(20):
                ann.post(self.group, bytes(100_000))
        for _ in range(20):
            next_of(bob, xamp.Message)
        self.assertEqual(view_of(bob, 1).left, ("ann@s0",))
        self.assertRaisesRegex(xamp.Disconnected, "is closed", ann.post, self.group, b"")

    def test_another_thread_or_a_signal_handler_ends_the_loop(self) -> None:
        first, second = self.client(), self.client()
        self.addCleanup(signal.signal, signal.SIGALRM, signal.getsignal(signal.SIGALRM))
        signal.signal(signal.SIGALRM, lambda *_: second.close())
        start = time.monotonic()
        threading.Timer(0.05, first.close).start()
        self.assertEqual(list(first), [])
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        self.assertEqual(list(second), [])
        self.assertLess(time.monotonic() - start, 4)

    def test_a_station_that_stops_says_so(self) -> None:
        station = self.lone_station()
        with xamp.Client(station.paths[0]) as client:
            client.join("g")
            station.processes[0].terminate()
            self.assertEqual(next_of(client, xamp.Removed), xamp.Removed("g", "stopping"))
            self.assertRaisesRegex(xamp.Disconnected, "station closed", list, client)
            self.assertRaises(xamp.Disconnected, client.send, "g", b"")

    def test_no_connection_comes_with_its_cure(self) -> None:
        missing = shared().paths[0].with_name("none")
        self.assertRaisesRegex(xamp.Disconnected, "is xampd running", xamp.Client, missing)
        path = self.lone_station("--max-connections=1").paths[0]
        with xamp.Client(path) as first, xamp.Client(path) as second:
            first.status()
            self.assertRaisesRegex(xamp.Error, "busy", second.join, "g")
