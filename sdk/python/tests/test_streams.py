"""The clients' readers and the worker's batches, with a scripted server on loopback."""

import asyncio
import json
import threading
import unittest
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from unittest.mock import patch

import reprise_client
from reprise import Workflow, emit
from reprise.client import AsyncClient, Client, Discard, Problem, StreamValue
from reprise_client import Task

WORKFLOW = Workflow.named("any", object)
STREAM = b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n"
STORED = b"HTTP/1.1 204 No Content\r\n\r\n"
END = 'event: end\ndata: {"status":"SUCCESSFUL"}\n\n'


def events(text: str) -> bytes:
    """Each byte is a chunk of its own, and the last chunk is missing, as after a crash."""
    return STREAM + b"".join(b"1\r\n%c\r\n" % byte for byte in text.encode())


def refusal(status: int, detail: str) -> bytes:
    return f"HTTP/1.1 {status} No\r\n\r\n{json.dumps({'detail': detail})}".encode()


class Scripted(unittest.TestCase):
    def serve(self, *replies: bytes, stays_open: bool = False) -> str:
        """Gives the replies in turn, and then `STORED`."""
        self.requests: list[tuple[str, Any]] = []
        requests, unsent = self.requests, iter(replies)

        class Handler(BaseHTTPRequestHandler):
            def reply(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                requests.append((self.path.replace("?namespace=default", ""), json.loads(body or "null")))
                self.wfile.write(next(unsent, STORED))
                if stays_open:
                    self.rfile.read()

            do_GET = do_POST = reply  # noqa: N815

        server = self.enterContext(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        self.addCleanup(server.shutdown)
        return f"http://127.0.0.1:{server.server_port}"


class PlainReader(Scripted):
    def read(self, url: str) -> list[Any]:
        return list(Client(url, namespace="default").handle(WORKFLOW, "run").stream())

    def test_it_goes_on_after_the_last_whole_event(self) -> None:
        url = self.serve(
            events('retry: 1000\n\nid: 1\ndata: "é: "\n\n: waiting\n\nid: 2\ndata: 12'),
            refusal(503, "starting"),
            events('id: 2\ndata: 123\n\nevent: new\ndata: 0\n\nid: 3\nevent: discard\ndata: {"ids":[[1,1]]}\n\n' + END),
        )
        self.assertEqual(self.read(url), [StreamValue(1, "é: "), StreamValue(2, 123), Discard(3, [range(1, 2)])])
        queries = [path.removeprefix("/v1/runs/run/streams/default") for path, _ in self.requests]
        self.assertEqual(queries, ["", "&after=1", "&after=1"])

    def test_it_connects_again_after_silence(self) -> None:
        url = self.serve(events(""), *[events("id: 1\ndata: null\n\n" + END)] * 100, stays_open=True)
        with patch("reprise_client._SILENCE_SECONDS", 0.2), patch("reprise.client._transport._SILENCE_SECONDS", 0.2):
            self.assertEqual(self.read(url), [StreamValue(1, None)])

    def test_a_problem_ends_it(self) -> None:
        cases = [
            (refusal(409, "a gap"), "a gap"),
            (events('event: problem\ndata: {"status":401,"detail":"expired"}\n\n'), "expired"),
            (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n<p>", "without a stream"),
        ]
        for reply, phrase in cases:
            with self.assertRaisesRegex(Problem, phrase):
                self.read(self.serve(reply))


class AsyncReader(PlainReader):
    def read(self, url: str) -> list[Any]:
        async def read() -> list[Any]:
            return [event async for event in AsyncClient(url, namespace="default").handle(WORKFLOW, "run").stream()]

        return asyncio.run(read())


class Worker(Scripted):
    def perform(self, step: Any, *replies: bytes) -> None:
        info = {"run": "r", "workflow": "w", "step": "s", "name": "s", "attempt": 1, "idempotency_key": "k"}
        client = reprise_client.Client(self.serve(*replies), namespace="default")
        Task(client, {"token": "t", "input": None, "info": info}, lease=600)._perform({"s": step})

    def test_values_are_stored_in_order_and_before_the_result(self) -> None:
        def burst(_: None, task: Task) -> None:
            for number in range(3000):
                task.emit([number, "x" * 1000])

        self.perform(burst, refusal(503, "busy"))
        refused, *batches, (last_route, _) = self.requests
        self.assertEqual((refused, last_route), (batches[0], "/v1/tasks/complete"))
        numbers: list[int] = []
        for _, batch in batches:
            self.assertEqual(batch["offset"], len(numbers))
            self.assertLess(len(batch["values"]), 1100)
            numbers += [each["value"][0] for each in batch["values"]]
        self.assertEqual(numbers, list(range(3000)))

    def test_a_step_whose_values_are_refused_does_not_succeed(self) -> None:
        self.perform(lambda _, task: task.emit(1), refusal(400, "too large"))
        route, body = self.requests[-1]
        self.assertEqual((route, body["failure"]["retryable"]), ("/v1/tasks/fail", False))
        self.assertIn("too large", body["failure"]["message"])

    def test_only_the_argument_names_a_delay(self) -> None:
        def fail(_: None, task: Task) -> None:
            raise failure

        failure = reprise_client.Failure("Busy", "later", retry_after=timedelta(minutes=1))
        self.perform(fail)
        self.assertEqual(self.requests[0][1]["failure"]["retry_after"], 60)
        failure = reprise_client.Failure("Busy", "later")
        vars(failure)["retry_after"] = 60
        self.perform(fail)
        self.assertNotIn("retry_after", self.requests[0][1]["failure"])


class UnitTests(unittest.TestCase):
    def test_emit_only_checks_its_value(self) -> None:
        emit("nobody reads this")
        with self.assertRaisesRegex(Exception, "the stream `default`"):
            emit(float("nan"))
