"""Durable workflows for Reprise, as plain functions."""

from ._ask import RUN_STARTER, Answer, ask, start_ask
from ._attribute import Attribute
from ._callback import InboundRequest, ask_url, callback_url
from ._channel import Channel
from ._context import Info, StepInfo, heartbeat, info, step_info
from ._decider import Decider, decider
from ._decision import Decision, Failed, Target, complete, dead_end, force_complete, go_to, go_to_all, spawn
from ._failure import Canceled, Failure, Timeout
from ._failure_hook import FailedRun, RunFailure
from ._future import Future
from ._handler import Handler
from ._json import Json
from ._lock import lock
from ._options import Duration, Time
from ._run import Child, Run
from ._shapes import schema
from ._step import Step, step
from ._stream import Stream, emit
from ._timer import sleep, sleep_until, timer
from ._wait import all_of, any_of, wait_any, wait_combination, within
from ._workflow import State, Workflow, actor, workflow

__all__ = [
    "RUN_STARTER",
    "Answer",
    "Attribute",
    "Canceled",
    "Channel",
    "Child",
    "Decider",
    "Decision",
    "Duration",
    "Failed",
    "FailedRun",
    "Failure",
    "Future",
    "Handler",
    "InboundRequest",
    "Info",
    "Json",
    "Run",
    "RunFailure",
    "State",
    "Step",
    "StepInfo",
    "Stream",
    "Target",
    "Time",
    "Timeout",
    "Workflow",
    "actor",
    "all_of",
    "any_of",
    "ask",
    "ask_url",
    "callback_url",
    "complete",
    "dead_end",
    "decider",
    "emit",
    "force_complete",
    "go_to",
    "go_to_all",
    "heartbeat",
    "info",
    "lock",
    "schema",
    "sleep",
    "sleep_until",
    "spawn",
    "start_ask",
    "step",
    "step_info",
    "timer",
    "wait_any",
    "wait_combination",
    "within",
    "workflow",
]
