"""Graphs whose tasks change the same data in parallel."""

from dataclasses import dataclass, field

from reprise import RUN_STARTER, Answer, ask, step
from reprise.graph import Task, graph


@dataclass
class Parcel:
    labels: int = 0


@dataclass
class Order:
    paid: bool = False
    packed: bool = False
    parcel: Parcel = field(default_factory=Parcel)


@dataclass
class Carrier:
    carrier: str


@step
def pay(order: Order) -> Order:
    order.paid = True
    return order


@step
def pack(order: Order) -> Order:
    order.packed = True
    return order


@step
def label(order: Order) -> Order:
    order.parcel.labels += 1
    return order


def choose_carrier(order: Order) -> Answer[Carrier]:
    return ask("choose", Carrier, message=f"Who carries {order.parcel.labels} labels?", assignees=[RUN_STARTER])


@graph
def fulfil() -> list[Task]:
    """Pays and packs in parallel. Each task's own change is merged."""
    return [
        Task.split("split").to("pay", "pack"),
        Task.machine("pay", pay).to("join"),
        Task.machine("pack", pack).to("join"),
        Task.join("join"),
    ]


@graph
def label_twice() -> list[Task]:
    """Two tasks add to one count. They conflict, unless the input has `"careful": true`."""
    return [
        Task.split("split")
        .to("front", "back", "top", "bottom")
        .pick(lambda data: ["top", "bottom"] if data.get("careful") else ["front", "back"]),
        Task.machine("front", label),
        Task.machine("back", label),
        Task.machine("top", label).under_lock("labels"),
        Task.machine("bottom", label).under_lock("labels"),
    ]


@graph
def shipment() -> list[Task]:
    """Whoever started the run chooses a carrier, while the graph waits for a message with a quote."""
    return [
        Task.split("split").to("choose", "quote"),
        Task.human("choose", choose_carrier).to("join"),
        Task.wait("quote").to("join"),
        Task.join("join"),
    ]
