//! A store with the records that were added to format 1 must work in every later release.
//! `tests/fixtures/make-additions-store` shows its runs.

use std::fs;
use std::path::PathBuf;

use reprise_tests::{Rig, checkout, json};

use crate::format_1::{copy_of, ids, moved, verified_runs};

const RUNS: u64 = 11;

fn fixture(path: &str) -> PathBuf {
    checkout()
        .join("tests/fixtures/format-1-additions")
        .join(path)
}

#[test]
fn its_open_runs_finish() {
    finish(&copy_of(&fixture("store")));
}

#[test]
fn its_open_runs_finish_after_a_move() {
    finish(&moved(&copy_of(&fixture("store"))));
}

#[test]
fn its_histories_replay_on_its_component() {
    let rig = Rig::folder();
    let mut components = fs::read_dir(fixture("store/components")).unwrap();
    let component = components.next().unwrap().unwrap().path();
    let histories: Vec<_> = fs::read_dir(fixture("histories")).unwrap().collect();
    assert_eq!(histories.len() as u64, RUNS);
    for history in histories {
        let history = history.unwrap().path();
        rig.bare_cli(&[
            "replay",
            component.to_str().unwrap(),
            history.to_str().unwrap(),
        ])
        .succeeds();
    }
}

fn finish(rig: &Rig) {
    let daemon = rig.daemon(&[]);
    assert_eq!(verified_runs(&daemon), RUNS);
    let found = daemon.get("/v1/runs").query("query", "note = 'end'").ok();
    assert_eq!(ids(found["runs"].as_array().unwrap()), ["edited"]);

    // The guardian waits for its ward to stop before it sees its own cancel.
    assert_eq!(daemon.run("guardian").show()["status"], "RUNNING");
    for (id, output) in [
        ("skipped", 3),
        ("twice", 2),
        ("ward", 1),
        ("revived", 7),
        ("absent", 7),
        ("borrower", 7),
    ] {
        let run = daemon.run(id);
        run.send("go", 7);
        assert_eq!(run.output(), output, "{id}");
    }
    daemon.run("guardian").stops_as("CANCELED");
    assert_eq!(daemon.run("lender").output(), 7);

    let edited = daemon.run("edited");
    edited.post("/resume").ok();
    let update = edited.get("/updates/linger").waiting().ok();
    assert_eq!(update["failure"]["kind"], "canceled");
    edited.send("go", 2);
    assert_eq!(edited.output(), 2);

    let task = daemon.post("/v1/queues/gpu/poll").waiting().ok();
    let result = json!({"token": task["token"], "output": 5});
    daemon
        .post("/v1/tasks/complete")
        .json(result)
        .send()
        .expect(204);
    assert_eq!(daemon.run("lost").output(), 5);

    rig.cli(&["workflow", "limit", "held", "--max-running", "none"])
        .succeeds();
    daemon.run("brood").post("/resume").ok();
    assert_eq!(daemon.run("brood").output(), json!([1, 2]));
    assert_eq!(verified_runs(&daemon), RUNS + 2);
}
