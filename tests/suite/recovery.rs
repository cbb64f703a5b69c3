//! What survives a crash, a shutdown and a failure.

use std::collections::BTreeSet;

use reprise_tests::{Daemon, Rig, guest, json, on_each_store, texts};

on_each_store!(
    recorded_steps_do_not_run_again,
    accepted_runs_finish_however_often_the_host_dies,
    sigterm_shuts_down_cleanly,
    resuming_all_finishes_failed_runs_without_repeating_steps,
    recovery_replays_only_the_last_state,
);

fn recorded_steps_do_not_run_again(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let runs: Vec<_> = (0..10)
        .map(|number| daemon.start(&format!("run-{number}"), "gated", ()))
        .collect();
    for run in runs.iter() {
        run.reaches("at open");
    }

    daemon.kill();
    rig.files.raise("open");
    daemon.restart();

    for run in runs {
        // Seen in the files, so that no request can be what wakes the run.
        run.reaches("after");
        assert_eq!(run.output(), "through");
        assert_eq!(
            run.notes(),
            ["before", "at open", "at open", "after"],
            "only the unrecorded step runs again"
        );
    }
}

fn accepted_runs_finish_however_often_the_host_dies(rig: &Rig) {
    const CRASHES: usize = 3;
    const STEPS: usize = 20;
    let daemon = rig.serve(&guest::v1());
    rig.files.raise("broken");
    let mut marches = Vec::new();
    for crash in 0..CRASHES {
        daemon.start(&format!("fails-{crash}"), "even_fails", 0);
        daemon.start(&format!("waits-{crash}"), "listener", ());
        daemon
            .start(&format!("canceled-{crash}"), "listener", ())
            .post("/cancel")
            .ok();
        daemon.start_with(
            &format!("pending-{crash}"),
            json!({"workflow": "listener", "delay": "1h"}),
        );
        marches.extend(
            (0..8).map(|number| daemon.start(&format!("march-{crash}-{number}"), "march", STEPS)),
        );
        daemon.crash_and_restart();
    }

    for run in &marches {
        assert_eq!(run.output(), STEPS);
        // A step begins only once the one before is recorded, so only the latest can ever be
        // repeated.
        let mut notes = run.notes();
        assert!(notes.len() <= STEPS + CRASHES, "{notes:?}");
        notes.dedup();
        assert_eq!(
            notes,
            (0..STEPS)
                .map(|number| number.to_string())
                .collect::<Vec<_>>()
        );
    }
    for crash in 0..CRASHES {
        daemon.run(&format!("fails-{crash}")).stops_as("FAILED");
        daemon
            .run(&format!("canceled-{crash}"))
            .stops_as("CANCELED");
    }
    let others = ["FAILED", "RUNNING", "CANCELED", "PENDING"].map(|status| (status, CRASHES));
    assert_lists_agree(
        &daemon,
        &[&others[..], &[("SUCCESSFUL", marches.len())]].concat(),
    );
}

/// There are these many runs of each status and no others, and each shows the status that it is
/// listed under.
fn assert_lists_agree(daemon: &Daemon, counts: &[(&str, usize)]) {
    let mut listed = BTreeSet::new();
    for &(status, count) in counts {
        let ids = texts(&daemon.list(status), "id");
        assert_eq!(ids.len(), count, "{status}: {ids:?}");
        for id in ids {
            assert_eq!(daemon.run(&id).show()["status"], status, "{id}");
            assert!(listed.insert(id));
        }
    }
    let mut all = texts(&daemon.list(""), "id");
    all.sort();
    assert_eq!(all, Vec::from_iter(listed));
    assert_eq!(daemon.get("/v1/counts").ok()["total"], all.len());
}

#[test]
fn sigterm_lets_a_running_step_finish() {
    let rig = Rig::folder();
    let daemon = rig.serve_with(&guest::v1(), &["--drain-timeout", "1h"]);
    let run = daemon.start("run", "gated", ());
    run.reaches("at open");
    daemon.begin_terminating();
    reprise_tests::wait_until(
        "the drain",
        || daemon.get("/readyz").send_once().unwrap().status,
        |&status| status == 503,
    );
    daemon.start("nap", "sleeper", 0.01).stops_as("SUCCESSFUL");

    rig.files.raise("open");
    daemon.await_exit().success();
    daemon.restart();
    assert_eq!(run.output(), "through");
    assert_eq!(run.notes(), ["before", "at open", "after"]);
}

fn sigterm_shuts_down_cleanly(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let working = daemon.start("working", "gated", ());
    let waiting = daemon.start("waiting", "steady", ());
    working.reaches("at open");
    waiting.waits_for("receive");

    daemon.terminate().success();
    rig.files.raise("open");
    daemon.restart();

    waiting.send("go", ());
    assert_eq!(waiting.output(), 1);
    assert_eq!(working.output(), "through");
    assert_eq!(working.notes(), ["before", "at open", "at open", "after"]);
    assert_eq!(
        working.step("gate")["attempts"].as_array().map(Vec::len),
        Some(1),
        "a shutdown fails no attempt"
    );
}

fn resuming_all_finishes_failed_runs_without_repeating_steps(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    rig.files.raise("broken");
    let runs: Vec<_> = (0..100)
        .map(|number| daemon.start(&format!("run-{number}"), "even_fails", number))
        .collect();
    for (number, run) in runs.iter().enumerate() {
        run.stops_as(if number % 2 == 0 {
            "FAILED"
        } else {
            "SUCCESSFUL"
        });
    }
    daemon.crash_and_restart();
    assert_lists_agree(&daemon, &[("FAILED", 50), ("SUCCESSFUL", 50)]);

    rig.files.lower("broken");
    rig.cli(&["resume", "--status", "resumable"]).succeeds();
    assert_eq!(
        daemon.list("FAILED").len(),
        50,
        "failed runs are resumed only on request"
    );
    rig.cli(&["resume", "--status", "resumable,failed"])
        .succeeds();

    for (number, run) in runs.iter().enumerate() {
        assert_eq!(run.output(), number);
        assert_eq!(run.notes(), ["before", "after"]);
    }
    assert_lists_agree(&daemon, &[("FAILED", 0), ("SUCCESSFUL", 100)]);
}

fn recovery_replays_only_the_last_state(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let replayed_after = |transitions: u64| {
        let run = daemon.start(&format!("after-{transitions}"), "countdown", transitions);
        run.reaches("two");
        run.waits_for("receive");
        daemon.crash_and_restart();
        run.send("go", "done");
        assert_eq!(run.output(), "done");
        assert_eq!(run.notes(), ["one", "two"]);
        daemon.metric("reprise_replayed_entries_total")
    };

    let last_state_alone = replayed_after(0);
    assert!(
        (1.0..20.0).contains(&last_state_alone),
        "{last_state_alone}"
    );
    assert_eq!(replayed_after(10_000), last_state_alone);
}
