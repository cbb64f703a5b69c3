//! What this release does with the data of a later one, as in a rolling upgrade.

use reprise_tests::{Rig, assert_mentions, eventually, guest, texts, wait_until};

const FLOW: &str = "name: waiting\ntasks: {a: {step: resize, queue: gpu}}";

#[test]
fn a_daemon_that_cannot_read_an_edit_of_the_catalog_stops() {
    let rig = Rig::folder();
    let mut daemon = rig.cli(&["serve", "--listen", "127.0.0.1:0"]).spawn();
    eventually("the daemon to listen", || {
        daemon.stderr().find("listening on").ok_or(())
    });
    rig.cli(&["deploy", "-"]).stdin(FLOW).succeeds();

    // Format 1, inline, and the MessagePack of `{"edit": "merge"}`.
    rig.put_object(
        &format!("catalog/{:020}", 1),
        b"\x01\x00\x81\xa4edit\xa5merge",
    );
    let ended = daemon.wait();
    assert_eq!(ended.status.code(), Some(1), "{ended:#?}");
    assert_mentions(
        ended.stderr,
        &["catalog/", "`merge`", "needs a newer Reprise", "upgrade"],
    );
}

#[test]
fn a_journal_of_another_behaviour_is_not_replayed() {
    let rig = Rig::folder();
    let flow = rig.files.write("waiting.yaml", FLOW);
    let component = guest::v1();
    let daemon = rig.serve(&component);
    daemon.deploy(&flow);
    for (file, workflow, wait) in [
        (&flow, "waiting", "step"),
        (&component, "listener", "receive"),
    ] {
        daemon.start(workflow, workflow, ()).waits_for(wait);
        let history = rig.cli(&["history", workflow, "--json"]).json().to_string();
        let newer = rig.files.write(
            "newer.json",
            history.replace(r#""behaviour":1"#, r#""behaviour":255"#),
        );
        let replayed = rig.bare_cli(&["replay", file, &newer]).spawn().wait();
        assert!(!replayed.status.success(), "{replayed:#?}");
        assert_mentions(replayed.stdout, &["a newer Reprise began this journal"]);
    }
}

#[test]
fn a_component_that_does_not_load_fails_no_step_and_holds_up_nothing_else() {
    let rig = Rig::folder();
    let daemon = rig.serve(
        &rig.files
            .write("old.yaml", "{name: noted, tasks: {}, output: old}"),
    );
    rig.cli(&["workflow", "limit", "noted", "--max-running", "0"])
        .succeeds();
    daemon.start("old", "noted", ());
    // A lower limit keeps this one from loading. Its tasks could take both step slots of 8
    // instances.
    let tasks = "{a: {step: a, queue: a, metadata: {note: more than twenty bytes}}, b: {step: b, queue: b}}";
    for name in ["noted", "stuck"] {
        daemon.deploy(
            &rig.files
                .write("new.yaml", format!("{{name: {name}, tasks: {tasks}}}")),
        );
    }
    daemon.deploy(&guest::example("rust"));
    daemon.start("stuck", "stuck", ()).waits_for("step");
    daemon.terminate();

    let config = rig
        .files
        .write("reprise.toml", "[limits]\nmetadata_bytes = 20\n");
    let daemon = rig.daemon(&["--config", &config, "--instances", "8"]);
    for queue in ["a", "b"] {
        rig.cli(&["queue", "set", queue, "--hosted"]).succeeds();
        wait_until(
            "its task to be taken",
            || daemon.get(&format!("/v1/queues/{queue}")).ok(),
            |it| it["running"] == 1,
        );
    }
    eventually("the steps to be blocked", || {
        daemon.log().find("does not load on this daemon").ok_or(())
    });
    assert_eq!(daemon.start("other", "chain", 2).output(), 2);
    rig.cli(&["workflow", "limit", "noted", "--max-running", "none"])
        .succeeds();
    assert_eq!(daemon.run("old").output(), "old");
    assert_eq!(
        texts(&daemon.run("stuck").spans("step"), "status"),
        ["RUNNING"; 2]
    );
}
