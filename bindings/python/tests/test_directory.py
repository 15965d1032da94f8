"""The directory, through real servers and stations on loopback."""

from __future__ import annotations

import asyncio
import os
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path
from typing import Callable

from support import PATIENCE, Case, Cluster, eventually, next_of

import xamp


class Tree:
    """A root over /eu and /us, each with one station."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        root = self._serve("/", "--permanent=always")
        servers = [self._serve(site, f"--parent={root}") for site in ("/eu", "/us")]
        self.eu, self.us = map(self._station, servers)
        with xamp.Client(self.eu) as client:
            eventually(lambda: len(client.directory(timeout=PATIENCE)["domains"]) == 3)

    def _serve(self, domain: str, *flags: str) -> str:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        program = Path(os.environ["XAMPD"]).with_name("xamp-directory")
        common = [f"--domain={domain}", f"--listen={address}", "--log-level=error"]
        server = self._cleanup.enter_context(subprocess.Popen([program, *common, *flags]))
        self._cleanup.callback(server.kill)
        return address

    def _station(self, server: str) -> Path:
        cluster = Cluster(1, f"--directory={server}")
        self._cleanup.callback(cluster.stop)
        return cluster.paths[0]


def follow(client: xamp.Client, roster: xamp.Roster, members: list[xamp.Member]) -> None:
    while list(roster) != members:
        roster.apply(client.receive(PATIENCE))


class Directory(Case):
    tree: Tree

    @classmethod
    def setUpClass(cls) -> None:
        cleanup = ExitStack()
        cls.addClassCleanup(cleanup.close)
        cls.tree = Tree(cleanup)

    def setUp(self) -> None:
        self.eu, self.us = xamp.Client(self.tree.eu), xamp.Client(self.tree.us)
        self.addCleanup(self.eu.close)
        self.addCleanup(self.us.close)

    def test_a_member_is_found_in_its_scope_with_its_attributes(self) -> None:
        attributes = {"url": "http://a/?b=c", "empty": ""}
        ann = self.eu.register(self.group, scope="/", name="ann", attributes=attributes)
        bob = self.eu.register(self.group, scope="/eu/", name="bob")
        self.assertEqual(ann, xamp.Member("ann", "s0", "/eu", "/", attributes))
        self.assertEqual((str(bob), bob.scope), ("bob@s0", "/eu"))
        self.assertEqual(self.us.resolve(self.group), xamp.Listing((ann,), "/", False, ("/",), ()))
        both = self.eu.resolve(self.group)
        self.assertEqual(both, xamp.Listing((bob, ann), "/", False, ("/eu", "/"), ()))
        self.assertEqual([member.scope for member in (ann, *both)], ["/", "/eu", "/"])
        self.assertIn(xamp.Member("ann", "s0", "/eu", "/eu", attributes), {ann})
        self.eu.unregister(self.group, scope="/", name="ann")
        for scope in ("/", None):
            nobody = self.us.resolve(self.group, scope=scope)
            self.assertEqual(nobody, xamp.Listing((), "/", False, (), ()))
        self.assertEqual(list(self.eu.resolve(self.group, scope="/eu")), [bob])

    def test_a_roster_follows_a_watch_until_it_is_ended(self) -> None:
        ann = self.eu.register(self.group, scope="/")
        self.us.watch(self.group, scope="/")
        roster, first = xamp.Roster(self.group, scope="/"), self.us.receive(0)
        self.assertEqual(first, xamp.Members(self.group, "/", (ann,), "/", permanent=False))
        self.assertTrue(roster.apply(first))
        bob = self.us.register(self.group, scope="/")
        follow(self.us, roster, [ann, bob])
        self.eu.close()
        follow(self.us, roster, [bob])
        self.us.unwatch(self.group, scope="/")
        self.us.unregister(self.group)
        self.assertRaises(xamp.TimedOut, self.us.receive, 0.05)

    def test_the_members_of_an_agreed_group_share_a_view(self) -> None:
        ann = self.eu.register(self.group, scope="/", new=True, partition="continue")
        alone = next_of(self.eu, xamp.AgreedView)
        self.assertEqual((alone.member, alone.members, alone.decided_by), (ann.name, (ann,), "/eu"))
        bob = self.us.register(self.group, scope="/", agreed=True)
        for client in (self.eu, self.us):
            while len((view := next_of(client, xamp.AgreedView)).members) < 2:
                pass
            self.assertEqual((view.members, view.decided_by), ((ann, bob), "/"))
            self.assertEqual((view.primary, view.rules["partition"]), (True, "continue"))
            self.assertGreater(view.number, alone.number)

    def test_refusals_have_their_codes(self) -> None:
        self.eu.register("always", scope="/", name="ann", permanent=True)
        one, every = self.us.resolve("always", scope="/"), self.us.resolve("always")
        self.assertEqual((one.permanent, one.scopes, one.permanent_scopes), (True, (), ()))
        self.assertEqual((every.permanent, every.permanent_scopes), (True, ("/",)))
        plain = self.client()
        requests: dict[str, Callable[[], object]] = {
            "no-directory": plain.directory,
            "out-of-scope": lambda: self.eu.watch(self.group, scope="/us"),
            "name-taken": lambda: self.eu.register("always", scope="/", name="ann", permanent=True),
            "conflict": lambda: self.us.register("always", scope="/"),
            "not-member": lambda: self.us.unregister(self.group),
        }
        for code, request in requests.items():
            with self.subTest(code), self.assertRaises(xamp.Refused) as caught:
                request()
            self.assertEqual(caught.exception.code, code)

    def test_asyncio_has_the_same_methods(self) -> None:
        async def story() -> None:
            async with xamp.AsyncClient(self.tree.us) as client:
                self.assertEqual((await client.directory())["domain"], "/us")
                await client.watch(self.group, scope="/us")
                ann = await client.register(self.group, scope="/us", name="ann")
                self.assertEqual(list(await client.resolve(self.group)), [ann])
                await client.unregister(self.group)
                expected = [
                    xamp.Members(self.group, "/us", (), "/us", permanent=False),
                    xamp.Change(self.group, "/us", joined=(ann,), left=(), failed=()),
                    xamp.Change(self.group, "/us", joined=(), left=(ann,), failed=()),
                ]
                self.assertEqual([await client.receive() for _ in expected], expected)
                await client.unwatch(self.group, scope="/us")

        asyncio.run(asyncio.wait_for(story(), PATIENCE))
