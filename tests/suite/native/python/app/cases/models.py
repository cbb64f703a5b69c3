"""pydantic in workflow code."""

from datetime import datetime
from decimal import Decimal
from importlib.metadata import version
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, HttpUrl, field_validator
from pydantic.alias_generators import to_camel
from reprise import Attribute, Channel, Json, ask, step, workflow

# Many packages read metadata as they load.
CORE = version("pydantic-core")


class Card(BaseModel):
    kind: Literal["card"]
    last_digits: str = Field(pattern="^[0-9]{4}$")


class Cash(BaseModel):
    kind: Literal["cash"]


class Invoice(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, populate_by_name=True, extra="forbid")

    serial_number: int = Field(gt=0)
    amount: Decimal
    due: datetime
    link: HttpUrl
    method: Annotated[Card | Cash, Field(discriminator="kind")]

    @field_validator("amount")
    @classmethod
    def in_cents(cls, amount: Decimal) -> Decimal:
        if amount != round(amount, 2):
            raise ValueError("an amount has at most two decimals")
        return amount


LAST = Attribute[Invoice]("last")
METHODS = Channel[Card]("methods")


@step
def raise_amount(invoice: Invoice) -> Invoice:
    return invoice.model_copy(update={"amount": invoice.amount + 1})


@workflow(form=Invoice)
def billing(invoice: Invoice) -> list[Invoice]:
    assert CORE
    LAST.set(raise_amount(invoice))
    methods = [METHODS.receive(), ask("method", Card).answer]
    return [LAST.get(invoice).model_copy(update={"method": method}) for method in methods]


@billing.query
def amount_due(days: Annotated[int, Field(ge=0)]) -> Decimal | None:
    invoice = LAST.get()
    return invoice.amount + days if invoice else None


@workflow
def verbatim(value: Json) -> Json:
    return value
