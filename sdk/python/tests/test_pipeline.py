"""The layout of a pipeline."""

import unittest

from reprise.pipeline import Object, callback, if_else, repeat_while
from reprise.pipeline._layout import Layout


@callback
def a(item: Object[int]) -> None: ...


@callback
def flow(item: Object[int], amount: int) -> None: ...


class Layouts(unittest.TestCase):
    def test_branches_and_loops_lead_to_the_right_callbacks(self) -> None:
        branch = if_else(lambda item: item.data == 0, a, [flow(1), [flow(2)]])
        layout = Layout("flow", [a, repeat_while(lambda item: item.data < 10, branch), a()])

        looped = ["a_1", "flow_1", "a_2"]
        edges = {state: layout.edges(after) for state, (_, after) in layout.calls.items()}
        self.assertEqual(edges, {"a": looped, "a_1": looped, "flow_1": ["flow_2"], "flow_2": looped, "a_2": []})

        for state, data, following in [("a", 0, "a_1"), ("a_1", 1, "flow_1"), ("flow_2", 10, "a_2"), ("a_2", 0, None)]:
            self.assertEqual(layout.next(layout.calls[state][1], Object(data)), following)
