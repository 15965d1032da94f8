"""State transfer, and the example that uses it."""

from __future__ import annotations

import io
import itertools
import os
import subprocess
import sys
import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from support import Case, eventually, next_of, shared, view_of

import xamp


class Transfers(Case):
    def keeper(self, station: int, name: str) -> xamp.Client:
        client = self.client(station)
        client.join(self.group, name=name, state="keep")
        return client

    def founder(self) -> xamp.Client:
        client = self.keeper(0, "ann")
        next_of(client, xamp.OwnState)
        return client

    def test_a_large_state_streams_in_little_memory_while_messages_go_on(self) -> None:
        ann, pieces, given = self.founder(), 64, []
        given_before_the_message = []

        def state() -> Iterator[bytes]:
            for index in range(pieces):
                given.append(index)
                yield bytes([index]) * 1_000_000

        def handle(event: xamp.Event) -> None:
            if isinstance(event, xamp.Snapshot):
                ann.give(event, state())
                ann.post(self.group, b"after")
            elif isinstance(event, xamp.Message):
                given_before_the_message.append(len(given))

        ann.send(self.group, b"before")
        next_of(ann, xamp.Message)
        self.serve(ann, xamp.Event, handle)
        tracemalloc.start()
        self.addCleanup(tracemalloc.stop)
        bob = self.keeper(1, "bob")
        got = next_of(bob, xamp.State)
        self.assertLess(tracemalloc.get_traced_memory()[1], 20 << 20)
        with got.file as file:
            for index in range(pieces):
                self.assertTrue(file.read(1_000_000) == bytes([index]) * 1_000_000)
            self.assertEqual((file.read(), got.donor), (b"", "ann@s0"))
        self.assertEqual(next_of(bob, xamp.Message).payload, b"after")
        self.assertLess(given_before_the_message[0], pieces)

    def test_a_state_may_be_empty_or_a_file(self) -> None:
        ann, file = self.founder(), io.BytesIO(b"abc" * 200_000)
        states: list[bytes | io.BytesIO] = [file, b""]
        self.serve(ann, xamp.Snapshot, lambda snapshot: ann.give(snapshot, states.pop()))
        for expected in [b"", b"abc" * 200_000]:
            with self.client(1) as bob:
                bob.join(self.group, state="copy")
                self.assertTrue(next_of(bob, xamp.State).file.read() == expected)
        eventually(lambda: file.closed)

    def test_a_donor_whose_source_breaks_leaves_and_another_takes_over(self) -> None:
        asked: list[xamp.Client] = []
        causes: list[str] = []
        holders: list[str] = []

        def broken() -> Iterator[bytes]:
            yield bytes(1 << 20)
            raise OSError("the disk is gone")

        def donate(donor: xamp.Client) -> None:
            try:
                for event in donor:
                    if isinstance(event, xamp.View):
                        holders[:] = event.holders
                    elif isinstance(event, xamp.Snapshot) and event.receiver == "bob@s1":
                        donor.give(event, b"state")
                    elif isinstance(event, xamp.Snapshot):
                        asked.append(donor)
                        donor.give(event, broken() if len(asked) == 1 else b"state")
            except xamp.SnapshotError as error:
                causes.append(str(error.__cause__))

        with ThreadPoolExecutor() as pool, self.founder() as ann, self.keeper(1, "bob") as bob:
            pool.map(donate, [ann, bob])
            eventually(lambda: len(holders) == 2)
            self.assertEqual(next_of(self.keeper(2, "cy"), xamp.State).file.read(), b"state")
        self.assertCountEqual(asked, [ann, bob])
        self.assertEqual(causes, ["the disk is gone"])

    def test_a_group_that_has_lost_its_holders_can_be_forced(self) -> None:
        ann, bob = self.founder(), self.keeper(1, "bob")
        ann.close()
        self.assertEqual(view_of(bob, 1).holders, ())
        self.client(2).join(self.group, state="force")
        self.assertEqual(len(view_of(bob, 2).holders), 1)

    def test_a_snapshot_that_is_no_longer_wanted_stops(self) -> None:
        ann, closed = self.founder(), []

        def endless() -> Iterator[bytes]:
            try:
                yield from itertools.repeat(bytes(1 << 16))
            finally:
                closed.append(True)

        bob = self.keeper(1, "bob")
        ann.give(next_of(ann, xamp.Snapshot), endless())
        bob.close()
        self.serve(ann, xamp.Event, lambda _: None)
        eventually(lambda: closed)
        ann.send(self.group, b"still a member")


class Example(Case):
    def replica(self, station: int, line: str) -> str:
        """Starts the example, types a line, and returns the first store in which it shows."""
        process = subprocess.Popen(
            [sys.executable, Path(__file__).parents[1] / "examples/key_value.py"],
            env={**os.environ, "XAMP_SOCKET": str(shared().paths[station])},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.addCleanup(process.communicate)
        self.addCleanup(process.kill)
        assert process.stdin is not None and process.stdout is not None
        print(line, file=process.stdin, flush=True)
        return next(store.strip() for store in process.stdout if repr(line[0]) in store)

    def test_a_late_replica_has_the_earlier_keys(self) -> None:
        self.assertEqual(self.replica(0, "a=1"), "{'a': '1'}")
        self.assertEqual(self.replica(1, "b=2"), "{'a': '1', 'b': '2'}")
        self.assertEqual(self.replica(2, "c=3"), "{'a': '1', 'b': '2', 'c': '3'}")
