"""The step process, with this test in the place of the binary."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from typing import Any

from reprise_build.files import SDK

SOURCE = """
import sys, time
from reprise import step

@step
def flood() -> None:
    for _ in range(3000):
        print("é" * 999)

@step
def mixed(number: int) -> str:
    print("sec", end="")
    print("ret")
    sys.stdout.buffer.write(b"bytes")
    return "Hello"

@step
async def blocks() -> None:
    print("blocking")
    time.sleep(600)
"""


class StepProcess(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.listener = self.enterContext(socket.create_server(str(self.folder / "socket"), family=socket.AF_UNIX))

    def start(self, source: str) -> None:
        (self.folder / "app.py").write_text(source, encoding="utf-8")
        os.utime(self.folder / "app.py", (0, 0))
        settings = {"name": "app", "source": str(self.folder), "modules": ["app"], "native_by_default": True}
        command = [sys.executable, "-P", str(SDK / "serve_steps.py"), json.dumps(settings)]
        variables = {"REPRISE_STEP_SOCKET": str(self.folder / "socket")}
        process = subprocess.Popen(command, cwd=self.folder, env=variables, stderr=subprocess.PIPE, text=True)
        self.process = self.enterContext(process)
        self.addCleanup(process.kill)
        self.connection = self.enterContext(self.listener.accept()[0])
        self.messages = map(json.loads, self.enterContext(self.connection.makefile("rb")))

    def attempt(self, step: str, value: str = "null") -> tuple[list[str], dict[str, Any]]:
        """Gives the log messages, and the last message."""
        self.send(type="run", id=1, step=step, input=value, info="{}")
        logs = []
        for message in self.messages:
            if message["type"] == "log":
                logs.append(message["text"])
            elif message["type"] != "ready":
                return logs, message
        raise AssertionError("the process has ended")

    def send(self, **message: object) -> None:
        self.connection.sendall(json.dumps(message).encode() + b"\n")

    def test_logs_come_in_whole_lines_up_to_a_limit(self) -> None:
        self.start(SOURCE)
        done = {"type": "done", "id": 1, "output": '"Hello"'}
        self.assertEqual(self.attempt("mixed", "1"), (["secret\n", "bytes"], done))
        logs, last = self.attempt("flood")
        self.assertAlmostEqual(len("".join(logs).encode()), (1 << 20) - 1, delta=1)
        self.assertEqual(last["output"], "null")

    def test_an_unknown_step_or_input_is_unfit(self) -> None:
        self.start(SOURCE)
        for step, phrase in [("absent", "no step `absent`"), ("mixed", "expected an integer")]:
            logs, last = self.attempt(step, '"1"')
            self.assertEqual((logs, last["type"]), ([], "unfit"))
            self.assertIn(phrase, last["message"])

    def test_it_exits_when_the_socket_closes_though_its_loop_is_blocked(self) -> None:
        self.start(SOURCE)
        self.assertEqual(json.loads(next(self.messages)["manifest"])["steps"][0]["options"], {"native": True})
        self.send(type="run", id=1, step="blocks", input="null", info="{}")
        self.assertEqual(next(self.messages)["text"], "blocking\n")
        self.connection.shutdown(socket.SHUT_RDWR)
        self.assertEqual(self.process.wait(300), 0)

    def test_an_edit_is_seen_though_it_keeps_the_size_and_the_time(self) -> None:
        for word in ("Hello", "Howdy"):
            self.start(SOURCE.replace("Hello", word))
            self.assertEqual(self.attempt("mixed", "1")[1]["output"], f'"{word}"')

    def test_a_project_that_does_not_load_says_why(self) -> None:
        self.start("import os\nos.environ['DATABASE_URL']")
        self.assertRegex(self.process.communicate()[1], r"""(?s)File "app.py", line 2.*KeyError: 'DATABASE_URL'""")
        self.assertEqual(self.process.returncode, 1)
