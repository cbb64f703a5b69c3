//! Channels, handlers, states, failures and logs.

use reprise_tests::{assert_mentions, checkout, items, json, texts, time, wait_until};

use super::Setup;

pub fn messages_arrive_in_order(setup: &Setup) {
    let run = setup.start("tally", ());
    for message in [json!(1), json!(20), json!(300), json!(null)] {
        run.send("in", message);
    }
    assert_eq!(run.output(), 321);
    assert!(
        run.spans("state").len() >= 4,
        "each message has a state of its own"
    );
}

pub fn a_message_must_fit_its_channel(setup: &Setup) {
    let run = setup.new_run();
    let send_text = || run.post("/channels/in").query("create", "tally").json("7");
    send_text().refused(400, &["does not fit channel `in`"]);
    run.get("").send().expect(404);

    run.post("/channels/in")
        .query("create", "tally")
        .json(5)
        .ok();
    send_text().refused(400, &["does not fit channel `in`"]);
    let misspelled = run.post("/channels/inn").json(5).ok();
    assert_mentions(&misspelled["warnings"][0], &["declares no channel `inn`"]);
    run.send("in", ());
    assert_eq!(run.output(), 5);
}

pub fn an_actor_keeps_its_total(setup: &Setup) {
    let counter = setup.new_run();
    assert_eq!(
        counter
            .post("/handlers/add")
            .query("create", "counter")
            .json(5)
            .waiting()
            .ok(),
        5
    );
    assert_eq!(counter.call("add", -7), -2);
    assert_eq!(counter.call("get", ()), -2);
    assert_eq!(
        setup
            .start(
                "phone",
                json!({"run": counter.id, "handler": "add", "input": 3})
            )
            .output(),
        1
    );
    assert_eq!(
        setup
            .start("family", json!({"workflow": "chain", "input": 2}))
            .output(),
        2
    );
}

pub fn uncaught_errors_tell_where_they_arose(setup: &Setup) {
    let kind = match setup.language {
        "python" | "js" => "Error",
        _ => "panic",
    };
    for place in ["state", "step"] {
        let failure = setup.start("explode", place).failure();
        assert_mentions(&failure["kind"], &[kind]);
        assert_mentions(&failure["message"], &["boom"]);
        assert_mentions(&failure["stack"], &["detonate"]);
    }
}

pub fn what_is_printed_is_logged_once(setup: &Setup) {
    let run = setup.start("chatty", ());
    let followed = setup.rig.cli(&["logs", &run.id, "--follow"]).succeeds();
    let words: Vec<_> = followed
        .lines()
        .filter_map(|line| line.split(' ').next_back())
        .collect();
    assert_eq!(words, ["before", "inside", "after"]);
    assert_eq!(run.log(), "before\ninside\nafter\n");
}

pub fn a_receive_races_a_timer(setup: &Setup) {
    assert_eq!(setup.start("race", 0.05).output(), "timeout");
    let run = setup.start("race", 3600);
    run.waits_for("timer");
    run.send("in", "first");
    assert_eq!(run.output(), "first");
}

pub fn an_unread_message_goes_back(setup: &Setup) {
    // Sent with the start, so that the first receive surely gets it.
    let run = setup.new_run();
    run.post("/channels/in")
        .query("create", "race_then_read")
        .json("kept")
        .ok();
    assert_eq!(run.output(), "kept");
}

pub fn a_cancel_lets_it_compensate(setup: &Setup) {
    let run = setup.start("compensate", ());
    run.waits_for("timer");
    run.post("/cancel").ok();
    run.stops_as("CANCELED");
    assert_eq!(texts(&run.spans("step"), "output"), ["undone"]);
}

pub fn a_cancel_waits_for_a_child_and_can_be_repeated(setup: &Setup) {
    let parent = setup.start("guardian", ());
    let child = |position: usize| {
        let children = wait_until(
            "the parent to start a child",
            || parent.spans("child"),
            |children| children.len() > position,
        );
        setup
            .daemon
            .run(children[position]["run"].as_str().unwrap())
    };
    child(0).waits_for("timer");
    parent.post("/cancel").ok();
    let first = child(0).stops_as("CANCELED");
    assert_eq!(first["options"]["retry_final"], false);
    let compensated = time(&child(0).spans("step")[0]["stats"]["end_time"]);

    // The parent starts the second child when its code sees the cancel.
    child(1).waits_for("timer");
    let seen = time(&parent.spans("child")[1]["stats"]["create_time"]);
    assert!(compensated <= seen);

    setup.start("insist", parent.id.as_str()).output();
    parent.stops_as("CANCELED");
}

pub fn states_lock_join_ask_and_recover(setup: &Setup) {
    let run = setup.start("tour", ());
    assert_eq!(
        texts(items(&run.stops_as("HALTED")["asks"]), "name"),
        ["approve"]
    );
    run.post("/asks/approve")
        .json("yes")
        .refused(400, &["boolean"]);
    run.post("/asks/approve").json(true).ok();
    assert_eq!(run.output(), json!({"n": 2, "approved": true}));
    assert_eq!(run.spans("lock").len(), 2);
    assert_eq!(
        run.spans("state")
            .iter()
            .filter(|state| state["status"] == "FAILED")
            .count(),
        1
    );
}

pub fn a_signup_reminds_until_it_is_verified(setup: &Setup) {
    let run = setup.start(
        "signup",
        json!({"email": "ada@example.com", "remind_every": 0.05}),
    );
    wait_until(
        "two reminders",
        || run.call("status", ()),
        |status| status["reminders"].as_u64() >= Some(2),
    );
    assert_eq!(run.call("verify", ()), "verified");
    run.wait_until("to stop reminding", |run| run["threads"].is_null());
    assert_eq!(run.call("verify", ()), "already verified");
    assert_eq!(
        run.call("status", ()),
        json!({"verified": true, "reminders": run.spans("step").len()})
    );
}

/// Only the Python and TypeScript SDKs report locations.
pub fn the_stack_shows_the_line_that_waits(setup: &Setup) {
    let folder = match setup.language {
        "python" => "python",
        "js" => "typescript",
        _ => {
            let run = setup.start("tally", ());
            run.waits_for("receive");
            let stack = run.get("/stack").ok();
            assert_eq!(stack["threads"], run.show()["threads"]);
            return;
        }
    };
    for (workflow, input, kind, words) in [
        (
            "nap",
            json!(86_400),
            "timer",
            ["time.sleep(", "setTimeout("],
        ),
        ("tally", json!(null), "receive", [".receive("; 2]),
    ] {
        let run = setup.start(workflow, input);
        run.waits_for(kind);
        let stack = run.get("/stack").ok();
        let location = stack["threads"][0]["waits"][0]["location"].as_str();
        let (file, number) = location.expect("a location").rsplit_once(':').unwrap();
        let path = checkout().join("guest-examples").join(folder).join(file);
        let source = std::fs::read_to_string(path).unwrap();
        let line = source.lines().nth(number.parse::<usize>().unwrap() - 1);
        let is_the_wait = words.iter().any(|word| line.unwrap().contains(word));
        assert!(is_the_wait, "{location:?} is {line:?}");
    }
}
