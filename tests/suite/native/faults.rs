//! A step that goes wrong fails only its own attempt.

use reprise_tests::{Daemon, Rig, Run, assert_mentions, json, wait_until};
use rustix::process::{Pid, Signal, kill_process};

use super::guest::{FIRST, says, start_step};

/// Starts a sync and an async step that wait for `flag`, and that have no retry to spend.
fn start_bystanders<'a>(daemon: &'a Daemon, flag: &str) -> [Run<'a>; 2] {
    ["gate", "async_gate"].map(|step| {
        let call = json!({"step": step, "input": flag, "options": {"retries": 0}});
        let run = daemon.start(&format!("{step}-{flag}"), "run_step", call);
        run.reaches(&format!("at {flag}"));
        run
    })
}

#[test]
fn a_step_that_kills_its_process_is_found_and_the_others_spend_no_attempt() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    let _worker = FIRST.worker(&rig, &[]);
    for (how, ending) in [("exit", "exit status: 3"), ("segfault", "SIGSEGV")] {
        let bystanders = start_bystanders(&daemon, how);
        let failure = start_step(&daemon, how, "misbehave", how).failure();
        assert_eq!(failure["kind"], "panic");
        assert_mentions(&failure["message"], &[ending, "misbehave"]);
        rig.files.raise(how);
        assert_eq!(bystanders.map(|run| run.output()), [1, 1]);
    }
    assert_eq!(
        start_step(&daemon, "after", "version", ()).output(),
        "first"
    );
}

#[test]
fn a_step_that_never_returns_times_out_alone() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    let _worker = FIRST.worker(&rig, &[]);
    // A thread that hangs leaves its neighbours alone. A blocked event loop stops them, so they
    // must run again.
    for (step, input, tries) in [
        ("misbehave", json!("hang"), 1),
        ("block_the_loop", json!(null), 2),
    ] {
        let bystanders = start_bystanders(&daemon, step);
        let call = json!({"step": step, "input": input, "options": {"timeout": 0.5}});
        assert_eq!(
            daemon.start(step, "run_step", call).failure()["kind"],
            "timeout"
        );
        assert_eq!(
            start_step(&daemon, &format!("after-{step}"), "version", ()).output(),
            "first"
        );
        rig.files.raise(step);
        for run in bystanders {
            assert_eq!((run.output(), run.notes().len()), (json!(1), tries));
        }
    }
}

#[test]
fn a_step_that_prints_100_megabytes_fills_no_log() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    let worker = FIRST.worker(&rig, &[]);
    let bystanders = start_bystanders(&daemon, "open");
    let flood = start_step(&daemon, "flood", "misbehave", "flood");
    assert_eq!(flood.output(), "flood");
    assert!(flood.log().len() < 300_000 && flood.log().ends_with("[the rest is left out]\n"));
    assert!(worker.stderr().len() < 10 << 20);
    assert!(
        worker.peak_mebibytes() < 100,
        "{} MiB",
        worker.peak_mebibytes()
    );
    rig.files.raise("open");
    for run in bystanders {
        assert_eq!((run.output(), run.log()), (json!(1), String::new()));
    }
}

#[test]
fn a_step_process_that_is_killed_while_idle_is_restarted() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    let worker = FIRST.worker(&rig, &[]);
    let first = start_step(&daemon, "first", "process_id", ()).output();
    kill_process(
        Pid::from_raw(first.as_i64().unwrap() as i32).unwrap(),
        Signal::KILL,
    )
    .unwrap();
    says(&worker, "SIGKILL");
    let second = daemon.start(
        "second",
        "run_step",
        json!({"step": "process_id", "options": {"retries": 0}}),
    );
    assert_ne!(second.output(), first);
}

#[test]
fn secrets_are_masked_in_logs_and_failures() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    let worker = super::guest::for_steps(&rig, &["worker", &FIRST.folder, "--secret", "PIN=4711"]);
    let _worker = worker.env("OPENAI_API_KEY", "sk-0123456789abcdef").spawn();
    for (name, value) in [("PIN", "4711"), ("OPENAI_API_KEY", "sk-0123456789abcdef")] {
        let read = start_step(&daemon, name, "variable", name);
        assert_eq!(
            (read.output(), read.log()),
            (json!(value), "[secret]\n".into())
        );
        let failure = start_step(&daemon, &format!("leak-{name}"), "leak", name).failure();
        assert_eq!(failure["message"], "the key [secret] was refused");
        assert!(!failure.to_string().contains(value), "{failure}");
    }
}

#[test]
fn a_killed_worker_takes_its_steps_subprocesses_with_it() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    let mut worker = FIRST.worker(&rig, &[]);
    let lock = rig.files.write("lock", "");
    let is_locked = || std::fs::File::open(&lock).unwrap().try_lock().is_err();
    start_step(&daemon, "run", "start_subprocess", ());
    wait_until("the subprocess to start", is_locked, |&locked| locked);
    worker.signal(Signal::KILL);
    wait_until("the subprocess to end", is_locked, |&locked| !locked);
}

#[test]
fn a_heartbeat_that_is_too_large_does_not_undo_a_success() {
    let rig = Rig::folder();
    rig.cli(&["deploy", &FIRST.component]).succeeds();
    let daemon = rig.daemon(&[
        "--config",
        &rig.files
            .write("reprise.toml", "[limits]\nvalue_bytes = 4000\n"),
    ]);
    let _worker = FIRST.worker(&rig, &[]);
    assert_eq!(
        start_step(&daemon, "run", "overreport", ()).output(),
        "paid"
    );
}

/// Waits until the run's stream has this many events, and returns the data of all.
fn await_events(run: &Run, count: usize) -> Vec<String> {
    let read = || -> Vec<String> {
        let reply = run.get("/streams/default").query("follow", false).send();
        let events = reply
            .text
            .split("\n\n")
            .filter(|event| event.starts_with("id: "));
        let data = events.filter_map(|event| event.split_once("data: "));
        data.map(|(_, data)| data.to_owned()).collect()
    };
    wait_until("the stream's events", read, |events| events.len() >= count)
}

#[test]
fn a_steps_values_outlive_its_daemon_and_are_discarded_with_its_worker() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    let mut first = FIRST.worker(&rig, &[]);
    let run = start_step(&daemon, "run", "recite", json!(["1", "2", "3", "4"]));
    rig.files.raise("1");
    await_events(&run, 1);

    daemon.kill();
    rig.files.raise("2");
    run.reaches("2");
    daemon.restart();
    rig.files.raise("3");
    let values = [r#""1""#, r#""2""#, r#""3""#, r#""4""#];
    assert_eq!(await_events(&run, 3), values[..3]);

    first.signal(Signal::KILL);
    let _second = FIRST.worker(&rig, &[]);
    await_events(&run, 7);
    rig.files.raise("4");
    run.output();
    let events = await_events(&run, 8);
    assert_eq!(events[3], r#"{"ids":[[1,3]],"step":"recite"}"#);
    assert_eq!(events[4..], values);
}
