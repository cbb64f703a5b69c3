"""Typed clients, for a web app or a script. They take the same functions that define the workflows."""

from reprise_client import Discard, Problem, StreamValue

from ._async import AsyncClient, AsyncRunHandle
from ._sync import Client, RunHandle

__all__ = ["AsyncClient", "AsyncRunHandle", "Client", "Discard", "Problem", "RunHandle", "StreamValue"]
