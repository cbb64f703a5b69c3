//! Buckets that stall, refuse or limit requests, imitated by a proxy in front of MinIO.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use axum::http::Response;
use reprise_tests::{
    BUCKET, Cli, Daemon, Fault, Mock, Proxy, Received, Rig, assert_mentions, guest, json,
};

fn through(proxy: &Proxy, rig: &Rig, arguments: &[&str]) -> Cli {
    rig.cli(arguments).env("AWS_ENDPOINT_URL", &proxy.url())
}

/// Returns what `doctor` says, which must be that a check failed.
fn diagnosis(doctor: Cli) -> String {
    let output = doctor.spawn().wait();
    assert_eq!(output.status.code(), Some(1), "{output:#?}");
    output.stdout
}

#[test]
fn a_stalled_write_to_the_log_is_repeated_and_takes_effect_once() {
    let rig = Rig::s3();
    let proxy = Proxy::start(&BUCKET.endpoint());
    let serve = ["serve", "--listen", "127.0.0.1:0", "--lease", "60s"];
    let daemon = Daemon::launch(through(&proxy, &rig, &serve), rig.files.clone());
    daemon.deploy(&guest::example("rust"));
    for (id, fault) in [("a", Fault::LoseRequest), ("b", Fault::LoseResponse)] {
        proxy.fail_once("PUT", "/wal/", fault);
        assert_eq!(daemon.start(id, "chain", 2).output(), 2);
    }
    assert_eq!(proxy.faults(), 2);
    assert!(daemon.metric("reprise_store_stalled_requests_total") >= 2.0);
    assert!(
        !daemon.log().contains("stopped serving"),
        "{}",
        daemon.log()
    );
    assert_eq!(daemon.post("/v1/verify").ok()["faults"], json!([]));
}

#[test]
fn a_bucket_that_refuses_every_write_with_some_condition_is_refused() {
    for (header, consequence) in [
        ("if-match", "no lease could be renewed"),
        ("if-none-match", "nothing could be committed"),
    ] {
        let rig = Rig::s3();
        let proxy = Proxy::start(&BUCKET.endpoint());
        proxy.set_rule(move |request| {
            request.header(header)?;
            Some(Fault::Refuse(412, "PreconditionFailed"))
        });
        // There is no store yet.
        let doctor = through(&proxy, &rig, &["doctor"]);
        assert_mentions(diagnosis(doctor), &[consequence]);
        through(&proxy, &rig, &["serve", "--listen", "127.0.0.1:0"]).fails_with(&[consequence]);
    }
}

#[test]
fn a_bucket_needs_neither_bulk_deletes_nor_frequent_writes_to_one_key() {
    let rig = Rig::s3();
    let proxy = Proxy::start(&BUCKET.endpoint());
    let mut last_writes = HashMap::<String, Instant>::new();
    proxy.set_rule(move |request| match request.method() {
        "POST" => Some(Fault::Refuse(501, "NotImplemented")),
        "PUT" => {
            let last = last_writes.get(request.target());
            if last.is_some_and(|last| last.elapsed() < Duration::from_secs(1)) {
                return Some(Fault::Refuse(429, "TooManyRequests"));
            }
            last_writes.insert(request.target().into(), Instant::now());
            None
        }
        _ => None,
    });
    let run = ["run", &guest::example("rust"), "echo", "--input", "1"];
    assert_eq!(through(&proxy, &rig, &run).json(), 1);
}

#[test]
fn a_refusal_names_its_own_remedy() {
    let rig = Rig::s3();
    let proxy = Proxy::start(&BUCKET.endpoint());
    for (status, code, remedy) in [
        (301, "PermanentRedirect", "set AWS_REGION"),
        (400, "AuthorizationHeaderMalformed", "set AWS_REGION"),
        (400, "ExpiredToken", "renew AWS_SESSION_TOKEN"),
        (403, "InvalidTokenId", "renew AWS_SESSION_TOKEN"),
        (403, "RequestTimeTooSkewed", "clock differs"),
        (403, "SignatureDoesNotMatch", "AWS_SECRET_ACCESS_KEY"),
    ] {
        proxy.set_rule(move |_| Some(Fault::Refuse(status, code)));
        through(&proxy, &rig, &["list"]).fails_with(&[remedy]);
    }
}

#[test]
fn an_empty_variable_counts_as_not_set() {
    Rig::s3()
        .cli(&["namespace", "set", "shop"])
        .env("AWS_ENDPOINT_URL_S3", "")
        .env("AWS_SESSION_TOKEN", "")
        .succeeds();
}

/// Gives out credentials as MinIO's STS does, and refuses everything else.
fn server_with_sts(request: &Received, _: &[Received]) -> Response<String> {
    let credentials = "<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult>\
        <Credentials><AccessKeyId>lent</AccessKeyId><SecretAccessKey>secret</SecretAccessKey>\
        <SessionToken>session</SessionToken><Expiration>2100-01-01T00:00:00Z</Expiration>\
        </Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>";
    if request.method == "POST" {
        return Response::new(credentials.into());
    }
    Response::builder().status(403).body(String::new()).unwrap()
}

#[test]
fn a_web_identity_is_exchanged_at_the_stores_own_endpoint() {
    let rig = Rig::folder();
    let server = Mock::start(server_with_sts);
    rig.bare_cli(&["list", "--store", "s3://bucket/store"])
        .env("AWS_ENDPOINT_URL", &server.url())
        .env("AWS_METADATA_ENDPOINT", &server.url())
        .env(
            "AWS_WEB_IDENTITY_TOKEN_FILE",
            &rig.files.write("token", "my-jwt"),
        )
        .fails_with(&["access was denied"]);
    let received = server.received();
    assert_mentions(&received[0].uri, &["WebIdentityToken=my-jwt"]);
    assert_eq!(received[1].headers["x-amz-security-token"], "session");
}
