"""Signal handlers and exceptions at the worst moments, against a station that the test plays."""

from __future__ import annotations

import asyncio
import io
import signal
import socket
import tempfile
import unittest
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Callable
from unittest import mock

from support import PATIENCE

import xamp

POSTED = b"SEND g atomic 1\nx\n"
SNAPSHOT = b"SNAPSHOT g 1 for=b@s\n"
MESSAGE = b"MSG g b@s atomic 1\nx\n"


class Unclosable(io.BytesIO):
    def __init__(self, error: BaseException) -> None:
        super().__init__(b"abc")
        self._errors = [error]

    def close(self) -> None:
        super().close()
        if self._errors:
            raise self._errors.pop()


class Interruptions(unittest.TestCase):
    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.path = Path(folder.name, "socket")
        self.listener = socket.socket(socket.AF_UNIX)
        self.addCleanup(self.listener.close)
        self.listener.bind(str(self.path))
        self.listener.listen()
        self.addCleanup(signal.signal, signal.SIGUSR1, signal.getsignal(signal.SIGUSR1))

    def accept(self) -> None:
        self.station = self.listener.accept()[0]
        self.station.settimeout(PATIENCE)
        self.addCleanup(self.station.close)

    def client(self) -> xamp.Client:
        client = xamp.Client(self.path)
        self.addCleanup(client.close, timeout=0)
        self.accept()
        return client

    def written(self) -> bytes:
        return b"".join(iter(lambda: self.station.recv(4096), b""))

    def signal_before(self, client: xamp.Client, step: str, handler: Callable[[], object]) -> None:
        """Runs a signal handler just before the session's next such step."""
        signal.signal(signal.SIGUSR1, lambda *_: handler())

        def interrupted(*arguments: int) -> object:
            delattr(client._session, step)
            signal.raise_signal(signal.SIGUSR1)
            return getattr(client._session, step)(*arguments)

        setattr(client._session, step, interrupted)

    def test_a_close_just_after_a_write_repeats_nothing(self) -> None:
        client = self.client()
        self.signal_before(client, "wrote", lambda: client.close(timeout=0))
        client.post("g", b"x")
        self.assertEqual(self.written(), POSTED)
        self.assertEqual(list(client), [])

    def test_a_close_just_before_an_event_is_taken_ends_the_loop_after_it(self) -> None:
        client = self.client()
        self.station.sendall(MESSAGE * 2)
        self.signal_before(client, "take_event", lambda: client.close(timeout=0))
        self.assertEqual(len(list(client)), 1)

    def test_a_handler_may_do_nothing_else(self) -> None:
        client = self.client()
        self.signal_before(
            client, "wrote", lambda: self.assertRaises(RuntimeError, client.post, "g", b"y")
        )
        client.post("g", b"x")
        client.close(timeout=0)
        self.assertEqual(self.written(), POSTED)

    def test_exceptions_just_after_a_write_repeat_nothing(self) -> None:
        for error in [KeyboardInterrupt, TimeoutError]:
            client = self.client()
            self.signal_before(client, "wrote", mock.Mock(side_effect=error))
            # A second one comes while the client deals with the first.
            with mock.patch.object(client._session, "end", side_effect=error):
                self.assertRaises(error, client.post, "g", b"x")
            self.assertRaisesRegex(xamp.Disconnected, "interrupted", client.receive, 0)
            self.assertEqual(self.written(), POSTED)

    def sources(self) -> Iterator[Unclosable]:
        with self.assertLogs("xamp"):
            yield Unclosable(OSError("the disk is gone"))
        yield Unclosable(KeyboardInterrupt())

    def test_a_source_that_cannot_be_closed_costs_no_message(self) -> None:
        for source in self.sources():
            client = self.client()
            self.station.sendall(SNAPSHOT)
            snapshot = client.receive(PATIENCE)
            assert isinstance(snapshot, xamp.Snapshot)
            client.give(snapshot, source)
            self.station.sendall(b"ERR 1 cancelled no\n" + MESSAGE)
            event = None
            with suppress(KeyboardInterrupt):
                event = client.receive(PATIENCE)
            self.assertIsInstance(event or client.receive(0), xamp.Message)
            self.assertTrue(source.closed)

    def test_nor_does_an_interrupt_in_the_last_write_of_a_task(self) -> None:
        async def run() -> None:
            client = xamp.AsyncClient(self.path)
            self.accept()
            self.station.sendall(SNAPSHOT + MESSAGE)
            snapshot = await client.receive(PATIENCE)
            assert isinstance(snapshot, xamp.Snapshot)
            client.give(snapshot, b"abc")
            broken = mock.patch.object(client._channel, "write", side_effect=KeyboardInterrupt)
            with broken, self.assertRaises(KeyboardInterrupt):
                await client.receive(0)
            self.assertIsInstance(await client.receive(0), xamp.Message)
            await client.close(timeout=0)

        asyncio.run(run())
