"""Drives the example workflows, and prints what they give: python3 client.py"""

from reprise_client import Client, Failure, Problem

reprise = Client()

run = reprise.start("echo", {"cents": 2**63 - 1})
print("echo", reprise.output(run["id"]))

reprise.start("tally", id="till/1")
reprise.send("till/1", "misspelled", 1)
print("unread", reprise.drop_message("till/1", "misspelled").get("channels"))
for message in (1, 2, None):
    reprise.send("till/1", "in", message)
print("tally", reprise.output("till/1"))

print("counter", reprise.call("visits", "add", 5, create="counter"))
reprise.reset("visits", reapply_updates=True)
print("reapplied", reprise.call("visits", "add", 1))

reprise.start("recital", id="recital")
print("stream", reprise.collect("recital", "progress"))

reprise.start("nap", 3600, id="nap")
reprise.cancel("nap", reason="time to get up")
try:
    reprise.output("nap")
except Failure as failure:
    print("nap", failure.kind)

reprise.delete("nap")
try:
    reprise.show("nap")
except Problem as problem:
    print("deleted", problem.status)

print("open", [run["id"] for run in reprise.list(status="RUNNING")])
