"""pydantic 2 values, and which pydantic a component gets."""

import io
import tempfile
import unittest
from contextlib import redirect_stderr
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any
from unittest.mock import patch

from pydantic import BaseModel, ConfigDict, Field, HttpUrl, PositiveInt, RootModel, SecretStr
from reprise import Failure, schema
from reprise._json import encode
from reprise._shapes import decode, shape_of
from reprise_build import pydantic_core
from reprise_build.errors import BuildError


class Item(BaseModel):
    model_config = ConfigDict(strict=True)

    price: Decimal = Field(alias="Price")
    parts: "tuple[Item, ...]" = ()


class Renamed(BaseModel):
    cents: int = Field(0, serialization_alias="amount")


class Login(BaseModel):
    password: SecretStr | None = None


class Payment(BaseModel):
    fee: int = Field(0, exclude=True)
    notes: list[str] = Field(default_factory=list, exclude=True)


class Batch(BaseModel):
    payments: dict[str, list[Payment]]


class Envelope(BaseModel):
    content: Any


class Early(BaseModel):
    late: "Late"


shape_of(Early)  # as `Channel[Early]` would


class Late(Renamed): ...


class Measured(BaseModel):
    value: float | None


@dataclass
class Basket:
    items: list[Item]
    count: PositiveInt


def read(text: str, hint: object) -> Any:
    return decode(text, shape_of(hint), "it")


class Values(unittest.TestCase):
    def test_each_comes_back_as_it_went(self) -> None:
        cases: list[tuple[object, object, str]] = [
            (Basket, Basket([Item(Price=Decimal("1.10"))], 1), '{"items":[{"Price":"1.10","parts":[]}],"count":1}'),
            (Renamed | None, Renamed(cents=2**70), '{"cents":1180591620717411303424}'),
            (RootModel[list[int]], RootModel[list[int]]([1]), "[1]"),
            (HttpUrl, HttpUrl("http://a/"), '"http://a/"'),
            (Annotated[bytes, Field(max_length=1)], b"\xff", '"/w=="'),
            (Early, Early(late=Late(cents=1)), '{"late":{"cents":1}}'),
            (Login, Login(), '{"password":null}'),
        ]
        for hint, value, text in cases:
            with self.subTest(text):
                self.assertEqual(encode(value), text)
                self.assertEqual(read(text, hint), value)

    def test_a_value_that_would_change_is_refused(self) -> None:
        for value in (Login(password=SecretStr("a")), SecretStr("a"), Measured(value=float("nan"))):
            with self.subTest(value), self.assertRaisesRegex(Failure, "cannot be written as JSON"):
                encode(value)

    def test_an_excluded_field_must_have_its_default(self) -> None:
        self.assertEqual(encode(Batch(payments={"a": [Payment(fee=0, notes=[])]})), '{"payments":{"a":[{}]}}')
        paid = Payment(fee=1)
        for value in (paid, [paid], Batch(payments={"a": [paid]}), Envelope(content=paid)):
            with self.subTest(value), self.assertRaisesRegex(Failure, "`Payment.fee` .* remove `exclude=True`"):
                encode(value)
        self.assertRaisesRegex(Failure, "`Payment.notes`", encode, Payment(notes=["a"]))

    def test_a_mismatch_names_its_place(self) -> None:
        with self.assertRaisesRegex(Failure, "^invalid: cannot read it: /items/0/parts/0/Price: Field required"):
            read('{"items": [{"Price": "1", "parts": [{}]}], "count": 1}', Basket)
        self.assertRaisesRegex(Failure, "/count: .* greater than 0", read, '{"items": [], "count": 0}', Basket)

    def test_a_schema_has_no_references(self) -> None:
        described = schema(Basket)
        self.assertNotIn("$", encode(described).replace('$"', "").replace("$)", ""))
        self.assertEqual(described["properties"]["items"]["items"]["required"], ["Price"])


class WithoutRust(unittest.TestCase):
    def test_the_component_gets_the_bundled_version_with_a_note_if_it_differs(self) -> None:
        self.enterContext(patch.dict("os.environ", PATH=""))
        folder, release = Path(self.enterContext(tempfile.TemporaryDirectory())), pydantic_core.RELEASE_VERSION
        with self.assertRaisesRegex(BuildError, "Install Rust"):
            pydantic_core.choose(release, folder / "tools", folder)

        (bundled := folder / f"pydantic-{release}").mkdir()
        for version, note in [(release, "^$"), ("2.13.0", "project's 2.13.0, because .* Rust"), ("2.9.0", "Python 3")]:
            with redirect_stderr(io.StringIO()) as printed:
                self.assertEqual(pydantic_core.choose(version, folder / "tools", folder), (release, bundled))
            self.assertRegex(printed.getvalue(), note)
