//! Files, secrets and the network.

use reprise_tests::{Run, Value, assert_mentions, items, json};

use super::Stage;
use super::stage::SECRET;

#[track_caller]
fn assert_denied(run: &Run, remedy: &str) {
    let failure = run.failure();
    assert_eq!(failure["kind"], "denied", "{failure:#}");
    assert_mentions(&failure["message"], &[remedy]);
}

pub fn workflow_code_is_refused_files(stage: &Stage) {
    stage.rig.files.write("for-steps", "only");
    assert_denied(
        &stage.start("trespass", json!({"file": "/files/for-steps"})),
        "use a step",
    );
}

pub fn workflow_code_is_refused_the_network(stage: &Stage) {
    assert_denied(
        &stage.start(
            "trespass",
            json!({"url": stage.granted.url() + "/trespass"}),
        ),
        "use a step",
    );
    assert!(
        stage
            .granted
            .received()
            .iter()
            .all(|request| request.uri != "/trespass")
    );
}

pub fn steps_get_only_granted_files(stage: &Stage) {
    let on_the_host = stage.rig.files.write("letter", "chère Ada");
    assert_eq!(
        stage
            .start("reach", json!({"file": "/files/letter"}))
            .output(),
        "chère Ada"
    );
    assert_denied(
        &stage.start("reach", json!({"file": on_the_host})),
        "--mount",
    );
}

pub fn secrets_are_masked_in_the_log(stage: &Stage) {
    let [plain, secret] =
        ["REGION", "API_KEY"].map(|name| stage.start("reach", json!({"env": name})));
    assert_eq!([plain.output(), secret.output()], ["eu", SECRET]);
    assert_eq!([plain.log(), secret.log()], ["eu\n", "[secret]\n"]);
    assert!(!stage.daemon.log().contains(SECRET));
}

pub fn a_webhook_retries_under_one_key(stage: &Stage) {
    let body = json!({"order": i64::MAX, "note": "é"});
    let run = stage.start(
        "webhook",
        json!({"url": stage.granted.url() + "/flaky", "body": body}),
    );
    assert_eq!(
        run.output(),
        json!({"status": 200, "body": "this is /flaky", "attempts": 3})
    );

    let posts: Vec<_> = stage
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

pub fn only_granted_hosts_are_reached_also_by_redirect(stage: &Stage) {
    let (granted, forbidden) = (stage.granted.url(), stage.forbidden.url());
    let reach = |url: String| stage.start("reach", json!({"url": url}));
    assert_eq!(
        reach(format!("{granted}/moved?/page")).output(),
        "this is /page"
    );

    let remedy = format!("--allow-http {}", stage.forbidden.address);
    assert_denied(&reach(format!("{forbidden}/page")), &remedy);
    assert_denied(&reach(format!("{granted}/moved?{forbidden}/page")), &remedy);
    assert!(stage.forbidden.received().is_empty());
}

pub fn steps_run_on_the_worker_and_need_no_grant(stage: &Stage) {
    let file = stage.rig.files.write("letter", "chère Ada");
    let read = stage.start("reach", json!({"file": file}));
    assert_eq!(read.output(), "chère Ada");
    assert_eq!(
        read.spans("step")[0]["attempts"][0]["worker"],
        "conformance"
    );
    let moved = format!(
        "{}/moved?{}/page",
        stage.granted.url(),
        stage.forbidden.url()
    );
    assert_eq!(
        stage.start("reach", json!({"url": moved})).output(),
        "this is /page"
    );

    let steps = stage.daemon.get("/v1/steps").ok();
    assert!(
        items(&steps["steps"])
            .iter()
            .all(|step| step["options"]["native"] == true),
        "{steps:#}"
    );
}
