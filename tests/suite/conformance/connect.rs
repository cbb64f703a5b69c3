//! Streams, named delays, callback URLs and keys. The workflows are in each example's `connect`.

use reprise_tests::{Run, Value, items, json, time};

use super::Setup;

/// Returns the data of each event, up to the end of the run.
fn events(run: &Run, stream: &str) -> Vec<Value> {
    let text = run.get(&format!("/streams/{stream}")).send().text;
    let data = text.lines().filter_map(|line| line.strip_prefix("data: "));
    data.map(|data| data.parse().unwrap()).collect()
}

pub fn values_are_emitted_once_and_a_failure_names_its_delay(setup: &Setup) {
    let recital = setup.start("recital", ());
    assert_eq!(recital.step("recite")["attempts"][0]["retry_after"], "10ms");
    recital.output();
    let discard = |id: u64| json!({"ids": [[id, id]], "step": "recite"});
    let end = json!({"status": "SUCCESSFUL"});
    assert_eq!(
        json!(events(&recital, "default")),
        json!(["before", "draft", discard(2), "é\n", {"done": true}, "after", end])
    );
    assert_eq!(
        json!(events(&recital, "progress")),
        json!([1, discard(1), 2, end])
    );

    let courteous = setup.start("courteous", setup.granted.url() + "/busy");
    courteous.backs_off();
    let step = &courteous.spans("step")[0];
    assert_eq!(step["attempts"][0]["retry_after"], "1h", "{step:#}");
    assert_eq!(step["options"]["retry_jitter"], 0.5, "{step:#}");
}

pub fn a_callback_url_delivers_a_typed_request(setup: &Setup) {
    let run = setup.start("await_payment", ());
    run.waits_for("receive");
    let listed = run.get("/callbacks").ok();
    let [callback] = items(&listed["callbacks"]) else {
        panic!("expected one callback URL: {listed:#}")
    };
    assert_eq!(callback["once"], true);
    assert!(callback["expires_at"].is_string(), "{callback:#}");

    let url = callback["url"].as_str().unwrap();
    let pay = |body: &str| {
        let request = setup.daemon.post(&url[url.find("/v1/").unwrap()..]);
        request
            .query("try", 1)
            .header("x-signature", "abc")
            .body(body)
    };
    pay(r#"{"cents": "many"}"#).refused(400, &["cents"]);
    let body = r#"{ "cents": 5 }"#;
    pay(body).ok();
    let expected = json!({
        "url": url,
        "method": "POST",
        "signature": "abc",
        "query": "try=1",
        "body": body,
        "cents": 5,
    });
    assert_eq!(run.output(), expected);
}

pub fn keys_and_debounce_reach_the_host(setup: &Setup) {
    let run = setup.start("tenant", ());
    assert_eq!(run.output(), "acme");
    let child = &run.spans("child")[0];
    let child = setup.daemon.run(child["run"].as_str().unwrap()).show();
    let options = &child["options"];
    assert_eq!(options["key"], "globex", "{child:#}");
    // Both times count from the same instant, so this is 1 h less 10 ms.
    let slack = time(&options["debounce_until"]).duration_since(time(&options["start_at"]));
    assert_eq!(slack.as_millis(), 3_599_990, "{child:#}");
}
