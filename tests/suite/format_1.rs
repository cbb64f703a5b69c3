//! A store in format 1, as the first release wrote it, must work in every release.
//! `tests/fixtures/make-store` shows its runs.

use std::fs;
use std::path::{Path, PathBuf};

use reprise_tests::{Daemon, Rig, Value, checkout, guest, items, json, texts};
use walkdir::WalkDir;

const RUNS: u64 = 33;

fn fixture(path: &str) -> PathBuf {
    checkout().join("tests/fixtures/format-1").join(path)
}

fn copy() -> Rig {
    copy_of(&fixture("store"))
}

pub fn copy_of(store: &Path) -> Rig {
    let rig = Rig::folder();
    for file in WalkDir::new(store)
        .into_iter()
        .map(Result::unwrap)
        .filter(|entry| entry.file_type().is_file())
    {
        let key = file.path().strip_prefix(store).unwrap();
        rig.put_object(key.to_str().unwrap(), fs::read(file.path()).unwrap());
    }
    rig
}

/// Exports a store, and imports it into a new one with more partitions.
pub fn moved(old: &Rig) -> Rig {
    let new = Rig::folder();
    let archive = old.files.path("store.export");
    old.cli(&["export", &archive]).succeeds();
    new.cli(&["import", &archive, "--partitions", "3"])
        .succeeds();
    new
}

pub fn ids(runs: &[Value]) -> Vec<String> {
    let mut ids = texts(runs, "id");
    ids.sort();
    ids
}

#[track_caller]
pub fn verified_runs(daemon: &Daemon) -> u64 {
    let report = daemon.post("/v1/verify").ok();
    assert_eq!(report["faults"], json!([]));
    report["runs"].as_u64().unwrap()
}

#[test]
fn its_indexes_and_closed_runs_read_as_they_were_written() {
    let rig = copy();
    let daemon = rig.daemon(&[]);
    assert_eq!(verified_runs(&daemon), RUNS);
    assert_eq!(ids(&daemon.list("HALTED")), ["graph", "pipeline"]);
    assert_eq!(ids(&daemon.list("RESUMABLE")), ["large", "paused"]);
    assert_eq!(
        ids(&daemon.list("PENDING,FAILED,CANCELED")),
        ["called-off", "failed", "hooked", "pending"]
    );
    for query in [
        "plan = 'gold'",
        "tags = 'b'",
        "amount = -7",
        "weight = 1.5",
        "paid = true",
    ] {
        assert_eq!(
            ids(items(
                &daemon.get("/v1/runs").query("query", query).ok()["runs"]
            )),
            ["searchable"],
            "{query}"
        );
    }

    let outputs = ["chain", "fanout", "lone-step", "yaml"].map(|id| daemon.run(id).output());
    assert_eq!(
        outputs,
        [
            json!(3),
            json!(14),
            json!(49),
            json!({"shipped": "app.tar", "to": "staging"})
        ]
    );
    assert_eq!(
        daemon.run("chain").show()["user_metadata"],
        json!({"owner": "ops"})
    );
    assert_eq!(daemon.run("failed").failure()["kind"], "Flaky");
    assert_eq!(
        daemon.get("/v1/namespaces/shop").ok()["settings"]["description"],
        "Orders and refunds"
    );
    assert_eq!(
        daemon.get("/v1/schedules/nightly").ok()["settings"]["timezone"],
        "Europe/Berlin"
    );
    assert_eq!(
        daemon.get("/v1/schedules/ticked").ok()["recent"][0]["outcome"],
        "started"
    );
}

#[test]
fn its_open_runs_finish() {
    finish(&copy());
}

#[test]
fn its_open_runs_finish_after_a_move() {
    let old = copy();
    let new = Rig::folder();
    let archive = old.files.path("store.export");
    old.cli(&["export", &archive]).succeeds();
    assert_eq!(
        new.cli(&["import", &archive, "--partitions", "3"]).json()["runs"],
        RUNS
    );
    finish(&new);
}

/// Graphs and pipelines keep state of the SDK's own making, which a later SDK must take over.
#[test]
fn its_graph_and_pipeline_finish_on_a_fresh_build() {
    let rig = copy();
    let daemon = rig.daemon(&[]);
    let fresh = rig
        .cli(&["deploy", &guest::example("rust"), "--replace"])
        .json();
    rig.cli(&[
        "answer",
        "pipeline",
        "continue",
        r#"{"from": "same", "data": 5}"#,
    ])
    .succeeds();
    rig.cli(&["answer", "graph", "review", r#"{"approved": true}"#])
        .succeeds();
    assert_eq!(daemon.run("pipeline").output()["data"], 5);
    assert_eq!(daemon.run("graph").output()["reimburse"], 25_000);
    for id in ["pipeline", "graph"] {
        assert_eq!(daemon.run(id).show()["digest"], fresh["digest"], "{id}");
    }
}

#[test]
fn its_export_imports() {
    let rig = Rig::folder();
    rig.cli(&["import", fixture("store.export").to_str().unwrap()])
        .succeeds();
    let daemon = rig.daemon(&[]);
    let task = daemon.post("/v1/queues/gpu/poll").waiting().ok();
    daemon
        .post("/v1/tasks/complete")
        .json(json!({"token": task["token"], "output": 1}))
        .send()
        .expect(204);
    assert_eq!(daemon.run("queued").output(), json!({"resize": 1}));
}

fn finish(rig: &Rig) {
    let daemon = rig.daemon(&[]);
    let cli = |arguments: &[&str]| rig.cli(arguments).succeeds();

    daemon.run("states").send("in", 2);
    daemon.run("states").send("in", ());
    cli(&["send", "elsewhere", "in", "null", "--namespace", "shop"]);
    cli(&["answer", "pipeline", "continue", "{}"]);
    cli(&["answer", "graph", "review", r#"{"approved": true}"#]);
    for (id, channel, message) in [
        ("threads", "right", "complete"),
        ("parent", "go", "grown"),
        ("left", "go", "alone"),
        ("searchable", "go", "silver"),
        ("pending", "go", ""),
    ] {
        daemon.run(id).send(channel, message);
    }
    cli(&["workflow", "limit", "steady", "--max-running", "none"]);
    let task = daemon.post("/v1/queues/gpu/poll").waiting().ok();
    daemon
        .post("/v1/tasks/complete")
        .json(json!({"token": task["token"], "output": 640}))
        .send()
        .expect(204);
    retry_claimed_task(&daemon);
    daemon.run("again").send("in", ());
    cli(&["send", "bare", "in", "null", "--namespace", "bare"]);
    cli(&["reset", "clerk"]);
    cli(&["skip-timer", "asleep"]);
    for id in ["paused", "large", "failed"] {
        cli(&["resume", id]);
    }
    rig.files.raise("open");
    daemon.run("mid-step").send("go", "late");

    for (id, output) in [
        ("states", json!(7)),
        ("threads", json!("right")),
        ("parent", json!("grown")),
        ("left", json!("alone")),
        ("searchable", json!(null)),
        ("pending", json!(1)),
        ("queued", json!({"resize": 640})),
        ("claimed", json!("done")),
        ("again", json!(1)),
        ("asleep", json!(null)),
        ("overdue", json!(null)),
        ("paused", json!("unread")),
        ("large", json!("0".repeat(270_000))),
        ("mid-step", json!("late")),
    ] {
        assert_eq!(daemon.run(id).output(), output, "{id}");
    }
    assert_eq!(daemon.run("failed").failure()["kind"], "Flaky");
    assert_eq!(
        daemon.run("failed").notes().len(),
        1,
        "its step is tried once more"
    );
    for child in ["canceled", "forced"] {
        daemon.run(child).stops_as("CANCELED");
    }
    assert_eq!(daemon.run("pipeline").output()["data"], 21);
    assert_eq!(daemon.run("graph").output()["reimburse"], 25_000);
    assert_eq!(daemon.run("actor").call("add", 2), 42);
    assert_eq!(cli(&["output", "elsewhere", "--namespace", "shop"]), "0");
    assert_eq!(cli(&["output", "bare", "--namespace", "bare"]), "3");
    assert_eq!(
        items(&daemon.run("clerk").output()).len(),
        143,
        "its new outbox entry is not mistaken for its old one"
    );
    assert_eq!(verified_runs(&daemon), RUNS);
}

/// A worker has held this task's token since the first release.
fn retry_claimed_task(daemon: &Daemon) {
    let first: Value = fs::read_to_string(fixture("task.json"))
        .unwrap()
        .parse()
        .unwrap();
    let failed = json!({"token": first["token"], "failure": {"message": "try again"}});
    daemon
        .post("/v1/tasks/fail")
        .json(failed)
        .send()
        .expect(204);
    let second = daemon.post("/v1/queues/q/poll").waiting().ok();
    assert_eq!(second["info"]["attempt"], 2);
    assert_eq!(
        second["info"]["idempotency_key"],
        first["info"]["idempotency_key"]
    );
    daemon
        .post("/v1/tasks/complete")
        .json(json!({"token": second["token"], "output": "done"}))
        .send()
        .expect(204);
}

#[test]
fn its_histories_replay_on_its_components() {
    let rig = Rig::folder();
    let files = |folder| {
        fs::read_dir(fixture(folder))
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .collect::<Vec<_>>()
    };
    let components = files("store/components");
    let histories = files("histories");
    assert_eq!(histories.len(), 17);
    for history in histories {
        let text = fs::read_to_string(&history).unwrap();
        let digest = |component: &Path| component.file_stem().unwrap().to_str().unwrap().to_owned();
        let component = components
            .iter()
            .find(|component| text.contains(&digest(component)))
            .unwrap();
        rig.bare_cli(&[
            "replay",
            component.to_str().unwrap(),
            history.to_str().unwrap(),
        ])
        .succeeds();
    }
}
