//! Workers and daemons that come, go and fail.

use reprise_tests::{Rig, assert_mentions, items, json, on_each_store, wait_until};
use rustix::process::Signal;

use super::guest::{FIRST, for_steps, says, start_step, step_is};

on_each_store!(a_step_that_is_running_during_a_crash_runs_once);

fn a_step_that_is_running_during_a_crash_runs_once(rig: &Rig) {
    let daemon = rig.serve(&FIRST.component);
    let _workers = [FIRST.worker(rig, &[]), FIRST.worker(rig, &[])];
    let [through, during] = ["through", "during"].map(|id| start_step(&daemon, id, "gate", id));
    through.reaches("at through");
    during.reaches("at during");
    daemon.kill();
    rig.files.raise("during");
    daemon.restart();
    assert_eq!(during.output(), 1);
    step_is(&through, "to be announced", |step| {
        step["worker"].is_string()
    });
    rig.files.raise("through");
    assert_eq!(through.output(), 1);
    assert_eq!(
        [through.notes(), during.notes()],
        [["at through"], ["at during"]]
    );
}

#[test]
fn a_worker_on_one_daemon_serves_the_runs_of_all_and_follows_a_failover() {
    let rig = Rig::folder();
    let daemons = [
        rig.serve_with(&FIRST.component, &["--partitions", "4"]),
        rig.daemon(&[]),
    ];
    daemons[0].await_shares(&[2, 2]);
    let _worker = FIRST.worker(&rig, &["--server", &daemons[1].url().unwrap()]);
    let runs: Vec<_> = (0..12)
        .map(|number| start_step(&daemons[1], &format!("run-{number}"), "gate", "open"))
        .collect();
    for run in runs.iter() {
        run.reaches("at open");
    }
    daemons[0].kill();
    daemons[1].await_shares(&[4]);
    rig.files.raise("open");
    for run in runs {
        assert_eq!((run.output(), run.notes().len()), (json!(1), 1));
    }
}

#[test]
fn a_worker_that_starts_during_a_takeover_waits_for_the_next_daemon() {
    let rig = Rig::s3();
    let daemon = rig.serve(&FIRST.component);
    daemon.kill();
    let mut worker = for_steps(&rig, &["worker", &FIRST.folder]).spawn();
    let stderr = || {
        worker.assert_running();
        worker.stderr()
    };
    wait_until("the worker to wait", stderr, |printed| {
        printed.contains("waiting for a daemon")
    });
    daemon.restart();
    rig.files.raise("open");
    assert_eq!(start_step(&daemon, "run", "gate", "open").output(), 1);
}

#[test]
fn a_killed_workers_step_goes_on_from_its_heartbeat_with_no_attempt_spent() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    let mut first = FIRST.worker(&rig, &["--name", "first"]);
    let run = start_step(&daemon, "run", "progress", ());
    step_is(&run, "to report", |step| {
        step["heartbeat"]["rows"] == 7 && step["worker"] == "first"
    });
    first.signal(Signal::KILL);
    let _second = FIRST.worker(&rig, &["--name", "second"]);
    assert_eq!(run.output(), json!({"rows": 7}));
    let attempts = run.step("progress")["attempts"].take();
    assert_eq!(items(&attempts).len(), 1);
    assert_eq!(
        [&attempts[0]["worker"], &attempts[0]["build"]],
        ["second", &FIRST.build]
    );
    assert_mentions(
        rig.cli(&["history", "run"]).succeeds(),
        &["ran on worker second", &FIRST.build],
    );
}

#[test]
fn a_running_steps_log_and_heartbeat_survive_the_loss_of_both_daemon_and_worker() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    let mut first = FIRST.worker(&rig, &[]);
    let run = start_step(&daemon, "run", "progress", ());
    wait_until("the log", || run.log(), |log| log == "working\n");
    first.signal(Signal::KILL);
    daemon.crash_and_restart();
    let _second = FIRST.worker(&rig, &[]);
    assert_eq!(run.output(), json!({"rows": 7}));
    assert_eq!(run.log(), "working\n");
}

#[test]
fn a_worker_finishes_its_steps_on_sigterm_and_takes_no_more() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    let mut worker = FIRST.worker(&rig, &[]);
    let begun = start_step(&daemon, "begun", "gate", "open");
    begun.reaches("at open");
    worker.signal(Signal::TERM);
    says(&worker, "finishing");
    step_is(&begun, "to have its worker", |step| {
        step["worker"].is_string()
    });
    let late = start_step(&daemon, "late", "version", ());
    step_is(&late, "to need a worker", |step| {
        step["needs_worker"] == true
    });
    rig.files.raise("open");
    worker.wait().success();
    assert_eq!(begun.output(), 1);
    assert_eq!(late.show()["status"], "RUNNING");
}

#[test]
fn sync_and_async_steps_run_at_once_up_to_the_setting() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    let _worker = FIRST.worker(&rig, &["--concurrency", "4"]);
    let steps = ["gate", "async_gate"].repeat(3);
    let run = daemon.start(
        "run",
        "run_all",
        json!(Vec::from_iter(
            steps
                .iter()
                .map(|step| json!({"step": step, "input": "open"}))
        )),
    );
    wait_until("four steps", || run.notes().len(), |&begun| begun >= 4);
    let waits = run.show()["threads"][0]["waits"].take();
    assert_eq!(
        items(&waits)
            .iter()
            .filter(|step| step["worker"].is_string())
            .count(),
        4
    );
    assert!(
        items(&waits)
            .iter()
            .all(|step| step["needs_worker"].is_null()),
        "{waits:#}"
    );
    rig.files.raise("open");
    assert_eq!(run.output(), json!([1, 1, 1, 1, 1, 1]));
}

#[test]
fn a_cancel_reaches_the_step_and_a_pause_keeps_a_waiting_step_back() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    rig.files.raise("open");
    let paused = start_step(&daemon, "paused", "gate", "open");
    step_is(&paused, "to need a worker", |step| {
        step["needs_worker"] == true
    });
    paused.post("/pause").ok();

    let _worker = FIRST.worker(&rig, &[]);
    let canceled = start_step(&daemon, "canceled", "progress", ());
    step_is(&canceled, "to report", |step| {
        step["heartbeat"]["rows"] == 7
    });
    canceled.post("/cancel").ok();
    canceled.stops_as("CANCELED");
    canceled.reaches("stopped");

    assert_eq!(paused.notes(), [""; 0]);
    paused.post("/resume").ok();
    assert_eq!(paused.output(), 1);
}

#[test]
fn a_queues_limit_holds_for_native_steps() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    rig.cli(&["queue", "set", "payments", "--concurrency", "1"])
        .succeeds();
    rig.cli(&["queue", "set", "mail", "--concurrency", "1", "--hosted"])
        .succeeds();
    let _worker = FIRST.worker(&rig, &[]);
    // The worker polls the queue that a step declares. The daemon serves a hosted queue, and hands
    // the step on.
    for (queue, step) in [("payments", "queued_gate"), ("mail", "gate")] {
        let call = json!({"step": step, "input": queue, "options": {"queue": queue}});
        let run = daemon.start(queue, "run_all", json!([call, call]));
        run.reaches(&format!("at {queue}"));
        let shown = daemon.get(&format!("/v1/queues/{queue}")).ok();
        assert_eq!([&shown["running"], &shown["waiting"]], [1, 1]);
        rig.files.raise(queue);
        assert_eq!(run.output(), json!([1, 1]));

        let by_key = ["--concurrency", "none", "--concurrency-per-key", "1"];
        rig.cli(&["queue", "set", queue]).args(&by_key).succeeds();
        let flag = format!("{queue}-by-key");
        let call = json!({"step": step, "input": flag, "options": {"queue": queue}});
        let runs = ["a", "b"].map(|key| {
            let options = json!({"workflow": "run_all", "input": [call, call], "key": key});
            let run = daemon.start_with(&format!("{queue}-{key}"), options);
            run.reaches(&format!("at {flag}"));
            run
        });
        let shown = daemon.get(&format!("/v1/queues/{queue}")).ok();
        assert_eq!([&shown["running"], &shown["waiting"]], [2, 2]);
        rig.files.raise(&flag);
        for run in runs {
            assert_eq!(run.output(), json!([1, 1]));
        }
    }
}

#[test]
fn a_step_on_a_hosted_queue_runs_once_across_a_restart() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    rig.cli(&["queue", "set", "mail", "--hosted"]).succeeds();
    let _worker = FIRST.worker(&rig, &[]);
    let run = daemon.start(
        "run",
        "run_step",
        json!({"step": "gate", "input": "open", "options": {"queue": "mail"}}),
    );
    run.reaches("at open");
    daemon.crash_and_restart();
    rig.files.raise("open");
    assert_eq!((run.output(), run.notes().len()), (json!(1), 1));
}

#[test]
fn a_worker_needs_a_daemon_a_token_and_code_that_loads() {
    let rig = Rig::folder();
    let config = rig.files.write(
        "reprise.toml",
        "[[token]]\nname = 'reader'\ntoken = 'read-only'\nrole = 'read'\n",
    );
    let worker = || for_steps(&rig, &["worker", &FIRST.folder]).env("REPRISE_TOKEN", "read-only");
    let mut daemon = rig
        .cli(&["serve", "--listen", "127.0.0.1:0", "--config", &config])
        .spawn();
    says(&daemon, "listening on");
    worker().fails_with(&["lacks the role \"work\""]);
    let no_files = rig
        .cli(&["worker", &FIRST.folder])
        .with_compilers()
        .env("REPRISE_TOKEN", "read-only");
    no_files.fails_with(&[
        "KeyError",
        "FILES",
        "workflows.py",
        "ended while it was loading",
    ]);
    daemon.signal(Signal::TERM);
    daemon.wait();
    worker().fails_with(&["no daemon serves the store", "reprise serve"]);
}
