//! A store with native steps must work in every later release. `tests/fixtures/make-native-store`
//! shows its runs.

use std::fs;
use std::path::PathBuf;

use reprise_tests::{Daemon, Rig, Value, checkout, items, json, texts};

use crate::format_1::{copy_of, ids, moved, verified_runs};

const BUILD: &str = "06b06fe45c6f0409";
const CLOSED_RUNS: [&str; 3] = ["plain", "queued", "retried"];
const OPEN_RUNS: [&str; 4] = ["halfway", "in-queue", "retrying", "waiting"];
const RUNS: u64 = 7;

fn fixture(path: &str) -> PathBuf {
    checkout().join("tests/fixtures/format-1-native").join(path)
}

#[test]
fn it_reads_as_it_was_written() {
    let rig = copy_of(&fixture("store"));
    let daemon = rig.daemon(&[]);
    assert_eq!(verified_runs(&daemon), RUNS);
    assert_eq!(ids(&daemon.list("SUCCESSFUL")), CLOSED_RUNS);
    assert_eq!(CLOSED_RUNS.map(|id| daemon.run(id).output()), [2, 6, 4]);

    let flaky = daemon.run("retried").step("flaky");
    let attempts = items(&flaky["attempts"]);
    assert_eq!(texts(attempts, "worker"), ["first-worker"; 2]);
    assert_eq!(texts(attempts, "build"), [BUILD; 2]);
    assert_eq!(attempts[0]["failure"]["kind"], "Flaky");

    let workflow = daemon.get("/v1/workflows/plain").ok();
    assert_eq!(workflow["build"], BUILD);
    assert_eq!(workflow["native"]["builds"][0]["runs"], json!(["waiting"]));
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
    for id in CLOSED_RUNS.into_iter().chain(OPEN_RUNS) {
        let history = fixture(&format!("histories/{id}.json"));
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
    daemon.run("halfway").send("go", 1);
    let queued = daemon.post("/v1/queues/gpu/poll").waiting().ok();
    daemon
        .post("/v1/tasks/complete")
        .json(json!({"token": queued["token"], "output": doubled_input(&queued)}))
        .send()
        .expect(204);
    serve_native_tasks(&daemon, 3);

    let outputs = OPEN_RUNS.map(|id| daemon.run(id).output());
    assert_eq!(outputs, [18, 14, 10, 12]);
    let flaky = daemon.run("retrying").step("flaky");
    assert_eq!(
        texts(items(&flaky["attempts"]), "worker"),
        ["first-worker", "later-worker"]
    );
    assert_eq!(verified_runs(&daemon), RUNS);
}

/// What each of the fixture's steps returns.
fn doubled_input(task: &Value) -> u64 {
    task["input"].as_u64().unwrap() * 2
}

/// Acts as a worker of the fixture's build. A real one would need the lock file and sources of that
/// day.
fn serve_native_tasks(daemon: &Daemon, count: usize) {
    let worker = json!({"id": "w", "name": "later-worker", "component": "shop", "build": BUILD, "capacity": 1});
    for number in 1..=count {
        let poll = json!({"worker": worker, "number": number, "held": []});
        let assigned = daemon.post("/v1/workers/poll").json(poll).waiting().ok();
        let [task] = items(&assigned["tasks"]) else {
            panic!("expected one task: {assigned}")
        };
        let result = json!({"completed": doubled_input(task)});
        daemon
            .post("/v1/workers/report")
            .json(json!({"component": "shop", "worker": "w", "task": task["id"], "result": result}))
            .send()
            .expect(204);
    }
}
