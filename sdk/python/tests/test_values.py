"""Values to JSON and back."""

import unittest
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from enum import Enum
from typing import Annotated, Any, Generic, Literal, NamedTuple, NewType, NotRequired, TypedDict, TypeVar
from uuid import UUID

from reprise import Failure, Json, schema
from reprise._json import encode
from reprise._shapes import decode, shape_of
from reprise._signature import Signature

T = TypeVar("T")
Cents = NewType("Cents", int)


class Plan(Enum):
    FREE = "free"


class Point(NamedTuple):
    x: int
    day: date


class Note(TypedDict):
    plan: Plan
    text: "NotRequired[str]"


@dataclass
class Tree(Generic[T]):
    value: T
    children: "list[Tree[T]]" = field(default_factory=list)


def read(text: str, hint: object) -> Any:
    return decode(text, shape_of(hint), "it")


class Values(unittest.TestCase):
    def test_a_missing_await_is_named(self) -> None:
        async def quote() -> None: ...

        call = quote()
        self.addCleanup(call.close)
        with self.assertRaisesRegex(Failure, "`await` it"):
            encode([call])

    def test_each_type_comes_back_as_it_went(self) -> None:
        cases: list[tuple[object, object, str]] = [
            (Cents, 2**70, "1180591620717411303424"),
            (str, "é\ud800", '"é\\ud800"'),
            (Decimal, Decimal("1.10"), '"1.10"'),
            (datetime | None, datetime(2030, 1, 2, tzinfo=UTC), '"2030-01-02T00:00:00+00:00"'),
            (timedelta, timedelta(minutes=1), "60.0"),
            (bytes, b"\xff", '"/w=="'),
            (set[str], {"b", "a"}, '["a","b"]'),
            (dict[int, tuple[UUID, ...]], {-1: (UUID(int=0),)}, '{"-1":["00000000-0000-0000-0000-000000000000"]}'),
            (Point, Point(1, date(2030, 1, 2)), '[1,"2030-01-02"]'),
            (Note, {"plan": Plan.FREE}, '{"plan":"free"}'),
            (Tree[bytes], Tree(b"", [Tree(b"")]), '{"value":"","children":[{"value":"","children":[]}]}'),
            (Json, Json("[1.10]"), "[1.10]"),
        ]
        for hint, value, text in cases:
            with self.subTest(text):
                self.assertEqual(encode(value), text)
                self.assertEqual(read(text, hint), value)

    def test_a_mismatch_names_its_place(self) -> None:
        cases: list[tuple[object, str, str]] = [
            (int, "true", "expected an integer"),
            (Literal[1], "true", "expected one of 1"),
            (Decimal, "0.1", "a decimal in quotes"),
            (Decimal, '"much"', "a decimal in quotes"),
            (Note, "{}", "the field `plan` is missing"),
            (None | Tree[int], '{"value": 1, "children": [{"value": "2"}]}', "/children/0/value: expected an integer"),
        ]
        for hint, text, phrase in cases:
            with self.subTest(text), self.assertRaisesRegex(Failure, f"^invalid: cannot read it: .*{phrase}"):
                read(text, hint)

    def test_what_json_cannot_hold_is_refused(self) -> None:
        for value in (float("nan"), object(), {(1, 2): 3}):
            with self.subTest(value), self.assertRaisesRegex(Failure, "cannot be written as JSON"):
                encode(value)
        with self.assertRaisesRegex(TypeError, "`complex` cannot be read from JSON"):
            shape_of(Tree[complex])

    def test_a_schema_follows_the_hints_and_ends(self) -> None:
        children = {"type": "array", "items": {"type": "object"}}
        properties = {"value": {"type": "integer"}, "children": children}
        expected = {"type": "object", "properties": properties, "required": ["value"], "title": "A tree"}
        self.assertEqual(schema(Annotated[Tree[int], {"title": "A tree"}]), expected)

    def test_parameters_are_one_value(self) -> None:
        def none() -> None: ...
        def one(count: int = 3) -> None: ...
        def two(plan: Plan, count: int = 3) -> None: ...

        self.assertEqual((Signature(none).encode((), {}), Signature(none).decode("5")), ("null", {}))
        self.assertEqual((Signature(one).encode((), {}), Signature(one).decode("null")), ("3", {}))
        self.assertEqual(Signature(two).encode((Plan.FREE,), {}), '{"plan":"free","count":3}')
        self.assertEqual(Signature(two).decode('{"plan": "free", "old": 1}'), {"plan": Plan.FREE})
