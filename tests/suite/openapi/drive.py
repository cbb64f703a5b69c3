"""Drives a daemon with `reprise_api`, the client that openapi-python-client has generated.

`mod.rs` generates that client, and sets DAEMON_URL and COMPONENT.
"""

import importlib
import os
import pkgutil
import unittest
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from contract import Contract
from reprise_api import AuthenticatedClient, models
from reprise_api.api import default as operations
from reprise_api.types import File

WAIT = "5m"

client = AuthenticatedClient(os.environ["DAEMON_URL"], token="unused")
contract = Contract(client.get_httpx_client().get("/openapi.json").json())
client.get_httpx_client().event_hooks = {"response": [contract.check]}


def attempt(operation: str, *path: Any, **parameters: Any) -> Any:
    """Calls a generated function, and returns its parsed response, which may be a problem."""
    module = importlib.import_module(f"{operations.__name__}.{operation}")
    return module.sync_detailed(*path, client=client, **parameters).parsed


def call(operation: str, *path: Any, **parameters: Any) -> Any:
    result = attempt(operation, *path, **parameters)
    assert not isinstance(result, models.Problem), f"{operation}: {result}"
    return result


def start(run_id: str, workflow: str, value: Any = None, **parameters: Any) -> Any:
    options = models.StartOptions(workflow=workflow, input_=value)
    return call("start_run_with_id", run_id, body=options, **parameters)


def setUpModule() -> None:
    with Path(os.environ["COMPONENT"]).open("rb") as component:
        deployed = call("deploy", body=File(payload=component))
    assert "listener" in [workflow.name for workflow in deployed.workflows]


class GeneratedClient(unittest.TestCase):
    def test_every_operation_has_a_function(self) -> None:
        generated = {module.name for module in pkgutil.iter_modules(operations.__path__)}
        self.assertEqual(generated, contract.operation_ids())

    def test_every_kind_of_value_is_an_input_a_message_and_an_output(self) -> None:
        for number, value in enumerate([None, False, 0, 1.5, "", "ü", [None], {"a": {"b": None}}]):
            run_id = f"value/{number}"
            self.assertEqual(start(run_id, "queued", {"input": value}).input_, {"input": value})
            task = call("poll_queue", "q", body=models.Poll(), wait=WAIT)
            self.assertEqual(task.input_, value)
            call("complete_task", body=models.TaskCompleted(token=task.token, output=value))
            self.assertEqual(call("show_run", run_id, wait=WAIT).output, value)

            self.assertIsNone(start(f"{run_id}/listener", "listener").input_)
            run = call("send_message", f"{run_id}/listener", "go", body=value, wait=WAIT)
            self.assertEqual((run.status, run.output), (models.Status.SUCCESSFUL, value))

    def test_failure_hooks_and_tools_are_set_and_removed(self) -> None:
        off = models.FailureHookSetting(hook=None)
        call("set_failure_hook", body=off, workflow="listener")
        self.assertEqual(call("list_failure_hooks").workflows.to_dict(), {"listener": None})
        self.assertIsNone(call("delete_failure_hook", workflow="listener").default)

        tool = call("set_mcp_tool", "listen", body=models.McpToolSettings(workflow="listener"))
        self.assertEqual(call("list_mcp_tools").tools, [tool])
        call("delete_mcp_tool", "listen")

    def test_runs_are_listed_in_pages(self) -> None:
        attributes = models.StartOptionsAttributes.from_dict({"plan": "paged"})
        options = models.StartOptions(workflow="order", attributes=attributes)
        started = {call("start_run", body=options, idempotency_key=key).id for key in "abca"}
        query = "plan = 'paged'"
        first = call("list_runs", query=query, limit=2)
        second = call("list_runs", query=query, limit=2, after=first.next_)
        self.assertEqual({run.id for run in first.runs + second.runs}, started)
        self.assertEqual(call("count_runs", query=query).total, 3)
        self.assertEqual(call("show_attribute", min(started), "plan"), "paged")
        self.assertEqual(call("list_attributes", min(started))["plan"], "paged")
        canceled = call("bulk_runs", "cancel", query=query, body=models.CancelOptions())
        self.assertEqual(len(canceled.runs), 3)

    def test_problems_have_types_and_fields(self) -> None:
        self.assertEqual(attempt("show_run", "missing").type_, "urn:reprise:problem:run-not-found")
        start("ask", "asker", {"message": "Pay?", "form": {"properties": {"cents": {"type": "integer"}}}}, wait=WAIT)
        self.assertEqual(len(call("list_asks").asks), 1)
        problem = attempt("answer_ask", "ask", "decide", body={"cents": "many"})
        self.assertEqual((problem.status, problem.type_), (400, "urn:reprise:problem:form-mismatch"))
        self.assertEqual([error.pointer for error in problem.errors], ["/cents"])
        call("answer_ask", "ask", "decide", body={"cents": 1})

    def test_a_callback_url_is_called(self) -> None:
        start("payment", "pay_by_callback", None)
        call("show_step", "payment", "second", wait=WAIT)
        token = call("list_callbacks", "payment").callbacks[1].url.rsplit("/", 1)[1]
        self.assertIn("POST", call("show_callback", token))
        call("post_callback", token, body={"cents": 5})
        self.assertEqual(call("show_run", "payment", wait=WAIT).output[2], 5)

    def test_a_hook_starts_a_run(self) -> None:
        settings = models.HookSettings(workflow="on_payment", start=models.StartOptions(priority=1))
        token = call("set_hook", "shop", body=settings).url.rsplit("/", 1)[1]
        accepted = call("post_webhook", token, body={"cents": 5})
        self.assertEqual(call("show_run", accepted.id, wait=WAIT).output, [None, 5])
        self.assertEqual(call("list_hooks").hooks, [call("show_hook", "shop")])
        call("delete_hook", "shop")

    def test_handlers_are_called(self) -> None:
        start("ledger", "ledger", "first")
        self.assertEqual(call("call_handler", "ledger", "write", body="second", name_query="mine"), 2)
        self.assertEqual(call("call_handler", "ledger", "read", body=None), ["first", "second"])
        self.assertEqual(call("show_update", "ledger", "mine").output, 2)

    def test_a_worker_fails_a_task_and_an_operator_repairs_the_run(self) -> None:
        call("set_queue", "q", body=models.QueueSettings(concurrency=5))
        start("job", "queued", {})
        task = call("poll_queue", "q", body=models.Poll(worker="me", lease="5m"), wait=WAIT)
        self.assertIsNone(call("poll_queue", "q", body=models.Poll()))
        call("heartbeat", body=models.Heartbeat(token=task.token, details=1))
        emitted = [models.Emitted(value="half")]
        call("emit_from_task", body=models.TaskValues(token=task.token, offset=0, values=emitted))
        self.assertEqual(call("list_streams", "job").streams[0].last_id, 1)
        self.assertIn('data: "half"', call("follow_stream", "job", "default", follow=False))
        call("show_queue", "q")
        failure = models.Failure(message="no", retryable=False, retry_after="5s")
        call("fail_task", body=models.TaskFailed(token=task.token, failure=failure, log="why"))
        self.assertEqual(call("show_run", "job", wait=WAIT).failure.message, "no")
        self.assertEqual(call("show_step", "job", "job").failure.message, "no")
        for operation in ["show_history", "show_logs", "list_spans", "show_timeline"]:
            call(operation, "job")
        call("delete_run", "job")

    def test_an_operator_controls_a_run(self) -> None:
        start("sleeper", "sleeper", 3600)
        call("send_message", "sleeper", "unread", body=None)
        self.assertEqual(call("list_messages", "sleeper", "unread").total, 1)
        call("drop_message", "sleeper", "unread")
        self.assertEqual(call("pause_run", "sleeper", body=models.Reason()).status, models.Status.RESUMABLE)
        call("resume_run", "sleeper")
        call("reset_run", "sleeper", body=models.ResetTo())
        call("override_run", "sleeper", body=models.Override(remove=["absent"]))
        for format_, beginning in [("svg", "<svg"), ("dot", "digraph"), ("mmd", "flowchart")]:
            self.assertIn(beginning, call("draw_run", "sleeper", format_))
            self.assertIn(beginning, call("draw_workflow", "sleeper", format_))
        run = call("cancel_run", "sleeper", body=models.CancelOptions(force=True), wait=WAIT)
        self.assertEqual(run.status, models.Status.CANCELED)

    def test_times_and_durations_are_typed(self) -> None:
        later = datetime(2100, 1, 1, tzinfo=UTC)
        run = call("start_run", body=models.StartOptions(workflow="listener", start_at=later, timeout=1.5))
        self.assertEqual(run.options.start_at, later)
        call("set_schedule", "hourly", body=models.ScheduleSettings(workflow="listener", every="1h"))
        self.assertIsInstance(call("trigger_schedule", "hourly").stats.create_time, datetime)
        for operation in ["pause_schedule", "resume_schedule", "show_schedule"]:
            call(operation, "hourly")
        self.assertEqual(len(call("list_schedules").schedules), 1)
        call("delete_schedule", "hourly")

    def test_the_daemon_is_administered(self) -> None:
        settings = models.NamespaceSettings(description="Orders")
        call("set_namespace", "shop", body=settings)
        self.assertEqual(call("show_namespace", "shop").settings.description, "Orders")
        call("set_limits", "hog", body=models.WorkflowLimits(max_running=1))
        for operation in ["show_limits", "show_workflow", "deprecate_workflow", "undeprecate_workflow"]:
            call(operation, "hog")
        for operation in ["list_namespaces", "list_queues", "list_steps", "list_workflows", "show_cluster", "whoami"]:
            call(operation)
        for operation in ["health", "liveness", "readiness", "show_metrics"]:
            self.assertIsInstance(call(operation), str)
        self.assertEqual(call("verify").faults, [])
        self.assertTrue(call("export").payload.read())


if __name__ == "__main__":
    unittest.main()
