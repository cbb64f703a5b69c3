//! Channels, fed by clients and by other runs.

use reprise_tests::{Rig, Value, guest, items, json, on_each_store, wait_until};

on_each_store!(
    tally_counts_each_message_once_and_in_order,
    messages_between_runs_arrive_once_and_in_order,
    a_message_that_comes_before_its_receiver_is_kept,
    a_message_is_either_seen_or_refused_as_too_late,
    a_message_can_start_its_run,
    a_message_to_a_closed_or_unknown_run_changes_nothing,
);

fn tally_counts_each_message_once_and_in_order(rig: &Rig) {
    let daemon = rig.serve(&guest::example("rust"));
    let run = daemon.start("run", "tally", ());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for number in 1..=200 {
                run.send("in", number);
            }
        });
        wait_until(
            "some states",
            || run.spans("state").len(),
            |&states| states > 50,
        );
        daemon.crash_and_restart();
    });
    run.send("in", ());

    assert_eq!(run.output(), 20_100);
    let sums: Vec<_> = run.spans("state")[1..]
        .iter()
        .map(|state| state["input"].clone())
        .collect();
    assert_eq!(
        sums,
        (0..=200).map(|n| n * (n + 1) / 2).collect::<Vec<_>>(),
        "each state's input is the sum so far"
    );
}

fn messages_between_runs_arrive_once_and_in_order(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let feeder = daemon.start("feeder", "feeder", json!({"to": "collector", "count": 60}));
    feeder.reaches("10");
    daemon.crash_and_restart();
    feeder.output();
    assert_eq!(daemon.run("collector").output(), Value::from_iter(0..60));
}

fn a_message_that_comes_before_its_receiver_is_kept(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "latecomer", ());
    run.send("go", "early");
    run.send("go", "never read");
    daemon.crash_and_restart();
    rig.files.raise("open");
    assert_eq!(run.output(), "early");
    assert_eq!(
        run.get("/channels/go").ok(),
        json!({"messages": ["never read"], "total": 1})
    );
}

fn a_message_is_either_seen_or_refused_as_too_late(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    for round in 0..10 {
        let run = daemon.start(&format!("run-{round}"), "drain", ());
        let is_accepted = |number: &u64| {
            let reply = run.post("/channels/in").json(*number).send();
            assert!(matches!(reply.status, 200 | 409), "{reply:?}");
            reply.status == 200
        };
        let mut accepted: Vec<u64> = std::thread::scope(|scope| {
            let clients = [0..10, 10..20]
                .map(|numbers| scope.spawn(|| numbers.filter(is_accepted).collect::<Vec<_>>()));
            clients
                .into_iter()
                .flat_map(|client| client.join().unwrap())
                .collect()
        });
        run.output();
        let mut seen: Vec<_> = items(&run.get("/attributes/seen").ok())
            .iter()
            .filter_map(Value::as_u64)
            .collect();
        seen.sort();
        accepted.sort();
        assert_eq!(seen, accepted);
    }
}

fn a_message_can_start_its_run(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.run("run");
    for message in [json!(2), json!(3), json!(null)] {
        run.post("/channels/in")
            .query("create", "collector")
            .query("create_input", "[1]")
            .json(message)
            .ok();
    }
    assert_eq!(run.output(), json!([1, 2, 3]));
}

fn a_message_to_a_closed_or_unknown_run_changes_nothing(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let closed = daemon.start("closed", "march", 0);
    let before = closed.stops_as("SUCCESSFUL");

    closed
        .post("/channels/in")
        .json(1)
        .refused(409, &["`closed`", "SUCCESSFUL"]);
    daemon
        .run("unknown")
        .post("/channels/in")
        .json(1)
        .refused(404, &["`unknown`"]);
    assert_eq!(
        daemon.start("to-closed", "misdirected", "closed").output(),
        "conflict"
    );
    assert_eq!(
        daemon
            .start("to-unknown", "misdirected", "unknown")
            .output(),
        "not_found"
    );

    assert_eq!(closed.show(), before);
    daemon.run("unknown").get("").refused(404, &[]);
}

#[test]
fn a_send_waits_for_what_until_names() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "listener", ());
    run.waits_for("receive");
    let seen = run.show()["events"].as_u64().unwrap();
    let send = |channel: &str, until: &str| {
        run.post(&format!("/channels/{channel}"))
            .query("until", until)
            .json(1)
    };

    send("other", "changed").refused(400, &["`events`"]);
    let began = std::time::Instant::now();
    let changed = send("other", "changed")
        .query("events", seen)
        .waiting()
        .ok();
    assert!(
        began.elapsed().as_secs() < 60,
        "it waited for the run to stop"
    );
    assert_eq!(
        (&changed["status"], &changed["channels"]),
        (&json!("RUNNING"), &json!({"other": 1}))
    );
    assert_eq!(send("go", "closed").waiting().ok()["output"], 1);
}

#[test]
fn create_honours_an_explicit_if_exists() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "listener", ());
    let send = |message: &str, create: &str| {
        let request = run.post("/channels/go").json(message);
        request.query("create", create)
    };
    send("first", "listener")
        .query("if_exists", "reject")
        .refused(409, &["exists"]);
    // The run is open, so it gets the message and is not replaced.
    send("first", "march")
        .query("if_exists", "replace_closed")
        .ok();
    assert_eq!(run.output(), "first");

    send("second", "listener").refused(409, &["SUCCESSFUL"]);
    send("second", "listener")
        .query("if_exists", "replace_unsuccessful")
        .refused(409, &["SUCCESSFUL"]);
    send(
        "second",
        r#"{"workflow": "listener", "if_exists": "replace_closed"}"#,
    )
    .ok();
    assert_eq!(run.output(), "second");

    let write = |policy: &str| {
        rig.cli(&["call", "run", "write", "\"tea\"", "--if-exists", policy])
            .args(&["--create", "ledger", "--create-input", "\"opened\""])
            .json()
    };
    assert_eq!(write("replace_closed"), 2);
    assert_eq!(write("replace_closed"), 3);
    assert_eq!(write("cancel_and_replace"), 2);
}
