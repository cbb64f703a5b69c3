//! What guests may and may not do.

use reprise_tests::{Daemon, Rig, assert_mentions, guest, json, on_each_store, wait_until};

on_each_store!(
    a_rogue_workflow_stops_only_its_own_run,
    a_rogue_step_fails_only_its_attempt,
    replay_is_exact_and_silent
);

fn serve_with_tight_limits(rig: &Rig) -> Daemon {
    let config = rig.files.write(
        "reprise.toml",
        "[limits]\nturn_cpu = \"500ms\"\nmemory_bytes = 33554432\n",
    );
    rig.serve_with(&guest::v1(), &["--config", &config])
}

fn a_rogue_workflow_stops_only_its_own_run(rig: &Rig) {
    let daemon = serve_with_tight_limits(rig);
    let bystander = daemon.start("bystander", "listener", ());
    for (how, status, kind, cause) in [
        ("panic", "FAILED", "panic", "the guest gave up"),
        ("spin", "RESUMABLE", "limit", "turn_cpu"),
        ("eat", "RESUMABLE", "limit", "memory_bytes"),
    ] {
        assert_eq!(
            daemon.start(how, "rogue", how).stops_as(status)["failure"]["kind"],
            kind
        );
        assert_mentions(rig.cli(&["show", how]).succeeds(), &[cause, "misbehave"]);
    }
    assert_mentions(
        &daemon
            .start("deep", "rogue", "recurse")
            .stops_as("RESUMABLE")["failure"],
        &["limit", "its stack"],
    );
    bystander.send("go", "unharmed");
    assert_eq!(bystander.output(), "unharmed");
}

fn a_rogue_step_fails_only_its_attempt(rig: &Rig) {
    let daemon = serve_with_tight_limits(rig);
    for (how, timeout, kind) in [
        ("panic", 3600.0, "panic"),
        ("spin", 0.3, "timeout"),
        ("eat", 3600.0, "limit"),
    ] {
        assert_eq!(
            daemon
                .start(how, "rogue_step", json!({"how": how, "timeout": timeout}))
                .failure()["kind"],
            kind
        );
    }
    assert_mentions(
        rig.cli(&["show", "panic"]).succeeds(),
        &["the guest gave up", "misbehave"],
    );
    assert_eq!(daemon.start("next", "march", 2).output(), 2);
}

fn replay_is_exact_and_silent(rig: &Rig) {
    let daemon = rig.serve_with(&guest::v1(), &["--replay-every-turn"]);
    let run = daemon.start("run", "clock_watcher", ());
    run.waits_for("receive");
    daemon.crash_and_restart();
    run.send("go", ());

    let time = run.notes().remove(0);
    assert_eq!(run.output(), time);
    assert_eq!(run.log(), format!("the time is {time}\n"));
}

#[test]
fn an_instance_that_waits_long_is_dropped_and_rebuilt() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "steady", ());
    run.waits_for("receive");
    wait_until(
        "the instance to go",
        || daemon.metric("reprise_waiting_instances"),
        |&waiting| waiting == 0.0,
    );
    run.send("go", ());
    assert_eq!(run.output(), 1);
    assert_eq!(run.notes(), ["begun"]);
    assert!(daemon.metric("reprise_replayed_entries_total") > 0.0);
}

#[test]
fn steps_get_what_is_granted_and_workflow_code_gets_nothing() {
    let rig = Rig::folder();
    rig.files.write("library/book", "text");
    let library = format!("{}:/library:ro", rig.files.path("library"));
    let grants = [
        "--mount",
        &library,
        "--env",
        "COLOUR=teal",
        "--secret",
        "PASSWORD=hunter2",
    ];
    let daemon = rig.serve_with(&guest::v1(), &grants);
    let copy = |id, from, to| daemon.start(id, "copier", json!({"from": from, "to": to}));

    assert_eq!(copy("granted", "/library/book", "/files/copy").output(), 4);
    assert_eq!(rig.files.lines("copy"), ["text"]);
    assert_eq!(
        copy("read-only", "/files/copy", "/library/new").failure()["kind"],
        "denied"
    );
    assert_mentions(
        copy("unmounted", "/elsewhere/book", "/files/copy").failure(),
        &["denied", "--mount"],
    );

    assert_eq!(daemon.start("env", "variable", "COLOUR").output(), "teal");
    assert_eq!(
        daemon.start("not-granted", "variable", "HOME").output(),
        json!(null)
    );
    let secret = daemon.start("secret", "variable", "PASSWORD");
    assert_eq!(secret.output(), "hunter2");
    assert_eq!(secret.log(), "read [secret]\n");

    assert_eq!(
        daemon.start("nosy", "nosy", ()).output(),
        json!([false, null])
    );
}
