//! Webhooks. The signature schemes themselves are tested in the API's crate.

use std::time::{SystemTime, UNIX_EPOCH};

use aws_lc_rs::hmac;
use reprise_tests::{Daemon, Request, Rig, Value, guest, items, json};
use reqwest::Method;

fn sign(secret: &str, text: &str) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes());
    hex::encode(hmac::sign(&key, text.as_bytes()))
}

/// A daemon gets another port at each start, so this uses only the path of the hook's URL.
fn post<'a>(daemon: &'a Daemon, hook: &Value) -> Request<'a> {
    let url = hook["url"].as_str().unwrap();
    daemon.post(&url[url.find("/v1/").unwrap()..])
}

fn set<'a>(daemon: &'a Daemon, name: &str, settings: Value) -> Request<'a> {
    let request = daemon.request(Method::PUT, &format!("/v1/hooks/{name}"));
    request.json(settings)
}

#[test]
fn a_signed_request_starts_one_run_and_its_secret_stays_hidden() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let set = |flags: &[&str]| {
        let command = rig.cli(&["hook", "set", "github", "on_payment", "--verify", "github"]);
        command
            .args(flags)
            .env("OLD", "hush-old")
            .stdin("hush-new\r\n")
    };
    set(&[]).fails_with(&["needs `secrets`"]);
    let hook = set(&["--secret-env", "OLD", "--start", r#"{"priority": 3}"#]).json();
    let signed = |secret, delivery, body: &str| {
        post(&daemon, &hook)
            .header("host", "shop.example.com")
            .header("x-github-event", "sponsorship")
            .header("x-github-delivery", delivery)
            .header(
                "x-hub-signature-256",
                &format!("sha256={}", sign(secret, body)),
            )
            .body(body)
    };
    let body = r#"{"cents": 5}"#;
    post(&daemon, &hook).body(body).refused(401, &["signature"]);
    signed("hush-new", "1", body).refused(401, &["signature"]);
    signed("hush-old", "1", "{}").refused(400, &["cents"]);
    assert!(daemon.list("").is_empty());

    let first = signed("hush-old", "1", body).ok();
    let run = daemon.run(first["id"].as_str().unwrap());
    assert_eq!(run.output(), json!(["sponsorship", 5]));
    assert_eq!(run.show()["options"]["priority"], 3);
    assert!(!run.get("/history").send().text.contains("sha256="));

    let rotating = set(&["--secret-env", "OLD", "--secret-file", "-"]).json();
    assert_eq!(rotating["url"], hook["url"]);
    assert_eq!(set(&[]).json()["secret_count"], 2);
    let shown = rig.cli(&["hook", "show", "github"]).succeeds();
    let listed = rig.cli(&["hook", "list", "--json"]).succeeds();
    assert!(shown.contains("github, with 2 secrets"));
    assert!(!(shown + &listed + &daemon.log()).contains("hush"));
    daemon.crash_and_restart();
    assert_eq!(signed("hush-new", "1", body).ok(), first);
    let form = signed("hush-old", "2", "payload=%7B%22cents%22%3A6%7D");
    let second = form
        .header("content-type", "application/x-www-form-urlencoded")
        .ok();
    assert_eq!(daemon.run(second["id"].as_str().unwrap()).output()[1], 6);
    assert_eq!(daemon.list("").len(), 2);

    rig.cli(&["hook", "delete", "github"]).succeeds();
    signed("hush-new", "3", body).refused(404, &["no hook"]);
    assert_ne!(set(&["--secret-env", "OLD"]).json()["url"], hook["url"]);
}

#[test]
fn a_redelivery_is_not_sent_again_even_after_an_import() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let settings = json!({
        "workflow": "sleeper", "start": {"input": 3600},
        "channel": "events", "id": "order-{payload.order}", "input": "payload",
        "verify": "stripe", "secrets": ["whsec_hush"],
    });
    let hook = set(&daemon, "stripe", settings).ok();
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
    let signed = |daemon, age: u64, event: Value| {
        let time = now.as_secs() - age;
        let signature = sign("whsec_hush", &format!("{time}.{event}"));
        let header = format!("t={time},v1={signature}");
        post(daemon, &hook)
            .header("stripe-signature", &header)
            .json(event)
    };
    let event = |id| json!({"id": id, "order": 7});
    signed(&daemon, 600, event("old")).refused(401, &["timestamp"]);
    signed(&daemon, 0, json!({"id": "a"})).refused(400, &["`order`"]);
    for (age, id) in [(0, "a"), (1, "a"), (0, "b")] {
        assert_eq!(signed(&daemon, age, event(id)).ok()["id"], "order-7");
    }
    let export = rig.files.path("export");
    rig.cli(&["export", &export]).succeeds();

    let rig = Rig::folder();
    rig.cli(&["import", &export, "--partitions", "2"])
        .succeeds();
    let imported = rig.daemon(&[]);
    for id in ["b", "c"] {
        signed(&imported, 2, event(id)).ok();
    }
    let unread = imported.run("order-7").get("/channels/events").ok();
    assert_eq!(items(&unread["messages"]), ["a", "b", "c"].map(event));
}

#[test]
fn an_id_from_the_request_starts_one_run_and_junk_takes_nothing_from_a_hook() {
    let rig = Rig::folder();
    let config = rig.files.write(
        "reprise.toml",
        "[limits]\ninbound_rate = 1\ninbound_bytes = 1000",
    );
    let daemon = rig.serve_with(&guest::v1(), &["--config", &config]);
    set(&daemon, "orders", json!({"workflow": "on_paymnt"})).refused(404, &["`on_payment`"]);
    let unquoted = set(&daemon, "orders", Value::Null).body(r#"{"secrets": [hush]}"#);
    assert!(!unquoted.refused(400, &[]).to_string().contains("hush"));
    let settings = json!({"workflow": "on_payment", "id": "{headers.x-order}"});
    let hook = set(&daemon, "orders", settings).ok();
    let is_limited = |_| daemon.post("/v1/webhooks/junk").send().status == 429;
    assert!((0..1000).any(is_limited));

    let order = |id, cents: u64| {
        let request = post(&daemon, &hook).header("x-order", id);
        request.json(json!({"cents": cents}))
    };
    for cents in [1, 2] {
        assert_eq!(order("a", cents).ok(), json!({"id": "a"}));
    }
    assert_eq!(daemon.run("a").output()[1], 1);
    daemon.start("other", "sleeper", 3600);
    order("other", 1).refused(409, &["cannot deliver"]);
    // The allowance is taken before the body is read, so it is not the junk's that refuses this.
    let too_large = post(&daemon, &hook).body([b' '; 1001]);
    too_large.refused(413, &["inbound_bytes"]);
}

#[test]
fn an_unsigned_send_reaches_only_its_workflow_reveals_no_run_and_is_bounded() {
    let rig = Rig::folder();
    let config = rig
        .files
        .write("reprise.toml", "[limits]\nvalue_bytes = 100000");
    let daemon = rig.serve_with(&guest::v1(), &["--config", &config]);
    let mut settings = json!({"channel": "events", "id": "{headers.x-order}", "input": "payload"});
    let hook = set(&daemon, "orders", settings.clone()).ok();
    let send = |id| {
        let request = post(&daemon, &hook).header("x-order", id);
        request.json(json!(["x".repeat(40_000)]))
    };
    let missing = send("missing").refused(409, &["cannot deliver"]);

    settings["workflow"] = json!("sleeper");
    settings["start"] = json!({"input": 3600});
    set(&daemon, "orders", settings).ok();
    daemon.start("other", "pay_by_callback", ());
    assert_eq!(send("other").refused(409, &[]), missing);

    send("own").ok();
    send("own").ok();
    send("own").refused(429, &["value_bytes"]);
}

#[test]
fn a_hook_with_debounce_merges_its_requests() {
    let rig = Rig::folder();
    let mirror = "{name: mirror, tasks: {}, output: $input}";
    let daemon = rig.serve(&rig.files.write("mirror.yaml", mirror));
    let start = json!({"key": "doc", "debounce": "1h"});
    let settings = json!({"workflow": "mirror", "input": "payload", "start": start});
    let hook = set(&daemon, "edits", settings).ok();
    let ids = [1, 2].map(|number| {
        let request = post(&daemon, &hook).header("content-type", "application/json");
        request.body(number.to_string()).ok()["id"].clone()
    });
    assert_eq!(ids[0], ids[1]);
    assert_eq!(daemon.run(ids[0].as_str().unwrap()).show()["input"], 2);
}
