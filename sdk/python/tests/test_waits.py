"""Waits, against a host that finishes operations in a scripted order."""

import unittest
from itertools import count
from types import SimpleNamespace
from unittest.mock import patch

from reprise import Canceled, Channel, Failure, _future, _host, all_of, any_of, wait_combination, within

IN = Channel[int]("in")


class Err(Exception):
    def __init__(self, value: object) -> None:
        self.value = value


def failure(kind: str) -> object:
    return SimpleNamespace(kind=kind, message="", retryable=False, details=None, stack=None, cause=7)


class Waits(unittest.TestCase):
    def setUp(self) -> None:
        self.script: list[tuple[int, object] | Err] = []
        self.canceled: list[int] = []
        operations = count()
        host = SimpleNamespace(next=self.next, cancel=self.canceled.append)
        host.receive = host.timer = lambda _: next(operations)
        self.enterContext(patch.object(_host, "durable", host))
        self.enterContext(patch.multiple(_future, durable=host, results=SimpleNamespace(Err=Err), _open={}, _unread={}))

    def next(self) -> tuple[int, object]:
        event = self.script.pop(0)
        if isinstance(event, Err):
            raise event
        return event[0], SimpleNamespace(value=event[1])

    def test_values_keep_the_order_given(self) -> None:
        self.script += [(2, "30"), (99, "null"), (0, "10"), (1, "20")]
        self.assertEqual(IN.join(3), [10, 20, 30])
        self.assertEqual(self.canceled, [])

    def test_a_failure_ends_the_wait_and_puts_messages_back(self) -> None:
        self.script += [(0, "10"), (2, failure("Broken"))]
        with self.assertRaises(Failure) as caught:
            all_of(IN.start_receive() for _ in range(3))
        self.assertEqual((caught.exception.kind, caught.exception._operation, self.canceled), ("Broken", 7, [0, 1]))

    def test_the_loser_of_a_race_is_given_up(self) -> None:
        self.script += [(1, "20")]
        futures = [IN.start_receive(), IN.start_receive()]
        self.assertEqual((any_of(futures), self.canceled), ((1, 20), [0]))
        self.assertRaisesRegex(Failure, "^abandoned: .* lost a race", futures[0].result)

    def test_a_default_tells_a_timeout_from_a_null(self) -> None:
        self.script += [(0, "null"), (3, "null")]
        results = [within(1, Channel[None]("in").start_receive(), default="late") for _ in range(2)]
        self.assertEqual((results, self.canceled), ([None, "late"], [1, 2]))

    def test_watching_reads_nothing(self) -> None:
        self.script += [(0, "10"), (2, "30")]
        first, second, third = (IN.start_receive() for _ in range(3))
        self.assertEqual(wait_combination([[first, second], [first, third]]), 1)
        self.assertEqual(third.result(), 30)
        _future.put_back_unread()
        self.assertEqual(sorted(self.canceled), [0, 1])

    def test_a_cancel_fails_what_is_open_and_later_waits_work(self) -> None:
        self.script += [(0, "10"), Err(failure("canceled")), (3, "40")]
        bystander = [IN.start_receive() for _ in range(2)][1]
        self.assertRaises(Canceled, IN.receive)
        self.assertRaises(Canceled, bystander.result)
        self.assertEqual(IN.receive(), 40)
        _future.put_back_unread()
        self.assertEqual(self.canceled, [0])
