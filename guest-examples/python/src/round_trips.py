"""A property test: random values of every supported type come back from a step as they went."""

import struct
from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from enum import Enum, Flag
from random import Random
from typing import Any, Generic, Literal, NamedTuple, TypedDict, TypeVar
from uuid import UUID

from reprise import Failure, step, workflow

T = TypeVar("T")

CHARACTERS = 'a1 "\\\0\n\u2028żé日🦀\ud800'


class Plan(Enum):
    FREE = "free"
    PAID = 2


class Access(Flag):
    READ = 1
    WRITE = 2
    SHARE = 8


class Stay(NamedTuple):
    day: date
    length: timedelta


class Note(TypedDict):
    id: UUID
    kind: Literal["memo", 7]


@dataclass
class Card:
    cents: int


@dataclass(kw_only=True)
class Transfer:
    cents: int
    fee: Decimal
    attempts: int = field(init=False, default=0)


@dataclass
class Tree(Generic[T]):
    value: T
    children: "list[Tree[T]]"


Value = (
    None
    | bool
    | float
    | int
    | str
    | Card
    | Transfer
    | Note
    | Tree[bytes | Access | None]
    | tuple[datetime | date | time, Plan, Stay, frozenset[int]]
)


@dataclass
class Sample:
    value: Value
    by_day: dict[date, Value]
    by_number: dict[float | int | bool | None, set[str]]
    by_plan: dict[Plan, dict[UUID | Decimal, Access]]
    anything: Any


class Maker:
    def __init__(self, seed: int) -> None:
        self.random = Random(seed)

    def one_of(self, *makers: Callable[[], Any]) -> Any:
        return self.random.choice(makers)()

    def several(self, make: Callable[[], T]) -> list[T]:
        return [make() for _ in range(self.random.randrange(3))]

    def integer(self) -> int:
        return self.random.choice([1, -1]) * (1 << self.random.choice([0, 31, 53, 64, 200])) + self.random.randint(
            -1, 1
        )

    def fraction(self) -> float:
        number: float = struct.unpack("d", self.random.randbytes(8))[0]
        return self.random.choice([-0.0, 5.0, 5e-324, number if abs(number) < float("inf") else 0.1])

    def text(self) -> str:
        return "".join(self.random.choices(CHARACTERS, k=self.random.randrange(6)))

    def scalar(self) -> Any:
        return self.one_of(self.integer, self.fraction, lambda: self.random.choice([None, True, False]))

    def decimal(self) -> Decimal:
        return Decimal(f"{self.integer()}e{self.random.randint(-9, 9)}")

    def uuid(self) -> UUID:
        return UUID(bytes=self.random.randbytes(16))

    def duration(self) -> timedelta:
        return timedelta(microseconds=self.random.randint(-(10**15), 10**15))

    def moment(self) -> datetime:
        zone = self.random.choice([None, timezone(timedelta(minutes=self.random.randint(-720, 720)))])
        return datetime(2000, 1, 1, tzinfo=zone) + self.duration() * self.random.randrange(2)

    def day(self) -> date:
        return self.moment().date()

    def plan(self) -> Plan:
        return self.random.choice(list(Plan))

    def access(self) -> Access:
        return Access(self.random.randrange(16) & 11)

    def transfer(self) -> Transfer:
        transfer = Transfer(cents=self.integer(), fee=self.decimal())
        transfer.attempts = self.random.randrange(3)
        return transfer

    def tree(self, depth: int = 3) -> Tree[Any]:
        value = self.one_of(self.access, lambda: self.random.randbytes(self.random.randrange(5)), lambda: None)
        return Tree(value, self.several(lambda: self.tree(depth - 1)) if depth else [])

    def row(self) -> tuple[Any, ...]:
        when = self.one_of(self.moment, self.day, lambda: self.moment().timetz())
        return when, self.plan(), Stay(self.day(), self.duration()), frozenset(self.several(self.integer))

    def value(self) -> Any:
        return self.one_of(
            self.scalar,
            self.text,
            self.transfer,
            self.tree,
            self.row,
            lambda: Card(self.integer()),
            lambda: {"id": self.uuid(), "kind": self.random.choice(["memo", 7])},
        )

    def plain(self) -> Any:
        return self.one_of(
            self.scalar, self.text, lambda: self.several(self.plain), lambda: {self.text(): self.plain()}
        )

    def sample(self) -> Sample:
        return Sample(
            self.value(),
            dict(self.several(lambda: (self.day(), self.value()))),
            dict(self.several(lambda: (self.scalar(), set(self.several(self.text))))),
            dict(self.several(lambda: (self.plan(), {self.one_of(self.uuid, self.decimal): self.access()}))),
            self.plain(),
        )


def fingerprint(value: Any) -> object:
    """Unlike `==`, it tells `1` from `1.0` and `0.0` from `-0.0`."""
    if is_dataclass(value):
        return type(value), [fingerprint(getattr(value, each.name)) for each in fields(value)]
    if isinstance(value, dict):
        return type(value), [fingerprint(item) for item in value.items()]
    if isinstance(value, set | frozenset):
        return type(value), sorted(map(repr, value))
    if isinstance(value, list | tuple):
        return type(value), [fingerprint(item) for item in value]
    return repr(value)


@step
def return_sample(sample: Sample) -> Sample:
    return sample


@workflow
def round_trips(seed: int, cases: int) -> int:
    """Gives the number of values that came back equal."""
    maker = Maker(seed)
    samples = [maker.sample() for _ in range(cases)]
    equal = 0
    for sent, future in [(sample, return_sample.start(sample)) for sample in samples]:
        arrived = future.result()
        if fingerprint(arrived) != fingerprint(sent):
            raise Failure("Changed", f"with the seed {seed}, {sent!r} came back as {arrived!r}")
        equal += 1
    return equal
