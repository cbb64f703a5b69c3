//! Deploys while runs are open.

use reprise_tests::{Rig, assert_mentions, json};
use rustix::process::Signal;

use super::guest::{FIRST, SECOND, copy_sources, for_steps, says, start_step, step_is};

#[test]
fn a_run_uses_its_own_build_while_that_has_a_worker_and_then_the_current_one() {
    let rig = Rig::folder();
    let daemon = rig.serve_with(&FIRST.component, &["--worker-grace", "1s"]);
    let mut old_worker = FIRST.worker(&rig, &["--name", "old-worker"]);
    let [early, late] = ["early", "late"].map(|id| daemon.start(id, "version_on_request", ()));
    let pinned = daemon.start_with(
        "pinned",
        json!({"workflow": "version_on_request", "pinned": true}),
    );
    for run in [&early, &late, &pinned] {
        run.waits_for("receive");
    }

    assert_eq!(daemon.deploy(&SECOND.component)["build"], SECOND.build);
    let _new_worker = SECOND.worker(&rig, &["--name", "new-worker"]);
    assert_eq!(start_step(&daemon, "new", "version", ()).output(), "second");
    early.send("go", ());
    assert_eq!(early.output(), "first");
    let builds = daemon.get("/v1/workflows/version_on_request").ok()["native"]["builds"].take();
    let expected = json!([
        {"build": SECOND.build, "versions": [2], "current": true, "workers": ["new-worker"],
         "open_runs": 0, "pinned_runs": 0, "runs": []},
        {"build": FIRST.build, "versions": [1], "current": false, "workers": ["old-worker"],
         "open_runs": 2, "pinned_runs": 1, "runs": ["pinned", "late"]},
    ]);
    assert_eq!(builds, expected);

    old_worker.signal(Signal::TERM);
    old_worker.wait().success();
    pinned.send("go", ());
    late.send("go", ());
    assert_eq!(late.output(), "second");
    assert_eq!(late.step("version")["attempts"][0]["build"], SECOND.build);
    step_is(&pinned, "to need a worker", |step| {
        step["needs_worker"] == true && step["build"] == FIRST.build
    });
    let shown = rig
        .cli(&["workflow", "show", "version_on_request"])
        .succeeds();
    assert_mentions(
        shown,
        &[
            "1 worker: new-worker",
            "no worker",
            "needed by 1 open run, 1 pinned: pinned",
        ],
    );

    pinned.post("/upgrade").ok();
    assert_eq!(pinned.output(), "second");
}

#[test]
fn a_queued_step_that_another_build_cannot_decode_waits_for_its_own() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    rig.files.raise("open");
    let folder = rig.files.path("project");
    copy_sources(&folder, "first");
    let source = format!("{folder}/src/workflows.py");
    let code = std::fs::read_to_string(&source).unwrap();
    std::fs::write(
        source,
        code.replace("def queued_gate(flag: str)", "def queued_gate(flag: int)"),
    )
    .unwrap();

    let mut other = for_steps(&rig, &["worker", &folder]).spawn();
    let run = daemon.start(
        "run",
        "run_step",
        json!({"step": "queued_gate", "input": "open", "options": {"retries": 0}}),
    );
    says(&other, "left to another");
    other.signal(Signal::KILL);
    let _own = FIRST.worker(&rig, &[]);
    assert_eq!(run.output(), 1);
}

#[test]
fn a_restarted_step_process_never_runs_edited_code_as_the_old_build() {
    let rig = Rig::folder();
    let daemon = rig.serve(&FIRST.component);
    let folder = rig.files.path("project");
    copy_sources(&folder, "first");
    let worker = for_steps(&rig, &["worker", &folder]).spawn();
    says(&worker, &FIRST.build);
    copy_sources(&folder, "second");
    start_step(&daemon, "exit", "misbehave", "exit").failure();
    says(&worker, &SECOND.build);
    let run = start_step(&daemon, "run", "version", ());
    step_is(&run, "to need a worker", |step| {
        step["needs_worker"] == true
    });
}

#[test]
fn a_deploy_is_refused_while_a_daemon_of_the_first_release_is_alive() {
    let rig = Rig::folder();
    let daemon = rig.daemon(&[]);
    // On a folder, a daemon is alive for as long as it has locked its file.
    let entry = "leases/daemons/older";
    let older = rig.files.write(
        "older",
        r#"{"id": "older", "address": "http://127.0.0.1:1", "temporary": false}"#,
    );
    let lock = std::fs::File::open(&older).unwrap();
    lock.lock().unwrap();
    std::fs::rename(older, format!("{}/{entry}", rig.store())).unwrap();
    daemon.await_shares(&[0, 1]);

    let deploy = || {
        daemon
            .post("/v1/components")
            .body(std::fs::read(&FIRST.component).unwrap())
    };
    deploy().refused(409, &["127.0.0.1:1 is too old", "upgrade every daemon"]);
    drop(lock);
    daemon.await_shares(&[1]);
    deploy().ok();
}

#[test]
fn a_component_that_has_lost_its_build_id_is_refused() {
    let rig = Rig::folder();
    let mut component = std::fs::read(&FIRST.component).unwrap();
    component.truncate(component.len() - b"\0\x1e\x0dreprise:build".len() - FIRST.build.len());
    rig.cli(&["deploy", &rig.files.write("stripped.wasm", component)])
        .fails_with(&["no build id", "reprise build"]);
}
