//! Mistakes get an error that names the cause and the remedy, and change nothing.

use std::net::TcpListener;

use reprise_tests::{Rig, assert_mentions, guest, json, on_each_store, wait_until};

on_each_store!(
    a_bad_file_is_not_deployed,
    a_bad_start_creates_no_run,
    a_store_of_a_newer_format_is_refused
);

const EMPTY_MODULE: &[u8] = b"\0asm\x01\0\0\0";
const EMPTY_COMPONENT: &[u8] = b"\0asm\x0d\0\x01\0";

fn a_bad_file_is_not_deployed(rig: &Rig) {
    let daemon = rig.serve(&guest::example("rust"));
    let whole = std::fs::read(guest::example("rust")).unwrap();
    for (contents, phrases) in [
        (
            &b"\x89PNG\r\n"[..],
            ["not a WebAssembly component", "reprise build"],
        ),
        (EMPTY_MODULE, ["core WebAssembly module", "wasm32-wasip2"]),
        (EMPTY_COMPONENT, ["reprise:workflow", "SDK"]),
        (&whole[..whole.len() / 2], ["damaged", "reprise build"]),
    ] {
        daemon
            .post("/v1/components")
            .body(contents)
            .refused(400, &phrases);
        rig.cli(&["deploy", &rig.files.write("bad.wasm", contents)])
            .fails_with(&phrases);
    }
    rig.cli(&["deploy", "missing.wasm"])
        .fails_with(&["missing.wasm"]);
    assert_eq!(
        daemon.start("run", "chain", 1).stops_as("SUCCESSFUL")["version"],
        1
    );
}

fn a_bad_start_creates_no_run(rig: &Rig) {
    let daemon = rig.serve(&guest::example("rust"));
    let run = daemon.run("run");
    run.put(json!({"workflow": "chian", "input": 1}))
        .refused(404, &["`chian`", "`chain`"]);
    run.put(json!({"workflow": "chain", "input": "three"}))
        .refused(400, &["input", "expected u64"]);
    run.put(json!({"workflow": "chain", "input": 1, "timeot": 5}))
        .refused(400, &["`timeot`", "`timeout`"]);
    run.put(json!({"workflow": "chain", "input": 1, "metadata": [1]}))
        .refused(400, &["metadata", "object"]);
    run.put(json!({"workflow": "chain", "input": 1, "delay": "soon"}))
        .refused(400, &["soon"]);
    run.put(json!({"input": 1})).refused(400, &["workflow"]);
    daemon
        .post("/v1/runs")
        .body("{\"workflow\": ")
        .refused(400, &["line 1"]);
    for id in ["x".repeat(1025), "new\nline".into()] {
        daemon
            .run(&id)
            .put(json!({"workflow": "chain", "input": 1}))
            .refused(400, &["1024 bytes"]);
    }

    rig.cli(&["run", "chian"])
        .fails_with(&["`chian`", "`chain`"]);
    rig.cli(&["run", "chain", "--input", "-1"])
        .fails_with(&["input", "expected u64"]);
    for id in ["", ".", ".."] {
        rig.cli(&["start", "chain", "--input", "1", "--id", id])
            .fails_with(&["1024 bytes"]);
    }
    assert!(daemon.list("").is_empty());
}

#[test]
fn a_value_over_a_limit_is_refused_with_the_limit() {
    let rig = Rig::folder();
    let config = rig
        .files
        .write("reprise.toml", "[limits]\nvalue_bytes = 100000\n");
    let daemon = rig.serve_with(&guest::example("rust"), &["--config", &config]);
    let start = |input: String| {
        daemon
            .post("/v1/runs")
            .body(format!(r#"{{"workflow": "echo", "input": {input}}}"#))
    };
    start(json!("x".repeat(100_001)).to_string()).refused(400, &["`value_bytes`", "100000"]);
    start("[".repeat(129) + &"]".repeat(129)).refused(400, &["`value_depth`", "128"]);
    start("[".repeat(40_000) + &"]".repeat(40_000)).refused(400, &["`value_depth`", "128"]);
    assert!(daemon.list("").is_empty());

    let config = rig.files.write("typo.toml", "[limits]\nvalue_byte = 1\n");
    rig.cli(&["serve", "--listen", "127.0.0.1:0", "--config", &config])
        .fails_with(&["value_byte`", "value_bytes"]);
}

#[test]
fn a_value_of_the_wrong_type_is_refused_in_plain_words() {
    let rig = Rig::folder();
    let daemon = rig.daemon(&[]);
    daemon
        .post("/v1/runs")
        .json(json!({"retries": "x"}))
        .refused(400, &["expected a whole number", r#"not "x""#]);
    daemon
        .post("/v1/runs")
        .json(3)
        .refused(400, &["expected keys with values, not `3`"]);
    daemon
        .get("/v1/runs")
        .query("limit", "x")
        .refused(400, &["expected a whole number"]);
    for (task, phrase) in [
        ("{step: }", "needs exactly one of `step`"),
        ("{step: a, labels: [null]}", "null is not allowed"),
        ("{step: a, labels: b}", "expected a list"),
    ] {
        daemon
            .post("/v1/components")
            .body(format!("name: bad\ntasks:\n  a: {task}"))
            .refused(400, &[phrase, "line 3"]);
    }
    let config = rig
        .files
        .write("reprise.toml", "[limits]\nvalue_bytes = -1\n");
    rig.cli(&["list", "--config", &config])
        .fails_with(&["line 2", "expected a whole number from 0 up, not `-1`"]);
}

#[test]
fn listening_beyond_loopback_needs_a_token() {
    let rig = Rig::folder();
    let mut serve = rig.cli(&["serve", "--listen", "0.0.0.0:0"]).spawn();
    // Not `fails_with`, which would leave a daemon that did listen running for minutes.
    let first_line = wait_until("a line", || serve.stderr(), |text| text.ends_with('\n'));
    assert_mentions(first_line, &["loopback", "REPRISE_TOKEN"]);
    assert!(!serve.wait().status.success());
}

fn a_store_of_a_newer_format_is_refused(rig: &Rig) {
    rig.put_object(
        "format",
        json!({"format": 999, "partitions": 1}).to_string(),
    );
    rig.cli(&["list"]).fails_with(&["999", "upgrade"]);
    rig.cli(&["serve", "--listen", "127.0.0.1:0"])
        .fails_with(&["999", "upgrade"]);
}

#[test]
fn an_unreachable_endpoint_is_named() {
    // A connection keeps the port ours after the listener has gone, so no other test's server can
    // answer on it.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let _connection = (
        std::net::TcpStream::connect(address).unwrap(),
        listener.accept().unwrap(),
    );
    drop(listener);

    let rig = Rig::s3();
    let address = address.to_string();
    let url = format!("http://{address}");
    rig.cli(&["list"])
        .env("AWS_ENDPOINT_URL", &url)
        .fails_with(&[&address, "AWS_ENDPOINT"]);
    rig.bare_cli(&["list", "--server", &url])
        .fails_with(&[&address]);
}

#[test]
fn a_missing_bucket_is_named() {
    let store = "s3://reprise-tests-no-such-bucket/store";
    Rig::s3()
        .cli(&["list", "--store", store])
        .fails_with(&["reprise-tests-no-such-bucket", "create"]);
}

#[test]
fn wrong_keys_are_named() {
    let rig = Rig::s3();
    let run = rig.cli(&["run", &guest::example("rust"), "chain", "--input", "1"]);
    run.env("AWS_SECRET_ACCESS_KEY", "wrong")
        .fails_with(&["AWS_SECRET_ACCESS_KEY"]);
    rig.cli(&["list"]).fails_with(&["there is no store"]);
}

#[test]
fn an_option_in_a_body_that_takes_none_is_refused_and_nothing_is_lost() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "march", 1);
    run.output();
    for request in [
        daemon.post("/v1/bulk/delete").query("status", "SUCCESSFUL"),
        daemon.request(reqwest::Method::DELETE, "/v1/runs/run"),
        run.post("/upgrade"),
    ] {
        request
            .json(json!({"dry_run": true}))
            .refused(400, &["`dry_run`"]);
    }
    assert_eq!(run.output(), 1);
}

#[test]
fn a_check_of_a_mistyped_store_fails() {
    Rig::folder()
        .cli(&["deploy", &guest::v1(), "--check"])
        .fails_with(&["there is no store"]);
}
