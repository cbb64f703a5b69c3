//! `reprise test` and `reprise replay`.

use std::path::Path;

use reprise_tests::{Cli, Rig, Value, assert_mentions, guest, items, json, texts};

fn test(rig: &Rig, workflow: &str, input: impl Into<Value>, flags: &[&str]) -> Cli {
    rig.cli(&[
        "test",
        &guest::example("rust"),
        workflow,
        "--input",
        &input.into().to_string(),
    ])
    .args(flags)
}

#[test]
fn thirty_days_pass_with_no_wait_and_no_store() {
    let rig = Rig::folder();
    let user = json!({"email": "ada@example.com", "remind_every": 86_400});
    let script = [
        "--at",
        "31d call status",
        "--at",
        "30d1h call verify",
        "--expect-status",
        "running",
        "--json",
    ];
    for mode in [&[][..], &["--replay-every-turn"]] {
        let report = test(&rig, "signup", user.clone(), &script)
            .args(mode)
            .json();
        let status = json!({"verified": true, "reminders": 30});
        let calls = json!([{"handler": "verify", "output": "verified"}, {"handler": "status", "output": status}]);
        assert_eq!((&report["calls"], &report["attributes"]), (&calls, &status));
        assert_eq!(
            (items(&report["steps"]).len(), &report["elapsed"]),
            (30, &json!("31d"))
        );
    }
    assert!(!Path::new(&rig.store()).exists());
}

#[test]
fn time_moves_to_whatever_comes_first() {
    let rig = Rig::folder();
    assert_eq!(
        test(&rig, "race", 3600, &["--at", "59m send in 1"]).json(),
        1
    );
    assert_eq!(test(&rig, "race", 3600, &[]).json(), "timeout");
    test(&rig, "race", 3600, &["--at", "61m send in 1"])
        .fails_with(&["--at '61m send in 1'", "SUCCESSFUL"]);

    let family = test(
        &rig,
        "family",
        json!({"workflow": "nap", "input": 2_592_000}),
        &[],
    );
    assert_eq!(
        family.json()["slept"].as_f64().unwrap().round(),
        2_592_000.0
    );
    let drawn = test(&rig, "entropy", (), &["--start-at", "2040-01-01T00:00:00Z"]).json();
    assert_eq!(drawn["drawn"]["time"], 2_208_988_800_000_u64);
}

#[test]
fn a_script_answers_and_cancels() {
    let rig = Rig::folder();
    test(
        &rig,
        "tour",
        (),
        &[
            "--at",
            "2d answer approve true",
            "--expect",
            r#"{"approved": true, "n": 2}"#,
        ],
    )
    .succeeds();
    let report = test(
        &rig,
        "compensate",
        (),
        &["--at", "5m cancel", "--expect-status", "canceled", "--json"],
    )
    .json();
    assert_eq!(texts(items(&report["steps"]), "output"), ["undone"]);
}

#[test]
fn mocks_stand_in_for_steps() {
    let rig = Rig::folder();
    let outputs = |flags: &[&str]| {
        let report = test(&rig, "chain", 3, flags).args(&["--json"]).json();
        Value::from_iter(
            items(&report["steps"])
                .iter()
                .map(|step| step["output"].clone()),
        )
    };
    assert_eq!(
        outputs(&["--mock", "add=10", "--mock", "add=20"]),
        json!([10, 20, 20])
    );
    assert_eq!(outputs(&["--mock", "add_1=10"]), json!([1, 10, 11]));

    let report = test(
        &rig,
        "chain",
        1,
        &["--fail", "add=busy", "--fail", "add=busy", "--json"],
    )
    .json();
    assert_eq!(
        (&report["output"], &report["elapsed"]),
        (&json!(1), &json!("3s"))
    );
    let for_good = r#"add={"kind": "Declined", "message": "no funds", "retryable": false}"#;
    test(&rig, "chain", 1, &["--fail", for_good]).fails_with(&["FAILED", "Declined", "no funds"]);
    test(&rig, "chain", 1, &["--mock", "ad=1"])
        .fails_with(&["no step `ad`", "did you mean `add`?"]);
}

#[test]
fn a_mock_plays_the_worker_of_a_queue() {
    let rig = Rig::folder();
    let test = rig.cli(&["test", &guest::v1(), "outsourced"]);
    test.fails_with(&["RUNNING", "it waits for step", "--mock"]);
    assert_eq!(
        test.args(&["--fail", "resize=busy", "--mock", "resize=7"])
            .json(),
        7
    );
}

#[test]
fn the_config_files_grants_are_not_for_tests() {
    let rig = Rig::folder();
    let config = rig
        .files
        .write("reprise.toml", "[[grant]]\nenv = ['REGION=eu']");
    let reach = test(
        &rig,
        "reach",
        json!({"env": "REGION"}),
        &["--config", &config],
    );
    reach.fails_with(&["FAILED"]);
    assert_eq!(reach.args(&["--env", "REGION=test"]).json(), "test");
}

#[test]
fn a_test_that_fails_says_why() {
    let rig = Rig::folder();
    test(&rig, "chain", 3, &["--expect", "4"]).fails_with(&["expected 4", "but got 3"]);
    test(&rig, "tally", (), &[]).fails_with(&[
        "RUNNING",
        "not SUCCESSFUL",
        "it waits for receive in",
    ]);
    test(&rig, "nap", 7200, &["--until", "1h"])
        .fails_with(&["RUNNING after 1h,", "it waits for timer"]);
    test(&rig, "explode", "state", &[]).fails_with(&["FAILED", "boom", "detonate"]);
    test(&rig, "chian", 3, &[]).fails_with(&["did you mean `chain`?"]);
}

#[test]
fn replay_tells_whether_other_code_would_do_the_same() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let [changed, unchanged] =
        [("laundry", json!(1)), ("steady", json!(null))].map(|(workflow, input)| {
            daemon.start(workflow, workflow, input).waits_for("receive");
            rig.files.write(
                &format!("{workflow}.json"),
                rig.cli(&["history", workflow, "--json"]).succeeds(),
            )
        });
    daemon.terminate();

    let replay = |component: &str, history: &str| rig.bare_cli(&["replay", component, history]);
    assert_mentions(
        replay(&guest::v1(), &changed).succeeds(),
        &["replayed the same"],
    );
    replay(&guest::v2(), &unchanged).succeeds();
    let output = replay(&guest::v2(), &changed).spawn().wait();
    assert_eq!(output.status.code(), Some(1));
    assert_mentions(output.stdout, &["differed", "mismatch"]);
    replay(&guest::example("rust"), &changed).fails_with(&["has no workflow"]);
}

#[test]
fn every_kind_of_history_replays_on_its_own_code() {
    let rig = Rig::folder();
    let component = guest::example("rust");
    let daemon = rig.serve(&component);
    daemon.start("failed", "explode", "state").failure();
    daemon.start("lone-step", "step:echo", 1).output();
    daemon.start("actor", "counter", ()).call("add", 1);
    let reset = daemon.start("reset", "tour", ());
    reset.stops_as("HALTED");
    reset.post("/reset").json(json!({"state": "gather"})).ok();

    let ids = ["failed", "lone-step", "actor", "reset"];
    let files = ids.map(|id| {
        rig.files
            .write(id, rig.cli(&["history", id, "--json"]).succeeds())
    });
    let verdicts = rig
        .bare_cli(&["replay", &component, "--json"])
        .args(&files.each_ref().map(String::as_str))
        .json();
    assert_eq!(texts(items(&verdicts["runs"]), "run"), ids);
    assert!(
        items(&verdicts["runs"])
            .iter()
            .all(|verdict| verdict["replayed"].as_u64() > Some(0)),
        "{verdicts}"
    );
}

#[test]
fn replay_refuses_what_is_not_a_whole_history() {
    let rig = Rig::folder();
    let component = guest::example("rust");
    rig.cli(&["run", &component, "chain", "--input", "3", "--id", "run"])
        .succeeds();
    let whole = rig.cli(&["history", "run", "--json"]).json();
    let replay = |history: String| rig.bare_cli(&["replay", &component, "-"]).stdin(history);
    let without = |event: usize| {
        let mut history = whole.clone();
        history["events"].as_array_mut().unwrap().remove(event);
        history.to_string()
    };
    replay(format!("\u{feff}{whole:#}").replace('\n', "\r\n")).succeeds();
    replay(without(0)).fails_with(&["does not begin with the run's start"]);
    replay(without(3)).fails_with(&["lacks some of its events"]);
    replay("[]".into()).fails_with(&["is not a history", "reprise history ID --json"]);
}
