//! Deploying under open runs. `tests/guest/src/upgrades.rs` says how the two versions differ.

use reprise_tests::{
    Daemon, Rig, Run, Value, assert_mentions, guest, items, json, on_each_store, texts,
};

on_each_store!(
    a_state_ends_on_its_version_and_the_next_begins_on_the_new,
    a_run_stays_if_it_is_pinned_or_its_state_is_gone,
    a_run_stays_if_the_new_version_cannot_decode_its_input,
    a_check_reports_the_runs_that_would_differ_and_deploys_nothing,
    an_upgrade_moves_a_run_only_if_its_journal_replays,
    a_resume_moves_a_failed_run_to_the_mended_code,
);

fn start_and_wait<'a>(daemon: &'a Daemon, id: &str, options: Value) -> Run<'a> {
    let run = daemon.start_with(id, options);
    run.waits_for("receive");
    run
}

fn a_state_ends_on_its_version_and_the_next_begins_on_the_new(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let runs = ["live", "replayed"]
        .map(|id| start_and_wait(&daemon, id, json!({"workflow": "laundry", "input": 2})));
    daemon.deploy(&guest::v2());

    for run in runs {
        if run.id == "replayed" {
            daemon.crash_and_restart();
        }
        assert_eq!(
            run.call("version", ()),
            2,
            "a handler begins on the current version"
        );
        run.send("go", ());
        run.send("go", ());
        assert_eq!(run.output(), 2);
        assert_eq!(run.notes(), ["wash 1", "dry 1", "dry 2", "wash 2"]);
    }
}

fn a_run_stays_if_it_is_pinned_or_its_state_is_gone(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let pinned = start_and_wait(
        &daemon,
        "pinned",
        json!({"workflow": "laundry", "input": 2, "pinned": true}),
    );
    let stranded = start_and_wait(&daemon, "stranded", json!({"workflow": "shrinking"}));
    daemon.deploy(&guest::v2());
    let chosen = start_and_wait(
        &daemon,
        "chosen",
        json!({"workflow": "laundry", "input": 2, "version": 1}),
    );

    for run in [pinned, chosen] {
        run.send("go", ());
        run.send("go", ());
        assert_eq!(run.output(), 1);
        assert_eq!(run.notes(), ["wash 1", "dry 1", "wash 1", "dry 1"]);
    }
    stranded.send("go", ());
    assert_eq!(stranded.output(), 1);
}

fn a_run_stays_if_the_new_version_cannot_decode_its_input(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let old = start_and_wait(&daemon, "old", json!({"workflow": "retyped"}));
    daemon.deploy(&guest::v2());
    let new = start_and_wait(&daemon, "new", json!({"workflow": "retyped"}));
    for (run, version) in [(old, 1), (new, 2)] {
        run.send("go", ());
        assert_eq!(run.output(), version);
    }
}

fn a_check_reports_the_runs_that_would_differ_and_deploys_nothing(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let differing = start_and_wait(
        &daemon,
        "swapped",
        json!({"workflow": "laundry", "input": 1}),
    );
    start_and_wait(&daemon, "same", json!({"workflow": "steady"}));

    let check = daemon
        .post("/v1/components")
        .query("check", true)
        .body(std::fs::read(guest::v2()).unwrap())
        .ok();
    assert_eq!(check["check"]["replayed"], 2);
    assert_eq!(
        texts(items(&check["check"]["differing"]), "run"),
        ["swapped"]
    );
    assert_mentions(&check["check"]["differing"][0]["message"], &["wash", "dry"]);
    let report = rig.cli(&["deploy", "--check", &guest::v2()]).spawn().wait();
    assert_mentions(report.stdout + &report.stderr, &["swapped"]);

    assert_eq!(differing.call("version", ()), 1);
    assert_eq!(differing.notes(), ["wash 1"]);
}

fn an_upgrade_moves_a_run_only_if_its_journal_replays(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let differing = start_and_wait(
        &daemon,
        "swapped",
        json!({"workflow": "laundry", "input": 1}),
    );
    let [moved, left] =
        ["moved", "left"].map(|id| start_and_wait(&daemon, id, json!({"workflow": "steady"})));
    daemon.deploy(&guest::v2());

    rig.cli(&["upgrade", "moved"]).succeeds();
    differing.post("/upgrade").refused(409, &["wash", "dry"]);

    for (run, version) in [(moved, 2), (left, 1), (differing, 1)] {
        run.send("go", ());
        assert_eq!(run.output(), version, "{}", run.id);
    }
}

fn a_resume_moves_a_failed_run_to_the_mended_code(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "buggy", ());
    assert_eq!(run.failure()["kind"], "panic");
    daemon.deploy(&guest::v2());
    run.post("/resume").ok();
    assert_eq!(run.output(), 2);
    assert_eq!(run.notes(), ["begun"]);
}

/// No guest can differ from its journal by itself, so this files version 2's machine code under
/// version 1's name.
#[test]
fn a_replay_that_differs_stops_the_run_and_loses_nothing() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let digests = [guest::v1(), guest::v2()].map(|file| {
        let stored = daemon
            .post("/v1/components")
            .query("upload_only", true)
            .body(std::fs::read(file).unwrap())
            .ok();
        stored["digest"].as_str().unwrap().to_owned()
    });
    start_and_wait(&daemon, "run", json!({"workflow": "laundry", "input": 1}));
    daemon.kill();
    for artifact in guest::compiled(&digests[1]) {
        let name = artifact
            .file_name()
            .unwrap()
            .to_string_lossy()
            .replace(&digests[1], &digests[0]);
        rig.files
            .write(&format!("cache/{name}"), std::fs::read(artifact).unwrap());
    }

    let serve = rig.cli(&["serve", "--listen", "127.0.0.1:0", "--mount", &rig.mount()]);
    let misled = Daemon::launch(
        serve.env("REPRISE_CACHE", &rig.files.path("cache")),
        rig.files.clone(),
    );
    misled.run("run").send("go", ());
    let failure = &misled.run("run").stops_as("RESUMABLE")["failure"];
    assert_eq!(failure["kind"], "mismatch");
    assert_mentions(&failure["message"], &["journal entry", "wash", "dry"]);
    misled.kill();

    daemon.restart();
    daemon.run("run").post("/resume").ok();
    assert_eq!(daemon.run("run").output(), 1);
    assert_eq!(daemon.run("run").notes(), ["wash 1", "dry 1"]);
}
