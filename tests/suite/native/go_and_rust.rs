//! Checks that `go-shop` and `rust-shop` share. Their workflow `mishap` takes a step's name and its
//! input.

use axum::http::Response;
use reprise_tests::{Cli, Daemon, Process, Received, Rig, assert_mentions, json, wait_until};

/// Is busy at its first request.
pub fn bank(request: &Received, earlier: &[Received]) -> Response<String> {
    let status = if earlier.is_empty() { 503 } else { 200 };
    Response::builder()
        .status(status)
        .body(format!("paid {}", request.uri))
        .unwrap()
}

/// Waits until it has compiled the steps, which can take longer than a run is waited for.
pub fn start_worker(worker: &Cli) -> Process {
    let worker = worker.spawn();
    wait_until(
        "the worker",
        || worker.stderr(),
        |log| log.contains("is serving"),
    );
    worker
}

/// `place` is where the stack must say that the panic was.
pub fn survives_a_panic_and_an_exit(daemon: &Daemon, place: &str) {
    let exited = daemon
        .start("exit", "mishap", json!(["exit", "3"]))
        .failure();
    assert_mentions(&exited["message"], &["3"]);

    let panicked = daemon
        .start("panic", "mishap", json!(["panic", "boom"]))
        .failure();
    assert_eq!(panicked["kind"], "panic");
    assert_mentions(&panicked["message"], &["boom"]);
    assert_mentions(&panicked["stack"], &["detonate", place]);
}

/// `farewell` is what the step writes once it has seen the cancel.
pub fn cancels_a_lingering_step(rig: &Rig, daemon: &Daemon, farewell: &str) {
    let run = daemon.start(
        "linger",
        "mishap",
        json!(["linger", rig.files.path("linger")]),
    );
    let writes = |line: &str| {
        wait_until(
            line,
            || rig.files.lines("linger"),
            |lines| lines.contains(&line.into()),
        )
    };
    writes("began");
    run.post("/cancel").json(json!({})).ok();
    run.stops_as("CANCELED");
    writes(farewell);
}
