//! What this release does with the data of a later one, as in a rolling upgrade.

use reprise_tests::{Rig, assert_mentions, eventually, guest};

const FLOW: &str = "name: waiting\ntasks: {a: {step: resize, queue: gpu}}";

#[test]
fn a_daemon_that_cannot_read_an_edit_of_the_catalog_stops() {
    let rig = Rig::folder();
    let mut daemon = rig.cli(&["serve", "--listen", "127.0.0.1:0"]).spawn();
    eventually("the daemon to listen", || daemon.stderr().find("listening on").ok_or(()));
    rig.cli(&["deploy", "-"]).stdin(FLOW).succeeds();

    // Format 1, inline, and the MessagePack of `{"edit": "merge"}`.
    rig.put_object(&format!("catalog/{:020}", 1), b"\x01\x00\x81\xa4edit\xa5merge");
    let ended = daemon.wait();
    assert_eq!(ended.status.code(), Some(1), "{ended:#?}");
    assert_mentions(ended.stderr, &["catalog/", "`merge`", "needs a newer Reprise", "upgrade"]);
}

#[test]
fn a_journal_of_another_behaviour_is_not_replayed() {
    let rig = Rig::folder();
    let (flow, component) = (rig.files.write("waiting.yaml", FLOW), guest::v1());
    let daemon = rig.serve(&component);
    daemon.deploy(&flow);
    for (file, workflow, wait) in [(&flow, "waiting", "step"), (&component, "listener", "receive")] {
        daemon.start(workflow, workflow, ()).waits_for(wait);
        let history = rig.cli(&["history", workflow, "--json"]).json().to_string();
        let newer = rig.files.write("newer.json", history.replace(r#""behaviour":1"#, r#""behaviour":255"#));
        let replayed = rig.bare_cli(&["replay", file, &newer]).spawn().wait();
        assert!(!replayed.status.success(), "{replayed:#?}");
        assert_mentions(replayed.stdout, &["a newer Reprise began this journal"]);
    }
}

#[test]
fn a_step_waits_while_its_component_does_not_load() {
    let rig = Rig::folder();
    // A YAML file is the one that a lower limit keeps from loading. Its step goes to a queue that daemons serve.
    let flow = "name: noted\ntasks: {a: {step: resize, queue: gpu, metadata: {note: more than twenty bytes}}}";
    let daemon = rig.serve(&rig.files.write("noted.yaml", flow));
    daemon.start("run", "noted", ()).waits_for("step");
    daemon.terminate();

    let config = rig.files.write("reprise.toml", "[limits]\nmetadata_bytes = 20\n");
    let daemon = rig.daemon(&["--config", &config]);
    rig.cli(&["queue", "set", "gpu", "--hosted"]).succeeds();
    eventually("the step to be held up", || daemon.log().find("does not load on this daemon").ok_or(()));
    assert_eq!(daemon.run("run").spans("step")[0]["status"], "RUNNING");
}
