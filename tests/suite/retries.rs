//! A step's named delay, `Retry-After`, and jitter.

use std::collections::BTreeSet;

use axum::http::Response;
use reprise_tests::{
    Daemon, Mock, OldDaemon, Received, Rig, Run, Value, assert_mentions, guest, json, time,
};

const JITTERED: &str = "name: jittered
tasks: {a: {step: a, queue: crm, retry_delay: 1000s, retry_jitter: 0.5}}";

/// Refuses the first request for each path, with the header `Retry-After` that the path names.
pub fn rate_limited(request: &Received, earlier: &[Received]) -> Response<String> {
    if earlier.iter().any(|other| other.uri == request.uri) {
        return Response::new("served".into());
    }
    let retry_after = match request.uri.path() {
        "/seconds" => "3600",
        "/date" => "Fri, 01 Jan 2100 00:00:00 GMT",
        _ => "whenever",
    };
    let response = Response::builder().status(429);
    let response = response.header("retry-after", retry_after);
    response.body(String::new()).unwrap()
}

/// Returns the seconds from the end of the step's first attempt to its retry.
fn planned_delay(run: &Run) -> f64 {
    let retry = time(&run.backs_off()["until"]);
    let failed = time(&run.spans("step")[0]["attempts"][0]["end_time"]);
    retry.duration_since(failed).as_secs_f64()
}

fn fail_next_task(daemon: &Daemon, failure: Value) {
    let task = daemon.post("/v1/queues/crm/poll").waiting().ok();
    let report = json!({"token": task["token"], "failure": failure});
    let reply = daemon.post("/v1/tasks/fail").json(report).send();
    reply.expect(204);
}

#[test]
fn a_hosted_step_names_its_delay_and_its_http_client_passes_on_retry_after() {
    let server = Mock::start(rate_limited);
    let rig = Rig::folder();
    let daemon = rig.serve_with(&guest::v1(), &["--allow-http", &server.address]);
    let fetch = |path: &str| daemon.start(path, "polite", format!("{}/{path}", server.url()));

    let seconds = fetch("seconds");
    let delay = planned_delay(&seconds);
    assert!((3600.0..=4320.0).contains(&delay), "{delay}");
    let date = fetch("date");
    assert!(date.backs_off()["until"].as_str().unwrap() >= "2100-01-01");
    let malformed = fetch("malformed");
    assert_eq!(malformed.output(), "served");
    assert_mentions(malformed.log(), &[r#"the delay "whenever" is ignored"#]);

    daemon.crash_and_restart();
    assert_eq!(planned_delay(&seconds), delay);
    let history = rig.cli(&["history", "seconds"]).succeeds();
    assert_mentions(history, &["asked for a delay of 1h, to retry at"]);
    seconds.post("/steps/fetch_page/retry").ok();
    assert_eq!(seconds.output(), "served");
    let attempt = &seconds.step("fetch_page")["attempts"][0];
    assert_eq!(attempt["retry_after"], "1h");
    assert_eq!(attempt["failure"].get("retry_after"), None);

    // The backoff of these steps is a day.
    rig.cli(&["queue", "set", "own", "--hosted"]).succeeds();
    for (id, queue) in [("direct", None), ("queued", Some("own"))] {
        let run = daemon.start(id, "patient", json!(["10ms", queue]));
        assert_eq!(run.output(), 2);
    }
}

#[test]
fn a_worker_names_a_delay_within_the_timer_limit_and_jitter_spreads_the_others() {
    let rig = Rig::folder();
    let config = rig.files.write("limits.toml", "[limits]\ntimer = '2h'");
    let flow = rig.files.write("jittered.yaml", JITTERED);
    let daemon = rig.serve_with(&flow, &["--config", &config]);

    let mut delays = BTreeSet::new();
    for id in ["a", "b", "c"] {
        let run = daemon.start(id, "jittered", ());
        fail_next_task(&daemon, json!({"message": "down"}));
        let delay = planned_delay(&run);
        assert!((500.0..=1000.0).contains(&delay), "{delay}");
        delays.insert(delay.to_bits());
    }
    assert!(delays.len() > 1);

    let run = daemon.start("limited", "jittered", ());
    fail_next_task(&daemon, json!({"message": "busy", "retry_after": 86_400}));
    assert_eq!(planned_delay(&run), 7200.0);
    assert_eq!(run.spans("step")[0]["attempts"][0]["retry_after"], "1d");

    let percent = daemon.post("/v1/components");
    let percent = percent.body(JITTERED.replace("0.5", "20"));
    percent.refused(400, &["line 2", "`retry_jitter` is a fraction from 0 to 1"]);
}

#[test]
fn a_file_that_an_old_daemon_could_not_load_is_refused_while_one_is_alive() {
    let rig = Rig::folder();
    let daemon = rig.daemon(&[]);
    let deploy = |file: Vec<u8>| daemon.post("/v1/components").body(file);
    let read = |path: String| std::fs::read(path).unwrap();
    let old = OldDaemon::join(&rig, &daemon);

    let too_old = "too old for the step option `retry_jitter`";
    deploy(JITTERED.into()).refused(409, &[too_old, "task `a`", "upgrade every daemon"]);
    deploy(read(guest::v1())).refused(409, &["too old for the step option"]);
    deploy(read(guest::example("rust"))).refused(409, &["too old for the"]);
    deploy(JITTERED.replace(", retry_jitter: 0.5", "").into()).ok();

    drop(old);
    daemon.await_shares(&[1]);
    deploy(JITTERED.into()).ok();
}
