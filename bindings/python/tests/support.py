"""Real stations on loopback, and what the tests do with them."""

from __future__ import annotations

import atexit
import os
import socket
import subprocess
import tempfile
import threading
import time
import unittest
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Callable, TypeVar

import xamp

PATIENCE = 20.0
E = TypeVar("E", bound=xamp.Event)


class Cluster:
    def __init__(self, size: int, *flags: str) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self.paths = [Path(self._folder.name, f"s{index}.sock") for index in range(size)]
        addresses = [f"127.0.0.1:{port}" for port in _free_ports(size)]
        common = [os.environ["XAMPD"], f"--expect={size}", "--log-level=error", *flags]
        common += [f"--cluster={Path(self._folder.name).name}", "--suspect-after=2s"]
        common += [f"--peer={address}" for address in addresses]
        self.processes = [
            subprocess.Popen([*common, f"--name={path.stem}", f"--socket={path}", f"--listen={at}"])
            for path, at in zip(self.paths, addresses)
        ]
        try:
            eventually(lambda: all(_is_ready(path, size) for path in self.paths))
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        for process in self.processes:
            process.kill()
            process.wait()
        self._folder.cleanup()


@cache
def shared() -> Cluster:
    cluster = Cluster(3)
    atexit.register(cluster.stop)
    return cluster


class Case(unittest.TestCase):
    @property
    def group(self) -> str:
        return self.id()[-100:]

    def client(self, station: int = 0, max_backlog: int = 64 << 20) -> xamp.Client:
        client = xamp.Client(shared().paths[station], max_backlog=max_backlog)
        self.addCleanup(client.close)
        return client

    def member(self, station: int, name: str) -> xamp.Client:
        client = self.client(station)
        client.join(self.group, name=name, timeout=PATIENCE)
        return client

    def lone_station(self, *flags: str) -> Cluster:
        cluster = Cluster(1, *flags)
        self.addCleanup(cluster.stop)
        return cluster

    def serve(self, client: xamp.Client, kind: type[E], handle: Callable[[E], object]) -> None:
        """Hands the events of a kind to `handle` on another thread, until the test ends."""

        def run() -> None:
            for event in client:
                if isinstance(event, kind):
                    handle(event)

        thread = threading.Thread(target=run)
        thread.start()
        self.addCleanup(thread.join)
        self.addCleanup(client.close)


def next_of(client: xamp.Client, kind: type[E]) -> E:
    while not isinstance(event := client.receive(PATIENCE), kind):
        pass
    return event


def view_of(client: xamp.Client, size: int) -> xamp.View:
    while len((view := next_of(client, xamp.View)).members) != size:
        pass
    return view


def eventually(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise AssertionError("it did not happen in time")
        time.sleep(0.01)


def _is_ready(path: Path, size: int) -> bool:
    try:
        with xamp.Client(path) as client:
            status = client.status(timeout=PATIENCE)
    except xamp.Disconnected:
        return False
    return bool(status["primary"] and status["clock"] and len(status["stations"]) == size)


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for probe in probes:
            probe.bind(("127.0.0.1", 0))
        return [probe.getsockname()[1] for probe in probes]
