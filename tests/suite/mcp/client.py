"""Calls the tools of two daemons with the official MCP SDK, which checks results against schemas."""

import json
import os
import unittest
import urllib.request
from typing import Any

from mcp import Client, MCPError

FIRST = os.environ["FIRST_URL"]
SECOND = os.environ["SECOND_URL"]


def post(path: str, body: Any) -> None:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.open(FIRST + path, json.dumps(body).encode()).close()


async def call(client: Client, tool: str, arguments: dict[str, Any]) -> Any:
    """Calls a tool, and comes back for as long as its run is in progress."""
    result = await client.call_tool(tool, arguments)
    run = result.structured_content
    assert run is not None, result
    while run["status"] in ("PENDING", "RUNNING"):
        result = await client.call_tool("get_run", {"run_id": run["run_id"]})
        run = result.structured_content
    assert result.is_error == (run["status"] in ("FAILED", "CANCELED")), result
    return run


class Tools(unittest.IsolatedAsyncioTestCase):
    async def test_each_revision_lists_tools_and_calls_them_with_any_kind_of_value(self) -> None:
        for mode, version in [("legacy", "2025-11-25"), ("auto", "2026-07-28")]:
            async with Client(f"{FIRST}/mcp", mode=mode) as client:
                self.assertEqual(client.protocol_version, version)
                tools = {tool.name: tool for tool in (await client.list_tools()).tools}
                self.assertEqual(tools["echo"].description, "Says it back.")
                self.assertEqual(tools["echo"].input_schema["required"], ["n"])
                self.assertEqual(tools["step_sum"].description, "Adds numbers.")
                diamond = tools["diamond"]
                self.assertEqual(diamond.input_schema["properties"]["input"]["type"], "integer")
                self.assertEqual(diamond.output_schema["properties"]["output"]["type"], "integer")

                self.assertEqual((await call(client, "echo", {"n": 1}))["output"], {"n": 1})
                self.assertEqual((await call(client, "step_sum", {"input": [1, 2]}))["output"], 3)
                self.assertEqual((await call(client, "unlucky_parent", {}))["status"], "FAILED")
                self.assertTrue((await client.call_tool("diamond", {"input": "x"})).is_error)
                with self.assertRaisesRegex(MCPError, "no tool `sleeper`"):
                    await client.call_tool("sleeper", {"input": 1})

    async def test_a_long_run_gives_a_handle_that_works_on_another_daemon(self) -> None:
        async with Client(f"{FIRST}/mcp") as first, Client(f"{SECOND}/mcp") as second:
            started = await first.call_tool("listen", {"_idempotency_key": "once"})
            self.assertIn("get_run", started.structured_content["next"])
            handle = {"run_id": started.structured_content["run_id"]}
            post(f"/v1/runs/{handle['run_id']}/channels/go", "heard")
            self.assertEqual((await call(second, "get_run", handle))["output"], "heard")
            repeated = await call(second, "listen", {"_idempotency_key": "once"})
            self.assertEqual(repeated["output"], "heard")

            started = await second.call_tool("listen", {})
            handle = {"run_id": started.structured_content["run_id"]}
            self.assertFalse((await first.call_tool("cancel_run", handle)).is_error)
            self.assertEqual((await call(second, "get_run", handle))["status"], "CANCELED")

    async def test_a_key_with_other_arguments_is_an_error(self) -> None:
        async with Client(f"{FIRST}/mcp") as client:
            await call(client, "echo", {"n": 1, "_idempotency_key": "k"})
            other = await client.call_tool("echo", {"n": 2, "_idempotency_key": "k"})
            self.assertTrue(other.is_error)
            self.assertIn("use a new key", other.content[0].text)

    async def test_a_halted_run_says_what_it_asks_for(self) -> None:
        question = {"message": "Refund it?", "form": {"type": "boolean"}}
        async with Client(f"{SECOND}/mcp") as client:
            run = await call(client, "asker", {"input": question})
            [ask] = run["asks"]
            self.assertEqual({"message": ask["message"], "form": ask["form"]}, question)
            post(f"/v1/runs/{run['run_id']}/asks/{ask['name']}", True)
            answered = await call(client, "get_run", {"run_id": run["run_id"]})
            self.assertEqual(answered["output"], [True, "local"])


if __name__ == "__main__":
    unittest.main()
