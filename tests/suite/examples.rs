//! The Rust examples do what their comments say.

use axum::http::Response;
use reprise_tests::{Mock, Rig, assert_mentions, guest, json, on_each_store, texts, wait_until};

on_each_store!(
    the_shared_examples_survive_replay_at_every_turn,
    a_signup_reminds_until_it_is_verified,
    an_orchestration_joins_its_branches_and_waits_for_an_answer,
    a_checkout_starts_a_detached_shipping_run,
    a_saga_that_has_compensated_is_refused_a_resume,
);

fn the_shared_examples_survive_replay_at_every_turn(rig: &Rig) {
    let daemon = rig.serve_with(&guest::example("rust"), &["--replay-every-turn"]);
    assert_eq!(daemon.start("chain", "chain", 10).output(), 10);
    assert_eq!(daemon.start("fanout", "fanout", 30).output(), 8555);
    assert_eq!(daemon.start("no-fanout", "fanout", 0).output(), 0);
    let value = json!({"text": "é\u{0}\"", "list": [null, true, 1.5]});
    assert_eq!(daemon.start("echo", "echo", value.clone()).output(), value);

    let [nap, other] = ["nap", "other-nap"].map(|id| daemon.start(id, "nap", 0.3).output());
    assert_eq!(nap["drawn"], nap["echoed"]);
    assert_ne!(nap["drawn"], other["drawn"]);
    assert!(nap["slept"].as_f64().unwrap() >= 0.3, "{nap}");
    assert!(daemon.metric("reprise_replayed_entries_total") > 0.0);
}

fn a_signup_reminds_until_it_is_verified(rig: &Rig) {
    let daemon = rig.serve(&guest::example("rust"));
    let run = daemon.start(
        "run",
        "signup",
        json!({"email": "ada@example.com", "remind_every": 0.1}),
    );
    wait_until(
        "two reminders",
        || run.call("status", ()),
        |status| status["reminders"].as_u64() >= Some(2),
    );
    daemon.crash_and_restart();

    assert_eq!(run.call("verify", ()), "verified");
    run.wait_until("to stop reminding", |run| {
        run["status"] == "RUNNING" && run["threads"].is_null()
    });
    assert_eq!(run.call("verify", ()), "already verified");
    assert_eq!(
        run.call("status", ()),
        json!({"verified": true, "reminders": run.spans("step").len()})
    );
}

fn an_orchestration_joins_its_branches_and_waits_for_an_answer(rig: &Rig) {
    let daemon = rig.serve(&guest::example("rust"));
    let [accepted, declined] =
        ["accepted", "declined"].map(|id| daemon.start(id, "orchestration", 3));
    accepted.waits_for("timer");
    daemon.crash_and_restart();

    accepted.send("accept", true);
    declined.send("accept", false);
    assert_eq!(accepted.output(), json!({"carrier": "rail", "cents": 1200}));
    assert_eq!(declined.output(), json!(null));
    assert_eq!(
        texts(&accepted.spans("state"), "name"),
        ["orchestration", "quote", "quote", "compare", "offer"]
    );
}

fn a_checkout_starts_a_detached_shipping_run(rig: &Rig) {
    let daemon = rig.serve(&guest::example("rust"));
    let cart = daemon.run("cart");
    for (count, item) in [
        (1, json!({"name": "tea", "cents": 450})),
        (2, json!({"name": "pot", "cents": 2000})),
    ] {
        assert_eq!(
            cart.post("/handlers/add_item")
                .query("create", "cart")
                .json(item)
                .waiting()
                .ok(),
            count
        );
    }
    let order = cart.call("checkout", ());
    daemon.crash_and_restart();

    assert_eq!(order["cents"], 2450);
    assert_eq!(cart.call("items", ()), json!([]));
    cart.post("/handlers/checkout")
        .waiting()
        .refused(422, &["add an item"]);
    let shipping = daemon.run(order["shipping"].as_str().unwrap());
    shipping.wait_until("to ship both items", |run| run["output"] == 2);
}

fn a_saga_that_has_compensated_is_refused_a_resume(rig: &Rig) {
    let daemon = rig.serve(&guest::example("rust"));
    assert_eq!(daemon.start("booked", "saga", json!({})).output(), "booked");

    let failed = daemon.start("failed", "saga", json!({"sold_out": "hotel"}));
    assert_eq!(failed.failure()["kind"], "SoldOut");
    assert_eq!(
        texts(&failed.spans("step"), "name"),
        [
            "book_flight",
            "book_hotel",
            "release_hotel",
            "release_flight"
        ]
    );

    let canceled = daemon.start("canceled", "saga", json!({"cooling_off": 3600}));
    canceled.waits_for("timer");
    canceled.post("/cancel").ok();
    canceled.stops_as("CANCELED");
    assert_eq!(
        texts(&canceled.spans("step")[3..], "name"),
        ["release_car", "release_hotel", "release_flight"]
    );

    for run in [failed, canceled] {
        let before = run.show();
        run.post("/resume")
            .refused(409, &["already acted", "reset"]);
        assert_eq!(run.show(), before);
    }
}

#[test]
fn a_webhook_retries_under_one_key_and_only_to_granted_hosts() {
    let start_server = || {
        Mock::start(|_, earlier| {
            Response::builder()
                .status(if earlier.is_empty() { 503 } else { 200 })
                .body("thanks".into())
                .unwrap()
        })
    };
    let rig = Rig::folder();
    let granted = start_server();
    let other = start_server();
    let daemon = rig.serve_with(&guest::example("rust"), &["--allow-http", &granted.address]);

    let delivered = daemon.start(
        "granted",
        "webhook",
        json!({"url": granted.url(), "body": [1]}),
    );
    assert_eq!(
        delivered.output(),
        json!({"status": 200, "body": "thanks", "attempts": 2})
    );
    let [first, second] = granted.received().try_into().unwrap();
    assert_eq!([first.body, second.body], ["[1]", "[1]"]);
    assert_eq!(
        first.headers["idempotency-key"],
        second.headers["idempotency-key"]
    );

    let refused = daemon.start("other", "webhook", json!({"url": other.url()}));
    assert_mentions(refused.failure(), &["denied", "--allow-http"]);
    assert!(other.received().is_empty());
}
