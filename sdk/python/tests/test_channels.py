"""The channels that a workflow declares."""

import unittest
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

from reprise import Channel, Failure, _registry, workflow
from reprise._exports import _check
from reprise.graph import Task, graph
from test_cut import Case


@dataclass
class Address:
    street: str


def nothing() -> None: ...


def check(entry: str, text: str) -> None:
    _check(_registry.workflows["flow"], entry, text)


def declared() -> Any:
    return _registry.schemas()["workflows"]["flow"]["channels"]


class Channels(unittest.TestCase):
    def setUp(self) -> None:
        self.enterContext(patch.object(_registry, "workflows", {}))

    def test_a_message_must_decode(self) -> None:
        workflow(name="flow", channels=[Channel[Address]("address"), Channel("anything")])(nothing)
        check("channel:address", '{"street": "Elm"}')
        check("channel:anything", "12")
        with self.assertRaisesRegex(Failure, "cannot read the message.*/street"):
            check("channel:address", '{"street": 12}')

    def test_only_the_schemas_list_them(self) -> None:
        workflow(name="flow", channels=[Channel[int]("votes")])(nothing)
        self.assertEqual(declared(), {"votes": {"message": {"type": "integer"}}})
        self.assertNotIn("channels", str(_registry.manifest("shop")))

    def test_a_state_goes_before_a_channel(self) -> None:
        workflow(name="flow", channels=[Channel[int]("votes")])(nothing).state(name="channel:votes")(nothing)
        check("channel:votes", '"text"')

    def test_a_graph_declares_its_waits_but_not_its_joins(self) -> None:
        @graph(channels=[Channel[int]("count")])
        def flow() -> list[Task]:
            return [Task.wait("picture").to("count"), Task.wait("count").to("ready"), Task.join("ready")]

        self.assertEqual(sorted(declared()), ["count", "picture"])
        check("channel:picture", '"any value"')
        self.assertRaises(Failure, check, "channel:count", '"7"')

    def test_a_bad_declaration_fails_the_build(self) -> None:
        with self.assertRaisesRegex(TypeError, "must be channels"):
            workflow(channels=["votes"])(nothing)
        with self.assertRaisesRegex(ValueError, "two channels named `votes`"):
            workflow(channels=[Channel[int]("votes"), Channel[str]("votes")])(nothing)
        # Some versions of `typing` raise this at once, and the others hide it.
        with self.assertRaisesRegex(TypeError, "`complex` cannot be read"):
            workflow(channels=[Channel[complex]("roots")])(nothing)
            _registry.prepare_channels()


class NativeProject(Case):
    def test_the_cut_keeps_the_whole_type_of_a_declared_channel(self) -> None:
        source = """
            from dataclasses import dataclass
            from reprise import Channel

            @dataclass
            class Address:
                street: str = "Elm"
                def __post_init__(self):
                    assert self.street != "nowhere"

            ADDRESS = Channel[Address]("address")

            @step
            def ship(): httpx.get("/")

            @workflow(channels=[ADDRESS])
            def flow(): ship()
        """
        self.cut(self.app(source), keeps=("Elm", "nowhere", "Channel[Address]"))
