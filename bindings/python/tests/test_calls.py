"""Group calls."""

from __future__ import annotations

from support import PATIENCE, Case, next_of, view_of

import xamp


class Calls(Case):
    def setUp(self) -> None:
        for station, name in enumerate(["ann", "bob"]):
            self.answerer(self.member(station, name), name)

    def answerer(self, client: xamp.Client, name: str) -> None:
        def answer(message: xamp.Message) -> None:
            if message.call:
                client.reply(message, message.payload + name.encode())

        self.serve(client, xamp.Message, answer)

    def test_the_first_some_or_all_replies(self) -> None:
        caller = self.member(2, "caller")
        [first] = caller.call(self.group, b"1 ")
        self.assertIn(first.payload, [b"1 ann", b"1 bob"])
        two = caller.call(self.group, b"2 ", replies=2, qos="reliable")
        self.assertCountEqual([reply.payload for reply in two], [b"2 ann", b"2 bob"])
        everyone = caller.call(self.group, b"3 ", replies="all")
        self.assertCountEqual([reply.sender for reply in everyone], ["ann@s0", "bob@s1"])
        [chosen] = caller.call(self.group, b"4 ", replies="all", to=["bob@s1"])
        self.assertEqual(chosen.payload, b"4 bob")
        # The caller is sent its own calls, but no reply is an event, not even a late one.
        caller.send(self.group, b"end")
        seen = [next_of(caller, xamp.Message).payload for _ in range(4)]
        self.assertEqual(seen, [b"1 ", b"2 ", b"3 ", b"end"])

    def test_a_timeout_keeps_the_replies_so_far_and_names_the_silent(self) -> None:
        self.member(0, "mute")
        with self.assertRaises(xamp.Unanswered) as caught:
            self.member(2, "caller").call(self.group, b"", replies="all", timeout=1)
        replies = caught.exception.replies
        self.assertEqual((len(replies), replies.silent), (2, ("mute@s0",)))

    def test_a_member_that_goes_ends_the_wait_for_it(self) -> None:
        quitter = self.member(0, "quitter")
        self.serve(quitter, xamp.Message, lambda _: quitter.close())
        replies = self.member(2, "caller").call(self.group, b"", replies="all", timeout=None)
        self.assertEqual((len(replies), replies.failed), (2, ("quitter@s0",)))

    def test_a_call_that_cannot_succeed_does_not_wait(self) -> None:
        caller = self.member(2, "caller")
        self.assertRaises(xamp.Unanswered, caller.call, self.group, b"", replies=3, timeout=None)
        self.assertRaisesRegex(xamp.Refused, "not-member", caller.call, "other", b"", timeout=None)

    def test_replies_do_not_use_up_a_prefetch_limit(self) -> None:
        caller = self.client(2)
        caller.join(self.group, prefetch=1)
        view_of(caller, 3)
        for _ in range(3):
            replies = caller.call(self.group, b"", to=["ann@s0", "bob@s1"], replies=2)
            self.assertEqual(len(replies), 2)
        caller.flush(timeout=PATIENCE)
