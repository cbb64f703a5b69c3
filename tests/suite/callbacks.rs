//! Callback URLs, for channels and for asks.

use reprise_tests::{Daemon, Request, Rig, Run, guest, items, json, texts};
use reqwest::Method;

const FORM: &str = "application/x-www-form-urlencoded";

/// Returns the URL that a step of the run was given.
fn handed_over(run: &Run, step: &str) -> String {
    run.step(step)["output"].as_str().unwrap().into()
}

/// A daemon gets another port at each start, so this uses only the URL's path.
fn to<'a>(daemon: &'a Daemon, method: Method, url: &str) -> Request<'a> {
    daemon.request(method, &url[url.find("/v1/").unwrap()..])
}

fn post<'a>(daemon: &'a Daemon, url: &str) -> Request<'a> {
    to(daemon, Method::POST, url)
}

#[test]
fn a_url_delivers_whole_requests_and_a_refusal_reveals_nothing() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("order-7", "pay_by_callback", ());
    let events = handed_over(&run, "first");
    let paid = handed_over(&run, "second");
    assert!(events.starts_with(&format!("{}/v1/callbacks/", daemon.url().unwrap())));
    let listed = rig.cli(&["callbacks", "order-7", "paid"]).succeeds();
    assert_eq!(listed.trim(), paid);
    daemon.crash_and_restart();

    for method in [Method::GET, Method::HEAD] {
        to(&daemon, method, &paid).send().expect(200);
    }
    let from_provider = post(&daemon, &events)
        .query("try", "a b")
        .header("host", "shop.example.com")
        .header("origin", "https://provider.example.com")
        .header("authorization", "Bearer private")
        .header("cookie", "session=private")
        .header("x-tag", "1")
        .header("x-tag", "2")
        .header("content-type", FORM)
        .body("state=paid");
    for attempt in ["1", "2"] {
        let repeated = from_provider.clone().header("idempotency-key", "same");
        repeated.header("x-attempt", attempt).ok();
    }
    let binary = to(&daemon, Method::PUT, &events).body([0xff, 0, 1]);
    binary.send_once().unwrap().expect(200);
    let unread = run.get("/channels/events").ok();
    let [form, binary] = items(&unread["messages"]) else {
        panic!("expected two messages: {unread:#}")
    };
    assert_eq!(form["query"], "try=a+b");
    assert_eq!(form["headers"]["x-tag"], "1, 2");
    assert_eq!(form["body"], "state=paid");
    assert_eq!(form["payload"], json!({"state": "paid"}));
    assert_eq!(binary["method"], "PUT");
    assert_eq!(binary["body_base64"], "/wAB");
    assert!(!run.get("/history").send().text.contains("private"));

    let unknown = post(&daemon, "/v1/callbacks/junk").refused(404, &["unknown"]);
    for digit in [1, 20, 56] {
        let mut altered = paid.clone().into_bytes();
        let position = altered.len() - digit;
        altered[position] = if altered[position] == b'0' {
            b'1'
        } else {
            b'0'
        };
        let altered = String::from_utf8(altered).unwrap();
        assert_eq!(post(&daemon, &altered).refused(404, &[]), unknown);
    }
    // A request that does not fit the channel does not use the URL up.
    let pay = |cents| post(&daemon, &paid).json(json!({"cents": cents}));
    pay(json!("many")).refused(400, &["cents"]);
    pay(json!(5)).ok();
    assert_eq!(run.output(), json!([events, paid, 5]));
    assert_eq!(pay(json!(5)).refused(404, &[]), unknown);
    assert_eq!(post(&daemon, &events).refused(404, &[]), unknown);

    let token = events.rsplit('/').next().unwrap();
    assert!(!daemon.log().contains(token));
    assert!(!daemon.get("/metrics").send().text.contains(token));
}

#[test]
fn a_url_survives_an_import_and_a_later_reset_and_reaches_no_other_run() {
    let rig = Rig::folder();
    let daemon = rig.serve_with(&guest::v1(), &["--public-url", "https://old.example/app/"]);
    let run = daemon.start("run", "pay_by_callback", ());
    let events = handed_over(&run, "first");
    let undone = handed_over(&run, "second");
    assert!(events.starts_with("https://old.example/app/v1/callbacks/"));
    let export = rig.files.path("export");
    rig.cli(&["export", &export]).succeeds();

    let rig = Rig::folder();
    rig.cli(&["import", &export, "--partitions", "3"])
        .succeeds();
    let daemon = rig.daemon(&["--public-url", "https://new.example"]);
    let run = daemon.run("run");
    post(&daemon, &events).ok();
    run.post("/reset").json(json!({"step": "second"})).ok();
    run.waits_for("receive");
    post(&daemon, &events).ok();
    post(&daemon, &undone).refused(404, &[]);
    let live = run.get("/callbacks").ok();
    let urls = texts(items(&live["callbacks"]), "url");
    assert_eq!(urls[0], events);
    assert!(urls[1].starts_with("https://new.example/v1/callbacks/"));

    let replace = json!({"workflow": "pay_by_callback", "if_exists": "cancel_and_replace"});
    run.put(replace).ok();
    run.waits_for("receive");
    post(&daemon, &events).refused(404, &[]);
    let replaced = run.get("/callbacks").ok()["callbacks"][0]["url"].take();
    run.post("/cancel").json(json!({"force": true})).ok();
    run.delete().send().expect(204);
    daemon
        .start("run", "pay_by_callback", ())
        .waits_for("receive");
    post(&daemon, replaced.as_str().unwrap()).refused(404, &[]);
    assert_eq!(daemon.post("/v1/verify").ok()["faults"], json!([]));
}

#[test]
fn a_link_shows_the_form_and_its_assignees_still_hold() {
    let rig = Rig::folder();
    rig.cli(&["deploy", &guest::v1()]).succeeds();
    let token =
        |name| format!("[[token]]\nname = '{name}'\ntoken = '{name}-secret'\nrole = 'operate'\n");
    let reader = token("eve").replace("operate", "read");
    let tokens = token("ann") + &token("bob") + &reader;
    let config = rig.files.write("reprise.toml", tokens);
    let daemon = rig.daemon(&["--config", &config]);
    let cli = |arguments: &[&str]| rig.cli(arguments).env("REPRISE_TOKEN", "bob-secret");
    let link_of_ask = |id: &str, assignees: &str| {
        cli(&["start", "ask_by_link", "--id", id, "--input", assignees]).succeeds();
        let url = cli(&["output", id, "--step", "hand_over"]).json();
        let url = url.as_str().unwrap().to_owned();
        post(&daemon, &url).refused(409, &["no answer yet"]);
        cli(&["send", id, "go", "null"]).succeeds();
        let halted = daemon.run(id).get("").waiting();
        halted.header("authorization", "Bearer bob-secret").ok();
        url
    };

    let url = link_of_ask("for-all", "[]");
    let list = || cli(&["callbacks", "for-all", "--json"]);
    assert_eq!(list().json()["callbacks"][0]["url"], url);
    let for_reader = list().env("REPRISE_TOKEN", "eve-secret").json();
    assert_eq!(for_reader["callbacks"][0].get("url"), Some(&json!(null)));
    let page = to(&daemon, Method::GET, &url).send().expect(200);
    assert!(page.text.contains("Pay &lt;b&gt;Ann&lt;/b&gt;?"));
    assert!(!page.text.contains("for-all") && !page.text.contains("type=\"password\""));
    assert_eq!(page.headers["cache-control"], "no-store");
    let answer = |value| post(&daemon, &url).json(json!({"approved": value}));
    answer(json!("yes")).refused(400, &["/approved"]);
    answer(json!(true)).ok();
    answer(json!(false)).refused(404, &[]);
    let output = cli(&["output", "for-all"]).json();
    assert_eq!(output, json!([{"approved": true}, "callback"]));

    let url = link_of_ask("for-ann", r#"["ann"]"#);
    let page = to(&daemon, Method::GET, &url).send().expect(200);
    assert!(page.text.contains("type=\"password\""));
    let as_json = post(&daemon, &url).json(json!({"approved": true}));
    as_json.clone().refused(401, &["assignee"]);
    let by_bob = as_json.header("authorization", "Bearer bob-secret");
    assert!(
        !by_bob
            .refused(403, &["assignee"])
            .to_string()
            .contains("ann")
    );
    let submit = |fields: &str| {
        let request = post(&daemon, &url).header("content-type", FORM);
        request.header("accept", "text/html").body(fields).send()
    };
    submit("approved=true&reprise-token=wrong").expect(401);
    submit("approved=true&reprise-token=bob-secret").expect(403);
    let again = submit("approved=true&cents=10&reprise-token=ann-secret").expect(400);
    assert!(again.text.contains("maximum of 9") && again.text.contains("value=\"10\""));
    assert!(!again.text.contains("ann-secret"));
    submit("approved=false&cents=9&reprise-token=ann-secret").expect(200);
    let output = cli(&["output", "for-ann"]).json();
    assert_eq!(output, json!([{"approved": false, "cents": 9}, "ann"]));
}

#[test]
fn sizes_and_rates_are_limited_and_junk_leaves_real_urls_their_share() {
    let rig = Rig::folder();
    let limits = "[limits]\ninbound_bytes = 100\ninbound_rate = 1";
    let config = rig.files.write("reprise.toml", limits);
    let daemon = rig.serve_with(&guest::v1(), &["--config", &config]);
    let run = daemon.start("run", "pay_by_callback", ());
    let events = handed_over(&run, "first");
    let paid = handed_over(&run, "second");
    let too_large = post(&daemon, &events).body([b' '; 101]);
    too_large.refused(413, &["inbound_bytes"]);
    for url in ["/v1/callbacks/junk", &events] {
        let is_limited = |_| post(&daemon, url).send().status == 429;
        assert!((0..1000).any(is_limited));
    }
    post(&daemon, &paid).json(json!({"cents": 1})).ok();
}

#[test]
fn a_test_calls_back_and_a_yaml_workflow_waits() {
    let rig = Rig::folder();
    let test = |file: &str, workflow, actions: &[&str]| {
        let mut command = rig.bare_cli(&["test", file, workflow]);
        for action in actions {
            command = command.args(&["--at", action]);
        }
        command
    };
    let pay = |action| test(&guest::v1(), "pay_by_callback", &[action]);
    assert_eq!(pay(r#"59m callback paid {"cents": 3}"#).json()[2], 3);
    pay(r#"1h callback paid {"cents": 3}"#).fails_with(&["no live callback URL for `paid`"]);

    let yaml = rig.files.write(
        "order.yaml",
        "name: order
callbacks: {paid: {once: true}, review: {}}
tasks:
  payment: {receive: paid, timeout: 1d}
  review:
    ask: {form: {type: boolean}}
    input: $callbacks.paid
output: [$results.payment.payload, $results.review.answer]",
    );
    let done = test(
        &yaml,
        "order",
        &["1h callback review true", "2h callback paid 5"],
    );
    assert_eq!(done.json(), json!([5, true]));
    test(&yaml, "order", &[]).fails_with(&["`payment`", "no message came in time"]);
}
