"""A pipeline's nested stages, flattened into a list with jumps."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from ._stages import Call, Callback, IfElse, Stage, Test, While


@dataclass
class _Jump:
    """To `end`, unless there is a condition and it holds."""

    unless: Test | None = None
    end: int = 0


class Layout:
    def __init__(self, workflow: str, stages: Stage) -> None:
        self._workflow = workflow
        self._nodes: list[str | _Jump] = []
        self.calls: dict[str, tuple[Call, int]] = {}
        """By the name of its state: each call, and the position that follows it."""
        self._add(stages)

    def _add(self, stage: Stage) -> None:
        match stage:
            case Callback():
                self._add(stage())
            case Call():
                self._nodes.append(state := self._unused_name(stage.step.name))
                self.calls[state] = stage, len(self._nodes)
            case IfElse(condition, then, otherwise):
                self._nodes.append(test := _Jump(condition))
                self._add(then)
                self._nodes.append(skip := _Jump())
                test.end = len(self._nodes)
                self._add(otherwise)
                skip.end = len(self._nodes)
            case While(condition, body):
                back = _Jump(end=len(self._nodes))
                self._nodes.append(test := _Jump(condition))
                self._add(body)
                self._nodes.append(back)
                test.end = len(self._nodes)
            case Sequence() if not isinstance(stage, str):
                for each in stage:
                    self._add(each)
            case _:
                raise TypeError(f"`{self._workflow}` holds {stage!r}, which is no stage; declare it with `@callback`")

    def _unused_name(self, step: str) -> str:
        names = (f"{step}_{repeats}" if repeats else step for repeats in count())
        return next(name for name in names if name != self._workflow and name not in self.calls)

    def next(self, position: int, item: object) -> str | None:
        """The state that `item` comes to from `position`, unless it comes to the end."""
        while position < len(self._nodes):
            node = self._nodes[position]
            if isinstance(node, str):
                return node
            position = position + 1 if node.unless and node.unless(item) else node.end
        return None

    def edges(self, position: int) -> list[str]:
        """Every state that `next` could give."""
        edges, seen, unvisited = [], {len(self._nodes)}, [position]
        while unvisited:
            if (position := unvisited.pop()) not in seen:
                seen.add(position)
                node = self._nodes[position]
                if isinstance(node, str):
                    edges.append(node)
                else:
                    unvisited += [node.end, position + 1] if node.unless else [node.end]
        return edges
