"""Pipelines: lists of callbacks that change an `Object`, and may halt it for a person.

Each callback is a state that runs it as a step. Conditions run in workflow code, so they must have no side effects.
"""

from ._stages import Callback, Object, Stage, callback, if_else, repeat_while, when
from ._states import pipeline

__all__ = ["Callback", "Object", "Stage", "callback", "if_else", "pipeline", "repeat_while", "when"]
