from reprise import Attribute, actor

TOTAL = Attribute[int]("total")


@actor
def counter() -> None:
    """An actor that keeps a total."""


@counter.update
def add(amount: int) -> int:
    total = TOTAL.get(0) + amount
    TOTAL.set(total)
    return total


@counter.query
def get() -> int:
    return TOTAL.get(0)
