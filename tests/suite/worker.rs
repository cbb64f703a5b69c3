//! Queues whose steps are wasm: `reprise worker`, and hosted queues.

use reprise_tests::{Daemon, Process, Rig, assert_mentions, guest, json, wait_until};
use rustix::process::Signal;

fn worker(rig: &Rig, daemon: &Daemon) -> Process {
    let server = daemon.url().unwrap();
    rig.bare_cli(&[
        "worker",
        &guest::v1(),
        "--queue",
        "q",
        "--server",
        &server,
        "--mount",
        &rig.mount(),
    ])
    .spawn()
}

#[test]
fn a_worker_runs_steps_and_passes_on_their_progress_logs_and_cancels() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let _worker = worker(&rig, &daemon);

    let relay = daemon.start("relay", "queued", json!({"step": "relay"}));
    assert_eq!(
        (relay.output(), relay.log()),
        (json!(20), "leg 1\nleg 2\nleg 3\n".into())
    );
    assert_mentions(
        daemon
            .start("unknown", "queued", json!({"step": "absent"}))
            .failure(),
        &["absent"],
    );

    let obedient = daemon.start("obedient", "queued", json!({"step": "obedient"}));
    obedient.reaches("begun");
    obedient.post("/cancel").ok();
    obedient.reaches("stopped");
}

#[test]
fn a_worker_finishes_its_tasks_before_it_stops() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let mut worker = worker(&rig, &daemon);
    let run = daemon.start("run", "queued", json!({"step": "gate", "input": "open"}));
    run.reaches("at open");

    worker.signal(Signal::TERM);
    wait_until(
        "the worker to hear it",
        || worker.stderr(),
        |log| log.contains("finishing"),
    );
    rig.files.raise("open");

    worker.wait().success();
    assert_eq!((run.output(), run.notes().len()), (json!("open"), 1));
}

#[test]
fn a_worker_needs_a_daemon() {
    let rig = Rig::folder();
    rig.cli(&["deploy", &guest::v1()]).succeeds();
    rig.cli(&["worker", &guest::v1(), "--queue", "q"])
        .fails_with(&["no daemon", "--server"]);
}

#[test]
fn a_hosted_queue_keeps_its_limit_and_its_tasks_across_a_crash() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    rig.cli(&["queue", "set", "q", "--concurrency", "1"])
        .succeeds();
    let settings = &rig.cli(&["queue", "set", "q", "--hosted", "--json"]).json()["settings"];
    assert_eq!(*settings, json!({"concurrency": 1, "hosted": true}));
    let job = json!({"step": "gate", "input": "open", "retries": 0});
    let first = daemon.start("first", "queued", job.clone());
    first.reaches("at open");
    let second = daemon.start("second", "queued", job);
    second.waits_for("step");

    daemon.crash_and_restart();

    assert!(second.notes().is_empty());
    rig.files.raise("open");
    assert_eq!(
        (first.output(), second.output()),
        (json!("open"), json!("open"))
    );
    assert_eq!(first.notes(), ["at open", "at open"]);
}
