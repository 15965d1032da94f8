"""The client for asyncio."""

from __future__ import annotations

import asyncio
import itertools
import unittest
from contextlib import suppress

from support import PATIENCE, Case, E, shared

import xamp


async def next_of(client: xamp.AsyncClient, kind: type[E]) -> E:
    while not isinstance(event := await client.receive(PATIENCE), kind):
        pass
    return event


class Tasks(unittest.IsolatedAsyncioTestCase, Case):
    def setUp(self) -> None:
        shared()

    async def asyncSetUp(self) -> None:
        asyncio.get_running_loop().set_debug(False)

    async def joined(self, station: int, max_backlog: int = 64 << 20) -> xamp.AsyncClient:
        client = xamp.AsyncClient(shared().paths[station], max_backlog=max_backlog)
        self.addAsyncCleanup(client.close)
        await client.join(self.group)
        return client

    async def test_concurrent_senders_are_delivered_in_one_order(self) -> None:
        clients = [await self.joined(station) for station in range(3)]
        sends = [clients[index % 3].send(self.group, b"%d" % index) for index in range(300)]
        await asyncio.gather(*sends)
        orders = []
        for client in clients:
            orders.append([(await next_of(client, xamp.Message)).payload for _ in sends])
        self.assertEqual(orders, [orders[0]] * 3)
        self.assertCountEqual(map(int, orders[0]), range(300))

    async def test_a_cancelled_receive_loses_nothing(self) -> None:
        ann, bob = await self.joined(0), await self.joined(1)
        got: list[int] = []
        cancelled, delays = 0, itertools.cycle(range(4))
        sending = asyncio.gather(*(bob.send(self.group, b"%50000d" % i) for i in range(100)))
        while len(got) < 100:
            task = asyncio.ensure_future(ann.receive())
            for _ in range(next(delays)):
                await asyncio.sleep(0)
            cancelled += task.cancel()
            with suppress(asyncio.CancelledError):
                if isinstance(event := await task, xamp.Message):
                    got.append(int(event.payload))
        await sending
        self.assertCountEqual(got, range(100))
        self.assertGreater(cancelled, 3)

    async def test_a_cancelled_send_goes_whole_and_its_refusal_is_an_event(self) -> None:
        ann = await self.joined(0)
        for group, payload in [("other", b""), (self.group, bytes(4 << 20))]:
            task = asyncio.ensure_future(ann.send(group, payload))
            await asyncio.sleep(0)
            self.assertTrue(task.cancel())
        self.assertEqual((await next_of(ann, xamp.Failure)).code, "not-member")
        self.assertEqual(len((await next_of(ann, xamp.Message)).payload), 4 << 20)

    async def test_a_flood_waits_for_a_receiver_and_fails_without_one(self) -> None:
        ann = await self.joined(0, max_backlog=1 << 18)

        async def flood(count: int) -> None:
            for _ in range(count):
                await ann.post(self.group, bytes(100_000))

        flooding = asyncio.ensure_future(flood(200))
        for _ in range(200):
            await next_of(ann, xamp.Message)
        await flooding
        with self.assertRaises(xamp.Backlog):
            await flood(1000)

    async def test_closing_ends_the_loop_of_another_task(self) -> None:
        async with xamp.AsyncClient(shared().paths[2]) as client:
            self.assertEqual((await client.status())["station"], "s2")
            self.assertGreater((await client.time()).nanoseconds, 0)
            with self.assertRaises(xamp.TimedOut):
                await client.receive(0.01)

            async def read() -> list[xamp.Event]:
                return [event async for event in client]

            reading = asyncio.ensure_future(read())
            await asyncio.sleep(0)
        self.assertEqual(await reading, [])

    async def test_a_dead_station_ends_every_wait(self) -> None:
        station = self.lone_station()
        async with xamp.AsyncClient(station.paths[0]) as client:
            await client.status()
            waits = asyncio.gather(client.receive(), client.receive(), return_exceptions=True)
            station.processes[0].kill()
            self.assertEqual([type(end) for end in await waits], [xamp.Disconnected] * 2)

    async def test_state_and_calls(self) -> None:
        ann, bob = (xamp.AsyncClient(path) for path in shared().paths[:2])

        async def serve() -> None:
            async for event in ann:
                if isinstance(event, xamp.Snapshot):
                    ann.give(event, (b"%10000d" % index for index in range(600)))
                elif isinstance(event, xamp.Message):
                    await ann.reply(event, event.payload.upper())

        serving = asyncio.ensure_future(serve())
        async with ann, bob:
            await ann.join(self.group, state="keep")
            await bob.join(self.group, state="copy")
            state = await next_of(bob, xamp.State)
            self.assertEqual(list(map(int, state.file.read().split())), list(range(600)))
            calls = await asyncio.gather(*(bob.call(self.group, word) for word in [b"a", b"b"]))
            self.assertEqual([replies[0].payload for replies in calls], [b"A", b"B"])
        await serving
