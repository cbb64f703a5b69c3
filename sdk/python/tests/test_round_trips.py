"""A value arrives as it left, or it is refused with its path and the fix."""

import random
import sys
import unittest
from dataclasses import InitVar, dataclass, field, make_dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum, StrEnum
from http import HTTPStatus
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypedDict, TypeVar, Union
from unittest.mock import patch
from uuid import UUID

from pydantic import AfterValidator, BaseModel, Field, HttpUrl, field_validator
from reprise import Failure, _ambiguity, _registry
from reprise._failure import restore
from reprise._fit import compare
from reprise._json import encode, parse
from reprise._report import first_of_group, report
from reprise._round_trip import write
from reprise._shapes import decode, shape_of

T = TypeVar("T")

with patch.multiple(_registry, steps={}, workflows={}):
    sys.path.append(str(Path(__file__).parents[3] / "guest-examples/python/src"))
    from round_trips import Access, Maker, Plan, Sample, fingerprint

    sys.path.pop()

DAY = date(2030, 1, 2)


@dataclass
class Card:
    cents: int


@dataclass
class Cash:
    cents: int


@dataclass
class Gift(Card):
    note: str = ""


@dataclass
class Debit(Card): ...


@dataclass
class Coin:
    cents: int

    def __post_init__(self) -> None:
        self.serial = random.random()
        if self.cents > 200:
            raise ValueError("no coin is that large")


@dataclass
class Request:
    approved: bool = field(init=False, default=False)


@dataclass
class Node:
    next: "Node | Branch | None" = None


@dataclass
class Branch:
    next: "Node | Branch | None" = None
    weight: int = 0


class Amount(TypedDict):
    cents: int


@dataclass
class Priced:
    cents: float
    scale: InitVar[int] = 1
    total: float = field(init=False)
    later: int = field(init=False, repr=False, compare=False)

    def __post_init__(self, scale: int) -> None:
        self.total = self.cents * scale


@dataclass
class Salted:
    salt: InitVar[str]


@dataclass
class Box(Generic[T]):
    content: T


@dataclass
class Dated(Box[date]): ...


class Titled(TypedDict):
    title: str


class Book(Titled):
    day: date


class Point(NamedTuple):
    x: int


class Color(StrEnum):
    RED = "red"


class Size(Enum):
    SMALL = "s"


class Cat(BaseModel):
    name: str


class Dog(BaseModel):
    name: str


class Lion(Cat):
    mane: bool


class Home(BaseModel):
    pet: Cat | None = None
    when: str | date = ""
    rent: float = 0
    notes: dict[str, Any] = {}


class Taxed(BaseModel):
    cents: int

    @field_validator("cents")
    @classmethod
    def add_tax(cls, cents: int) -> int:
        return cents + 1


def through(hint: object, value: object, *, trusted: bool = True) -> Any:
    return decode(write(value, shape_of(hint), "it", trusted=trusted), shape_of(hint), "it", trusted=trusted)


def warnings_of(hint: object) -> list[str]:
    return list(_ambiguity._confusing_pairs(shape_of(hint), set()))


class TypeMaker(Maker):
    """Makes a random hint, and a function that makes its values."""

    def leaf(self) -> tuple[Any, Any]:
        texts = ["2030-01-02", "1", "null", "abcd", "free", "09:30:00", self.text()]
        return self.random.choice(
            [
                (int, self.integer),
                (float, self.fraction),
                (bool, lambda: self.random.random() < 0.5),
                (type(None), lambda: None),
                (str, lambda: self.random.choice(texts)),
                (bytes, lambda: self.random.randbytes(self.random.randrange(4))),
                (Decimal, self.decimal),
                (UUID, self.uuid),
                (date, self.day),
                (datetime, self.moment),
                (time, lambda: self.moment().timetz()),
                (timedelta, self.duration),
                (Plan, self.plan),
                (Access, self.access),
            ]
        )

    def hint(self, depth: int = 3) -> tuple[Any, Any]:
        if depth == 0:
            return self.leaf()
        (one, make), (other, make_other), (key, make_key) = self.hint(depth - 1), self.hint(depth - 1), self.leaf()
        kind = self.random.randrange(10)
        if kind == 0:
            cls = make_dataclass(f"Made{self.random.getrandbits(64)}", [("a", one), ("b", other)])
            return cls, lambda: cls(make(), make_other())
        if kind < 4:
            return Union[one, other], lambda: self.one_of(make, make_other)  # noqa: UP007 - they are values here
        return [
            (key, make_key),
            (list[one], lambda: self.several(make)),
            (tuple[one, ...], lambda: tuple(self.several(make))),
            (tuple[one, other], lambda: (make(), make_other())),
            (set[key], lambda: set(self.several(make_key))),
            (dict[key, one], lambda: dict(self.several(lambda: (make_key(), make())))),
        ][kind - 4]


class Properties(unittest.TestCase):
    def test_the_examples_values_come_back(self) -> None:
        for seed in range(300):
            sent = Maker(seed).sample()
            self.assertEqual(fingerprint(through(Sample, sent)), fingerprint(sent), f"seed {seed}")

    def test_any_value_of_any_type_comes_back_unless_the_build_has_warned(self) -> None:
        refused = 0
        for seed in range(1000):
            hint, make = TypeMaker(seed).hint()
            for sent in (make(), make(), make()):
                case = f"seed {seed}: {sent!r} as {hint}"
                try:
                    text = write(sent, shape_of(hint), "it")
                except Failure as failure:
                    self.assertTrue(warnings_of(hint), f"{case}: {failure}")
                    refused += 1
                else:
                    arrived = decode(text, shape_of(hint), "it")
                    if fingerprint(arrived) != fingerprint(sent):
                        self.assertTrue(warnings_of(hint), case)
                        fit = compare(parse(text), parse(encode(arrived)))
                        self.assertTrue(not fit.dropped and (not fit.changed or arrived == sent), case)
        self.assertTrue(0 < refused < 300, refused)


class Cases(unittest.TestCase):
    def test_these_come_back(self) -> None:
        cases: list[tuple[object, object]] = [
            (float | int, 2**53 + 1),
            (int | float, 5.0),
            (int | bool, True),
            (bytes | str, b"\xff\x00"),
            (datetime | date, DAY),
            (datetime | str, "20300102"),
            (Card | Gift, Gift(1, "for you")),
            (Gift | Card, Card(1)),
            (Coin | Cash, Cash(500)),
            (float | int, 5),
            (Titled | Book, {"title": "Dune", "day": DAY}),
            (Cat | Lion, Lion(name="Leo", mane=True)),
            (dict[date, int], {DAY: 1}),
            (dict[Color, int], {Color.RED: 1}),
            (Access, Access(0)),
            (Access, Access.READ | Access.SHARE),
            (Dated, Dated(DAY)),
            (Decimal, Decimal("NaN")),
            (Home, Home(pet=Cat(name="Tom"), when="soon", rent=1.5)),
        ]
        for hint, value in cases:
            with self.subTest(hint):
                self.assertEqual(repr(through(hint, value)), repr(value))

    def test_a_field_outside_the_constructor_comes_back(self) -> None:
        priced = Priced(2, scale=3)
        self.assertEqual(vars(through(Priced, priced)), {"cents": 2, "total": 6})
        priced.later = 7
        self.assertEqual(through(Priced, priced).later, 7)

    def test_a_client_cannot_set_a_field_outside_the_constructor(self) -> None:
        self.assertEqual(decode('{"cents":2,"total":1}', shape_of(Priced), "it").total, 2)
        self.assertFalse(decode('[{"approved":true}]', shape_of(list[Request | Card]), "it")[0].approved)
        self.assertEqual(shape_of(Request).schema(())["properties"], {})

        request = Request()
        self.assertEqual(through(Request, request, trusted=False), request)
        request.approved = True
        with self.assertRaisesRegex(Failure, "/0/approved: it has `init=False`.*; remove"):
            through(list[Request], [request], trusted=False)

    def test_a_recovery_state_may_hold_the_runs_input(self) -> None:
        recoveries = {"first": "undo", "undo": "first", "other": "later", "later": ""}
        states = {name: _registry.Code(print, None, {"recover": then}) for name, then in recoveries.items()}
        self.assertEqual(_registry.Definition({}, states).states_with_run_input("first"), {"first", "undo"})

    def test_only_the_reader_runs_a_constructor_and_only_once(self) -> None:
        coin = Coin(1)
        for hint in (Coin, Coin | None, Coin | Cash, Coin | dict, Coin | Gift):
            with self.subTest(hint), patch.object(Coin, "__post_init__") as constructor:
                text = write(coin, shape_of(hint), "it")
                constructor.assert_not_called()
                decode(text, shape_of(hint), "it")
                constructor.assert_called_once()

    def test_a_union_keeps_an_earlier_member_that_loses_nothing(self) -> None:
        cases: list[tuple[object, str, object]] = [
            (Gift | dict, '{"cents":1}', Gift(1)),
            (Card | dict, '{"cents":1,"note":""}', Card(1)),
            (list[Card] | list[dict], '[{"cents":1,"note":""}]', [Card(1)]),
            (datetime | str, '"2020-01-01"', datetime(2020, 1, 1)),
            (Decimal | int, "19", Decimal(19)),
            (timedelta | int, "5", timedelta(seconds=5)),
            (float | Decimal, "5", 5.0),
        ]
        for hint, text, read in cases:
            with self.subTest(hint):
                self.assertEqual(repr(decode(text, shape_of(hint), "it")), repr(read))

    def test_a_recursive_union_is_not_read_once_for_each_path(self) -> None:
        text = '{"next":' * 40 + "null" + ',"unknown":1}' * 40
        self.assertEqual(repr(through(Node | Branch, parse(text))).count("Node"), 40)

    def test_these_are_widened(self) -> None:
        cases: list[tuple[object, object, object]] = [
            (float, 5, 5.0),
            (Any, (1, {2: DAY}), [1, {"2": "2030-01-02"}]),
            (dict, {1: 2}, {"1": 2}),
            (list[int] | None, (1,), [1]),
            (Card, {"cents": 1, "unknown": 2}, Card(1)),
            (Card | Gift, {"cents": 1, "note": "", "unknown": 2}, Gift(1)),
            (Titled, {"title": "Dune", "isbn": "1"}, {"title": "Dune"}),
            (date, "2030-01-02", DAY),
            (datetime, DAY, datetime(2030, 1, 2)),
            (list[str], [UUID(int=0), Decimal("1.10"), DAY, Size.SMALL], [str(UUID(int=0)), "1.10", str(DAY), "s"]),
            (str | None, DAY, "2030-01-02"),
            (dict[str, int], {1: 2}, {"1": 2}),
            (Amount, Card(1), {"cents": 1}),
            (Card, Debit(1), Card(1)),
            (Card | dict, Debit(1), Card(1)),
            (Size | str, "s", Size.SMALL),
            (dict[Size | str, int], {"s": 1}, {Size.SMALL: 1}),
            (Decimal | int, 5, Decimal(5)),
            (int, HTTPStatus.OK, 200),
            (dict[str, str], {Color.RED: Color.RED}, {"red": "red"}),
            (Cat, {"name": "Tom"}, Cat(name="Tom")),
            (HttpUrl, "http://a", HttpUrl("http://a/")),
            (Annotated[str, AfterValidator(str.lower)], "A", "a"),
            (Home, Home(notes={"a": (DAY,)}), Home(rent=0.0, notes={"a": ["2030-01-02"]})),
        ]
        for hint, value, arrived in cases:
            with self.subTest(hint):
                self.assertEqual(repr(through(hint, value)), repr(arrived))

    def test_a_union_reads_what_other_languages_write(self) -> None:
        moment = decode('"2030-01-02T00:00:00.000Z"', shape_of(datetime | str), "it")
        self.assertEqual(moment, datetime(2030, 1, 2, tzinfo=UTC))
        self.assertEqual(decode("9223372036854776000", shape_of(float), "it"), 2.0**63)

    def test_these_are_refused_for_good(self) -> None:
        cycle: list[object] = []
        cycle.append(cycle)
        cases: list[tuple[object, object, str]] = [
            (str | bytes, b"\xff\x00", "would arrive as the `str` '/wA='; JSON cannot tell"),
            (list[str | date | None], [None, DAY], "/1: the `date` .* as the `str`"),
            (bytes | str, "abcd", "would arrive as the `bytes`"),
            (Card | dict, {"cents": 1, "note": ""}, "a `dict` would arrive as a `Card`"),
            (Card | Debit, Debit(1), "a `Debit` would arrive as a `Card`"),
            (Coin | Cash, Cash(1), "a `Cash` would arrive as a `Coin`"),
            (list[Card] | list[Cash], (Cash(1),), "/0: a `Cash` would arrive as a `Card`"),
            (list[int] | tuple[int, ...], (1,), "a `tuple` would arrive as a `list`"),
            (dict[str, Card | Cash], {"a": Cash(1)}, "/a: a `Cash` would arrive as a `Card`"),
            (Box[Card], Box(Gift(1)), "/content: a `Gift` would arrive as a `Card`; name"),
            (Box[str] | Box[date], Box(DAY), "/content: the `date`"),
            (Point | tuple[int], (1,), "a `tuple` would arrive as a `Point`"),
            (Cat | Dog, Dog(name="Rex"), "a `Dog` would arrive as a `Cat`"),
            (Home, Home(pet=Lion(name="Leo", mane=True)), "/pet: a `Lion`"),
            (Home, Home(when=DAY), "/when: the `date`"),
            (Annotated[list[Cat], Field(min_length=1)], [Lion(name="Leo", mane=True)], "/0: a `Lion`"),
            (Taxed, Taxed(cents=1), "/cents: the `int` 2 would arrive as the `int` 3"),
            (float, 2**53 + 1, "a number that a `float` can hold"),
            (timedelta, timedelta(days=10**6, microseconds=1), "the `timedelta`"),
            (dict[int | str, int], {1: 1}, "/1: .* keys are text"),
            (dict[int, int], {"1": 1, "01": 2}, "the keys '1' and '01' mean the same"),
            (Any, [{1: 1, "1": 2}], "/0: the keys 1 and '1' would be the same text"),
            (Any, {"a": [Box(float("inf"))]}, "/a/0/content: JSON has no `inf`"),
            (Any, ["\ud83e\udd80"], "/0: two surrogates"),
            (Any, [10**5000], "/0: Exceeds the limit"),
            (Any, cycle, "/0: it holds itself"),
        ]
        for hint, value, phrase in cases:
            with self.subTest(phrase):
                with self.assertRaisesRegex(Failure, phrase) as caught:
                    through(hint, value)
                self.assertEqual((caught.exception.kind, caught.exception.retryable), ("invalid", False))

    def test_these_fail_the_build(self) -> None:
        cases: list[tuple[object, str]] = [
            (dict[tuple[int, int], int], "keys are text"),
            (dict[Card | str, int], "keys are text"),
            (set[Card], "a set cannot hold `Card`"),
            (frozenset[list[int]], "a set cannot hold"),
            (list[Salted], "`Salted` cannot be made from its fields .*salt"),
        ]
        for hint, phrase in cases:
            with self.subTest(hint):
                self.assertRaisesRegex(TypeError, phrase, shape_of, hint)

    def test_the_build_warns_only_of_members_that_look_alike(self) -> None:
        self.assertEqual(warnings_of(list[Card | Cash | None]), ["`Card` from `Cash`"])
        for hint in (str | bytes, list[int] | set[int], Cat | Dog, Home, Size | str, dict[int | str, int]):
            self.assertTrue(warnings_of(hint), hint)
        for hint in (float | int | bool, Card | Gift, Cat | Lion, Literal["a"] | str, Sample):
            self.assertEqual(warnings_of(hint), [], hint)


class Declined(Exception):
    code = 402


def passed_on(error: BaseException) -> Failure:
    told = report(error)
    return restore(told.kind, told.message, stack=told.stack)


class Failures(unittest.TestCase):
    def test_causes_and_members_arrive_also_when_wrapped(self) -> None:
        declined = Declined("no")
        declined.__cause__ = ExceptionGroup("both", [KeyError("a"), Failure("Late", "b", details=[1])])
        wrapper = RuntimeError("wrapped")
        wrapper.__cause__ = passed_on(declined)
        cause = passed_on(passed_on(wrapper)).__cause__
        self.assertEqual((cause.kind, cause.message, cause.code), ("Declined", "no", 402))
        members = [(each.kind, each.details) for each in cause.__cause__.errors]
        self.assertEqual(members, [("KeyError", None), ("Late", [1])])

    def test_the_first_of_a_task_group_brings_the_others(self) -> None:
        failure = passed_on(first_of_group(ExceptionGroup("", [KeyError(), ExceptionGroup("", [OSError()])])))
        self.assertEqual([each.kind for each in (failure, *failure.errors)], ["KeyError", "KeyError", "OSError"])

    def test_they_are_bounded(self) -> None:
        endless = KeyError("again")
        endless.__cause__ = endless
        for error in (endless, ExceptionGroup("many", [KeyError("日" * 9000) for _ in range(500)])):
            stack = report(error).stack
            self.assertLess(len(stack.encode()), 32 << 10)
            self.assertIn('"omitted"', stack)

    def test_details_that_json_cannot_hold_are_not_changed_in_silence(self) -> None:
        told = report(Failure("Odd", "odd", details={"a": float("nan")}))
        self.assertRegex(told.message, "its details are given as text, because .* /a: JSON has no `nan`")
