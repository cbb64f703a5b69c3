//! The command line, with and without a daemon.

use reprise_tests::{Rig, assert_mentions, guest, items, json, on_each_store, texts, wait_until};

on_each_store!(
    every_command_works_with_no_daemon,
    every_command_works_through_a_daemon,
    calls_at_once_on_one_store_all_succeed,
    a_waiting_command_serves_others_and_yields_to_a_daemon,
    a_killed_command_leaves_a_run_that_the_next_finishes,
    running_a_file_changes_no_version,
);

#[test]
fn a_file_runs_with_no_daemon_and_no_configuration() {
    let rig = Rig::folder();
    assert_eq!(
        rig.bare_cli(&["run", &guest::example("rust"), "chain", "--input", "3"])
            .succeeds(),
        "3"
    );
    assert_eq!(
        items(
            &rig.bare_cli(&["list", "--json", "--store", ".reprise"])
                .json()["runs"]
        )
        .len(),
        1
    );
}

#[test]
fn input_comes_from_a_file_or_standard_input() {
    let rig = Rig::folder();
    let echo = |input: &str| rig.cli(&["run", &guest::example("rust"), "echo", "--input", input]);
    let file = rig
        .files
        .write("input.json", "\u{feff}{\"from\": \"file\"}\r\n");
    assert_eq!(echo(&format!("@{file}")).json(), json!({"from": "file"}));
    assert_eq!(echo("-").stdin("[1, 2]").json(), json!([1, 2]));
    echo("@missing.json").fails_with(&["missing.json"]);
    echo("{not json").fails_with(&["JSON"]);
}

#[test]
fn a_server_can_be_named_instead_of_a_store() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    let url = daemon.url().unwrap();
    assert_eq!(
        rig.bare_cli(&[
            "run", "fanout", "--input", "4", "--id", "run", "--server", &url
        ])
        .json(),
        14
    );
    assert_eq!(daemon.run("run").output(), 14);
}

fn every_command_works_with_no_daemon(rig: &Rig) {
    use_every_command(rig);
}

fn every_command_works_through_a_daemon(rig: &Rig) {
    let daemon = rig.daemon(&[]);
    use_every_command(rig);
    assert_eq!(daemon.run("first").output(), 2, "the daemon was not fenced");
}

fn use_every_command(rig: &Rig) {
    let listed = |statuses| {
        texts(
            items(&rig.cli(&["list", "--status", statuses, "--json"]).json()["runs"]),
            "id",
        )
    };
    rig.cli(&["deploy", &guest::example("rust")]).succeeds();

    rig.cli(&["start", "chain", "--id", "first", "--input", "2"])
        .succeeds();
    assert_eq!(rig.cli(&["output", "first", "--step", "add"]).json(), 1);
    assert_eq!(rig.cli(&["output", "first"]).json(), 2);
    assert_mentions(
        rig.cli(&["show", "first"]).succeeds(),
        &["first", "chain", "SUCCESSFUL"],
    );
    assert_mentions(rig.cli(&["history", "first"]).succeeds(), &["add", "add_1"]);

    rig.cli(&["start", "tally", "--id", "second"]).succeeds();
    rig.cli(&["send", "second", "in", "-5"]).succeeds();
    rig.cli(&["delete", "second"]).fails_with(&["cancel"]);
    rig.cli(&["cancel", "second", "--force"]).succeeds();
    assert_eq!(listed("CANCELED,SUCCESSFUL"), ["second", "first"]);
    rig.cli(&["output", "second"]).fails_with(&["canceled"]);
    rig.cli(&["resume", "second"]).succeeds();
    rig.cli(&["send", "second", "in", "null"]).succeeds();
    assert_eq!(rig.cli(&["output", "second"]).json(), -5);
    rig.cli(&["delete", "second"]).succeeds();
    assert_eq!(listed("SUCCESSFUL"), ["first"]);

    rig.cli(&["start", "counter", "--id", "third"]).succeeds();
    assert_eq!(rig.cli(&["call", "third", "add", "4"]).json(), 4);
    assert_eq!(rig.cli(&["call", "third", "get"]).json(), 4);
    rig.cli(&["run", "saga", "--input", r#"{"sold_out": "car"}"#])
        .fails_with(&["no car is left"]);
}

fn calls_at_once_on_one_store_all_succeed(rig: &Rig) {
    let run = |steps: u32| {
        rig.cli(&[
            "run",
            &guest::example("rust"),
            "chain",
            "--input",
            &steps.to_string(),
        ])
        .spawn()
    };
    for (steps, mut call) in [1, 20, 5].map(|steps| (steps, run(steps))) {
        assert_eq!(call.wait().json(), steps);
    }
    assert_eq!(
        items(
            &rig.cli(&["list", "--status", "SUCCESSFUL", "--json"])
                .json()["runs"]
        )
        .len(),
        3
    );
}

fn a_waiting_command_serves_others_and_yields_to_a_daemon(rig: &Rig) {
    let mut waiting = rig
        .cli(&[
            "run",
            &guest::v1(),
            "steady",
            "--id",
            "run",
            "--mount",
            &rig.mount(),
        ])
        .spawn();
    wait_until(
        "the first step",
        || rig.files.notes("run"),
        |notes| !notes.is_empty(),
    );
    assert_eq!(
        rig.cli(&["show", "run", "--json"]).json()["status"],
        "RUNNING"
    );

    let daemon = rig.daemon(&[]);
    daemon.run("run").send("go", ());
    assert_eq!(waiting.wait().json(), 1);
}

fn a_killed_command_leaves_a_run_that_the_next_finishes(rig: &Rig) {
    let run = rig.cli(&[
        "run",
        &guest::v1(),
        "gated",
        "--id",
        "run",
        "--mount",
        &rig.mount(),
    ]);
    let killed = run.spawn();
    wait_until(
        "the gate",
        || rig.files.notes("run"),
        |notes| notes.len() == 2,
    );
    drop(killed);

    rig.files.raise("open");
    assert_eq!(run.json(), "through");
    assert_eq!(
        rig.files.notes("run"),
        ["before", "at open", "at open", "after"]
    );
}

fn running_a_file_changes_no_version(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    assert_eq!(rig.cli(&["run", &guest::v2(), "buggy"]).json(), 2);
    assert_eq!(
        daemon.start("deployed", "laundry", 1).call("version", ()),
        1
    );
}

#[test]
fn extensions_count_in_any_case_and_an_empty_batch_is_refused() {
    let rig = Rig::folder();
    let flow = rig
        .files
        .write("FLOW.YAML", "name: seven\ntasks: {}\noutput: 7");
    assert_eq!(rig.cli(&["run", &flow]).json(), 7);
    rig.cli(&[
        "batch",
        "seven",
        "--input",
        &rig.files.write("EMPTY.JSONL", "\n"),
    ])
    .fails_with(&["no items"]);
}

#[test]
fn a_lone_array_in_json_lines_is_one_item_and_gets_a_note() {
    let rig = Rig::folder();
    rig.cli(&[
        "deploy",
        &rig.files
            .write("same.yaml", "name: same\ntasks: {}\noutput: $input"),
    ])
    .succeeds();
    for (file, runs, is_noted) in [("items.jsonl", 1, true), ("items.json", 2, false)] {
        let batch = rig
            .cli(&[
                "batch",
                "same",
                "--wait",
                "--input",
                &rig.files.write(file, "[1, 2]\n"),
            ])
            .spawn()
            .wait();
        assert_eq!(
            (
                items(&batch.json()["items"]).len(),
                batch.stderr.contains("JSON Lines")
            ),
            (runs, is_noted)
        );
    }
}

#[test]
fn a_subfolder_uses_the_projects_store_until_it_has_its_own() {
    let rig = Rig::folder();
    let flow = rig.files.write("shop/src/a.yaml", "name: a\ntasks: {}");
    rig.files.write("shop/reprise.toml", "store = 'data'");
    let within = |folder: &str, arguments: &[&str]| {
        rig.bare_cli(arguments)
            .within(rig.files.path(folder).as_ref())
    };
    within("shop", &["run", &flow, "--id", "top"]).succeeds();
    within("shop/src", &["show", "top"]).succeeds();

    let own = within("shop/src", &["run", &flow, "--id", "own"])
        .spawn()
        .wait();
    assert!(own.stderr.contains("makes a new store"), "{}", own.stderr);
    within("shop/src", &["show", "own"]).succeeds();
    within("shop", &["show", "own"]).fails_with(&["own"]);
}

#[test]
fn a_command_straight_after_serve_uses_that_daemon() {
    let rig = Rig::folder();
    let _serve = rig.cli(&["serve", "--listen", "127.0.0.1:0"]).spawn();
    let cluster = rig.cli(&["cluster"]).spawn().wait();
    cluster.success();
    assert!(!cluster.stderr.contains("nothing is driving"));
}
