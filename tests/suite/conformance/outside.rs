//! Files, secrets and the network.

use reprise_tests::{Run, Value, assert_mentions, items, json};

use super::Setup;
use super::setup::SECRET;

#[track_caller]
fn assert_denied(run: &Run, remedy: &str) {
    let failure = run.failure();
    assert_eq!(failure["kind"], "denied", "{failure:#}");
    assert_mentions(&failure["message"], &[remedy]);
}

pub fn workflow_code_is_refused_files(setup: &Setup) {
    setup.rig.files.write("for-steps", "only");
    assert_denied(
        &setup.start("trespass", json!({"file": "/files/for-steps"})),
        "use a step",
    );
}

pub fn workflow_code_is_refused_the_network(setup: &Setup) {
    assert_denied(
        &setup.start(
            "trespass",
            json!({"url": setup.granted.url() + "/trespass"}),
        ),
        "use a step",
    );
    assert!(
        setup
            .granted
            .received()
            .iter()
            .all(|request| request.uri != "/trespass")
    );
}

pub fn steps_get_only_granted_files(setup: &Setup) {
    let on_the_host = setup.rig.files.write("letter", "chère Ada");
    assert_eq!(
        setup
            .start("reach", json!({"file": "/files/letter"}))
            .output(),
        "chère Ada"
    );
    assert_denied(
        &setup.start("reach", json!({"file": on_the_host})),
        "--mount",
    );
}

pub fn secrets_are_masked_in_the_log(setup: &Setup) {
    let [plain, secret] =
        ["REGION", "API_KEY"].map(|name| setup.start("reach", json!({"env": name})));
    assert_eq!([plain.output(), secret.output()], ["eu", SECRET]);
    assert_eq!([plain.log(), secret.log()], ["eu\n", "[secret]\n"]);
    assert!(!setup.daemon.log().contains(SECRET));
}

pub fn a_webhook_retries_under_one_key(setup: &Setup) {
    let body = json!({"order": i64::MAX, "note": "é"});
    let run = setup.start(
        "webhook",
        json!({"url": setup.granted.url() + "/flaky", "body": body}),
    );
    assert_eq!(
        run.output(),
        json!({"status": 200, "body": "this is /flaky", "attempts": 3})
    );

    let posts: Vec<_> = setup
        .granted
        .received()
        .into_iter()
        .filter(|request| request.uri == "/flaky")
        .collect();
    assert_eq!(posts.len(), 3);
    for post in &posts {
        assert_eq!(post.method, "POST");
        assert_eq!(
            post.headers["idempotency-key"],
            posts[0].headers["idempotency-key"]
        );
        assert_eq!(post.body.parse::<Value>().unwrap(), body);
    }
}

pub fn only_granted_hosts_are_reached_also_by_redirect(setup: &Setup) {
    let granted = setup.granted.url();
    let forbidden = setup.forbidden.url();
    let reach = |url: String| setup.start("reach", json!({"url": url}));
    assert_eq!(
        reach(format!("{granted}/moved?/page")).output(),
        "this is /page"
    );

    let remedy = format!("--allow-http {}", setup.forbidden.address);
    assert_denied(&reach(format!("{forbidden}/page")), &remedy);
    assert_denied(&reach(format!("{granted}/moved?{forbidden}/page")), &remedy);
    assert!(setup.forbidden.received().is_empty());
}

pub fn steps_run_on_the_worker_and_need_no_grant(setup: &Setup) {
    let file = setup.rig.files.write("letter", "chère Ada");
    let read = setup.start("reach", json!({"file": file}));
    assert_eq!(read.output(), "chère Ada");
    assert_eq!(
        read.spans("step")[0]["attempts"][0]["worker"],
        "conformance"
    );
    let moved = format!(
        "{}/moved?{}/page",
        setup.granted.url(),
        setup.forbidden.url()
    );
    assert_eq!(
        setup.start("reach", json!({"url": moved})).output(),
        "this is /page"
    );

    let steps = setup.daemon.get("/v1/steps").ok();
    assert!(
        items(&steps["steps"])
            .iter()
            .all(|step| step["options"]["native"] == true),
        "{steps:#}"
    );
}
