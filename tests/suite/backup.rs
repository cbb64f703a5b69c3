//! Exporting, importing and verifying stores.

use std::fs;
use std::path::{Path, PathBuf};

use reprise_tests::{Rig, Value, assert_mentions, guest, json, on_each_store, wait_until};

on_each_store!(
    an_export_of_busy_daemons_has_each_message_once,
    an_import_needs_a_whole_file_and_an_empty_store
);

/// Large enough to become an object of its own.
fn large() -> Value {
    "x".repeat(300_000).into()
}

fn move_runs(from: &Rig, to: &Rig, partitions: [&str; 2]) {
    let old = from.serve_with(&guest::v1(), &["--partitions", partitions[0]]);
    from.cli(&["namespace", "set", "shop", "--description", "Orders"])
        .succeeds();
    old.start_with(
        "order",
        json!({"workflow": "order", "attributes": {"plan": "pro"}}),
    );
    old.start("parent", "parent", ()).waits_for("child");
    old.start("large", "listener", ()).send("go", large());
    old.start("actor", "ledger", "first");
    let write = |daemon: &reprise_tests::Daemon| {
        daemon
            .run("actor")
            .post("/handlers/write")
            .header("Idempotency-Key", "once")
            .json("second")
            .ok()
    };
    assert_eq!(write(&old), 2);
    old.start("sleeper", "sleeper", 5).waits_for("timer");
    // The kill catches outbox entries on their way between partitions.
    old.start("feeder", "feeder", json!({"to": "collector", "count": 200}))
        .reaches("20");
    old.kill();

    let file = from.files.path("backup");
    assert_eq!(
        from.cli(&["export", &file]).json(),
        json!({"runs": 8, "components": 1})
    );
    assert_eq!(
        to.cli(&["import", &file, "--partitions", partitions[1]])
            .json(),
        json!({"runs": 8, "components": 1})
    );
    assert_eq!(to.cli(&["verify", "--json"]).json()["runs"], 8);

    to.files.raise("open");
    let new = to.daemon(&[]);
    new.run("sleeper").output();
    assert_eq!(new.run("collector").output(), Value::from_iter(0..200));
    assert_eq!(new.run("parent").output()[1], "through");
    assert_eq!(new.run("large").output(), large());
    assert_eq!(
        (write(&new), new.run("actor").call("read", ())),
        (json!(2), json!(["first", "second"]))
    );
    assert_eq!(
        new.get("/v1/counts").query("query", "plan = 'pro'").ok()["total"],
        1
    );
    assert_eq!(
        new.get("/v1/namespaces/shop").ok()["settings"]["description"],
        "Orders"
    );
    to.cli(&["verify"]).succeeds();
}

#[test]
fn runs_go_on_after_a_move_from_a_folder_to_a_bucket() {
    move_runs(&Rig::folder(), &Rig::s3(), ["2", "3"]);
}

#[test]
fn runs_go_on_after_a_move_from_a_bucket_to_a_folder() {
    move_runs(&Rig::s3(), &Rig::folder(), ["3", "1"]);
}

#[test]
fn runs_go_on_after_a_move_between_two_stores_on_azure() {
    move_runs(&Rig::azure(), &Rig::azure(), ["1", "2"]);
}

fn an_export_of_busy_daemons_has_each_message_once(rig: &Rig) {
    const COUNT: u64 = 100;
    let daemons = [
        rig.serve_with(&guest::v1(), &["--partitions", "4"]),
        rig.daemon(&[]),
    ];
    for daemon in daemons.iter() {
        daemon.await_shares(&[2, 2]);
    }
    let feed = |pair| {
        daemons[0].start(
            &format!("from-{pair}"),
            "feeder",
            json!({"to": format!("to-{pair}"), "count": COUNT}),
        )
    };
    for feeder in (0..6).map(feed).collect::<Vec<_>>().iter() {
        feeder.reaches("5");
    }

    let file = rig.files.path("backup");
    let copy = Rig::folder();
    rig.cli(&["export", &file]).succeeds();
    copy.cli(&["import", &file]).succeeds();
    for daemon in [&daemons[0], &copy.daemon(&[])] {
        for pair in 0..6 {
            assert_eq!(
                daemon.run(&format!("to-{pair}")).output(),
                Value::from_iter(0..COUNT)
            )
        }
    }
}

fn an_import_needs_a_whole_file_and_an_empty_store(rig: &Rig) {
    let source = Rig::folder();
    let file = rig.files.path("backup");
    source
        .cli(&[
            "run",
            &guest::example("rust"),
            "chain",
            "--input",
            "2",
            "--id",
            "run",
        ])
        .succeeds();
    source.cli(&["export", &file]).succeeds();
    let bytes = fs::read(&file).unwrap();

    rig.cli(&["import", &rig.files.write("cut", &bytes[..bytes.len() - 1])])
        .fails_with(&["truncated"]);
    rig.cli(&["import", &guest::v1()])
        .fails_with(&["not an export"]);
    rig.cli(&["import", &file]).succeeds();
    assert_eq!(rig.cli(&["output", "run"]).json(), 2);
    rig.cli(&["import", &file]).fails_with(&["not empty"]);
}

#[test]
fn an_import_that_was_cut_short_cannot_be_served() {
    let rig = Rig::folder();
    rig.put_object(
        "format",
        r#"{"format": 1, "partitions": 1, "importing": true, "checksum": 854897964}"#,
    );
    rig.cli(&["serve", "--listen", "127.0.0.1:0"])
        .fails_with(&["has not finished"]);
}

fn first_in(folder: &Path) -> PathBuf {
    fs::read_dir(folder)
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path()
}

#[test]
fn verify_names_each_damaged_object() {
    let rig = Rig::folder();
    rig.cli(&[
        "run",
        &guest::example("rust"),
        "echo",
        "--id",
        "large",
        "--input",
        "-",
    ])
    .stdin(large().to_string())
    .succeeds();
    assert_mentions(rig.cli(&["verify"]).succeeds(), &["1 run", "has no faults"]);

    let store = PathBuf::from(rig.store());
    let payload = first_in(&first_in(&store.join("payloads")));
    let component = first_in(&store.join("components"));
    fs::remove_file(&payload).unwrap();
    fs::write(&component, "damaged").unwrap();
    let report = rig.cli(&["verify"]).spawn().wait();
    assert_eq!(report.status.code(), Some(1));
    assert_mentions(
        report.stdout,
        &[
            "default/large",
            payload.to_str().unwrap(),
            component.to_str().unwrap(),
        ],
    );
    rig.cli(&["export", &rig.files.write("backup", "the last export")])
        .fails_with(&["damaged"]);
    assert_eq!(rig.files.lines("backup"), ["the last export"]);
}

#[test]
fn verify_finds_a_run_that_waits_for_one_in_a_lost_partition() {
    let rig = Rig::folder();
    let daemon = rig.serve_with(&guest::v1(), &["--partitions", "2"]);
    // These ids hash to partitions 0 and 1.
    let parent = daemon.start("parent", "combination", 3600);
    let child = daemon.run("awaited");
    child.waits_for("receive");
    wait_until(
        "the entry to leave the outbox",
        || parent.get("/history").ok().to_string(),
        |all| all.contains("delivered"),
    );
    rig.cli(&["verify"]).succeeds();
    daemon.kill();

    fs::remove_dir_all(Path::new(&rig.store()).join("partitions/1")).unwrap();
    rig.cli(&["accept-loss"]).succeeds();
    assert_mentions(
        rig.cli(&["verify"]).spawn().wait().stdout,
        &["default/parent", "`awaited`", "owes it no reply"],
    );
}

#[test]
fn verify_finds_nothing_in_a_store_that_is_at_work() {
    let rig = Rig::folder();
    let daemon = rig.serve_with(&guest::v1(), &["--partitions", "3"]);
    daemon.start("feeder", "feeder", json!({"to": "collector", "count": 60}));
    let mut clerks = 0;
    let look = || {
        clerks += 1;
        daemon.start(&format!("clerk-{clerks}"), "clerk", "ledger");
        daemon.start(&format!("parent-{clerks}"), "unlucky_parent", ());
        assert_eq!(daemon.post("/v1/verify").ok()["faults"], json!([]));
        daemon.run("feeder").show()["status"].take()
    };
    wait_until("the feeder to finish", look, |status| {
        status == "SUCCESSFUL"
    });
}
