//! When and how a run starts.

use std::collections::BTreeSet;

use jiff::{SignedDuration, Timestamp};
use reprise_tests::{Rig, guest, json, on_each_store, time};

on_each_store!(
    a_run_is_pending_until_its_start_time,
    a_run_fails_at_its_timeout,
    a_failed_run_starts_over_with_new_keys,
    each_rule_for_an_existing_id_replaces_what_it_should,
    a_replaced_run_gets_new_idempotency_keys,
);

fn a_run_is_pending_until_its_start_time(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let soon = Timestamp::from_second(Timestamp::now().as_second() + 2).unwrap();
    let later = daemon.start_with(
        "later",
        json!({"workflow": "march", "input": 1, "delay": "1h"}),
    );
    let dated = daemon.start_with(
        "dated",
        json!({"workflow": "march", "input": 1, "start_at": soon.to_string()}),
    );
    daemon.crash_and_restart();

    assert!(time(&dated.stops_as("SUCCESSFUL")["stats"]["start_time"]) >= soon);
    let pending = later.show();
    assert_eq!(
        (&pending["status"], &pending["stats"]["start_time"]),
        (&json!("PENDING"), &json!(null))
    );
    let delay = time(&pending["options"]["start_at"])
        .duration_since(time(&pending["stats"]["create_time"]));
    assert!(delay > SignedDuration::from_mins(58), "{pending:#}");
    assert!(later.notes().is_empty());
}

fn a_run_fails_at_its_timeout(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start_with("run", json!({"workflow": "listener", "timeout": "300ms"}));
    assert_eq!(run.failure()["kind"], "timeout");
}

fn a_failed_run_starts_over_with_new_keys(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let input = json!({"failures": 1, "fatal": true});
    let run = daemon.start_with(
        "run",
        json!({"workflow": "retrying", "input": input, "retries": 1}),
    );
    assert_eq!(run.stops_as("FAILED")["attempt"], 2);
    assert_eq!(BTreeSet::from_iter(run.notes()).len(), 2);
}

fn each_rule_for_an_existing_id_replaces_what_it_should(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    for (rule, replaces) in [
        ("return", &[][..]),
        ("reject", &[]),
        ("replace_unsuccessful", &["FAILED"]),
        ("replace_closed", &["FAILED", "SUCCESSFUL"]),
        ("cancel_and_replace", &["FAILED", "SUCCESSFUL", "RUNNING"]),
    ] {
        for (status, workflow) in [
            ("FAILED", "astray"),
            ("SUCCESSFUL", "recount"),
            ("RUNNING", "listener"),
        ] {
            let run = daemon.start(&format!("{rule}-{status}"), workflow, ());
            run.wait_until("to settle", |run| run["status"] == status);
            let again = run.put(json!({"workflow": "march", "input": 2, "if_exists": rule}));
            if replaces.contains(&status) {
                again.ok();
                assert_eq!(run.output(), 2);
            } else {
                again.refused(409, &[&run.id]);
                assert_eq!(run.show()["workflow"], workflow);
            }
        }
    }
    assert_eq!(daemon.list("").len(), 15);
    let same = json!({"workflow": "recount", "if_exists": "reject"});
    daemon
        .run("reject-SUCCESSFUL")
        .put(same)
        .refused(409, &["exists"]);
}

fn a_replaced_run_gets_new_idempotency_keys(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let start = || {
        daemon.start_with(
            "run",
            json!({"workflow": "retrying", "input": {}, "if_exists": "replace_closed"}),
        )
    };
    start().output();
    start().output();
    daemon.run("run").delete().send().expect(204);
    start().output();

    let keys = rig.files.notes("run");
    assert_eq!(
        (keys.len(), BTreeSet::from_iter(&keys).len()),
        (3, 3),
        "{keys:?}"
    );
}

#[test]
fn a_final_failure_is_not_retried_if_retry_final_is_off() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    let input = r#"{"purpose": "nothing", "cents": 0}"#;
    for (retry_final, attempt) in [("false", 1), ("true", 2)] {
        rig.cli(&["start", "expense", "--id", retry_final, "--input", input])
            .args(&["--retries", "1", "--retry-final", retry_final])
            .succeeds();
        assert_eq!(
            daemon.run(retry_final).stops_as("FAILED")["attempt"],
            attempt
        );
    }
}
