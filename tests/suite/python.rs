//! What only Python has: its client and worker library.

use reprise_tests::{Daemon, Process, Rig, assert_mentions, guest, json, wait_until};

fn python(rig: &Rig, daemon: &Daemon, file: &str, arguments: &[&str]) -> Process {
    let library = concat!(env!("CARGO_MANIFEST_DIR"), "/../clients/python");
    let python = rig
        .bare_cli(arguments)
        .script("python3", &format!("clients/python/{file}"));
    python
        .env("PYTHONPATH", library)
        .env("REPRISE_SERVER", &daemon.url().unwrap())
        .spawn()
}

#[track_caller]
fn prints(worker: &Process, phrase: &str) {
    wait_until(
        &format!("the worker to print `{phrase}`"),
        || worker.stderr(),
        |printed| printed.contains(phrase),
    );
}

#[test]
fn the_client_drives_runs() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    let printed = python(&rig, &daemon, "examples/client.py", &[])
        .wait()
        .success();
    let expected = [
        "echo {'cents': 9223372036854775807}",
        "unread None",
        "tally 3",
        "counter 5",
        "reapplied 6",
        "stream [2]",
        "nap canceled",
        "deleted 404",
        "open ['visits']",
    ];
    assert_eq!(printed.lines().collect::<Vec<_>>(), expected);
}

#[test]
fn a_worker_takes_over_from_a_dead_one_and_hears_of_a_cancel() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("python"));
    let slow = python(&rig, &daemon, "examples/worker.py", &["600"]);

    let canceled = daemon.start("canceled", "word_count", json!(["one", "two"]));
    prints(&slow, "canceled: page 1");
    canceled.post("/cancel").ok();
    canceled.stops_as("CANCELED");
    prints(&slow, "`canceled` was dropped");

    let book = daemon.start(
        "book",
        "word_count",
        json!(["one two", "three", "four five"]),
    );
    prints(&slow, "book: page 1");
    drop(slow);
    let _quick = python(&rig, &daemon, "examples/worker.py", &[]);
    assert_eq!(book.output(), 5);
    assert_mentions(book.log(), &["begins after page 1"]);
    let pages = rig.cli(&["stream", "book", "pages", "--final"]).succeeds();
    assert_eq!(pages, "2\n3");

    let failure = daemon.start("empty", "word_count", json!([])).failure();
    assert_eq!(failure["kind"], "NoPages");
    assert_mentions(&failure["stack"], &["worker.py", "count_words"]);
}

#[test]
fn a_worker_keeps_its_task_until_it_dies() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let worker = python(&rig, &daemon, "tests/stuck_worker.py", &[]);
    daemon.start("run", "queued", json!({"retries": 0}));
    wait_until(
        "the worker to take the task",
        || daemon.get("/v1/queues/q").ok(),
        |queue| queue["running"] == 1,
    );

    // More than two leases.
    daemon
        .post("/v1/queues/q/poll")
        .query("wait", "7s")
        .send()
        .expect(204);
    drop(worker);
    assert_eq!(
        daemon.post("/v1/queues/q/poll").waiting().ok()["info"]["attempt"],
        1
    );
}

#[test]
fn the_runtime_looks_for_no_files() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("python"));
    assert_eq!(
        daemon.start("late", "late_imports", json!(null)).output(),
        json!([2, "e9", true])
    );
    // The host would add a remedy to the message if formatting the stack had opened a file.
    assert_eq!(
        daemon.start("boom", "explode", "state").failure()["message"],
        "boom"
    );
}
