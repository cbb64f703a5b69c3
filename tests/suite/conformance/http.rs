//! The HTTP client of each SDK.
//!
//! The workflow `request` takes `{method, url, headers, body}`, and returns `{status, body}`. The
//! workflow `listen` takes `{url, acknowledge}`. It returns the lines at `url`, and gets the URL
//! `acknowledge` as soon as it has read one that begins with `data`.

use reprise_tests::{Rig, Run, Value, assert_mentions, guest, json};

use super::wire::long_text;
use super::{Mode, Setup};

/// No resolver is asked about this name, because DNS cannot hold a label of over 63 bytes.
pub const IMPOSSIBLE_NAME: &str =
    "a-label-that-is-much-too-long-to-fit-into-any-query-of-the-name-system.invalid";

fn input(method: &str, url: &str, headers: &Value, body: &str) -> Value {
    json!({"method": method, "url": url, "headers": headers, "body": body})
}

fn request<'a>(setup: &'a Setup, method: &str, url: &str, body: &str) -> Run<'a> {
    setup.start("request", input(method, url, &json!({}), body))
}

/// Returns what `/echo` has received.
#[track_caller]
fn echoed(run: &Run) -> Value {
    run.output()["body"].as_str().unwrap().parse().unwrap()
}

/// Each language words an error its own way, so this ignores case and spaces.
#[track_caller]
fn assert_fails_with(run: &Run, phrase: &str) {
    let simplify = |text: &str| text.to_lowercase().replace(' ', "");
    let message = simplify(run.failure()["message"].as_str().unwrap());
    assert_mentions(message, &[&simplify(phrase)]);
}

pub fn requests_are_framed_as_servers_expect(setup: &Setup) {
    let url = setup.wire.url("/echo");
    for method in ["GET", "DELETE", "OPTIONS", "POST", "PUT", "PATCH"] {
        let seen = echoed(&request(setup, method, &url, ""));
        let headers = &seen["headers"];
        let length = if method.starts_with('P') {
            json!("0")
        } else {
            Value::Null
        };
        assert_eq!(headers["content-length"], length, "{seen:#}");
        assert_eq!(headers["transfer-encoding"], Value::Null, "{seen:#}");
        assert_mentions(&headers["accept-encoding"], &["gzip"]);
        let agent = headers["user-agent"].as_str().unwrap();
        assert!(agent.starts_with("reprise") || setup.mode == Mode::Native);
    }

    let own = json!({"user-agent": "shop/1", "accept-encoding": "identity"});
    let seen = echoed(&setup.start("request", input("DELETE", &url, &own, "é")));
    assert_eq!(seen["body"], "é");
    assert_eq!(seen["headers"]["content-length"], "2");
    assert_eq!(seen["headers"]["user-agent"], "shop/1");
    assert_eq!(seen["headers"]["accept-encoding"], "identity");

    // A part of a compressed body could not be decoded.
    let range = json!({"range": "bytes=5-"});
    let seen = echoed(&setup.start("request", input("GET", &url, &range, "")));
    assert_ne!(seen["headers"]["accept-encoding"], "gzip");
}

pub fn gzip_is_decoded(setup: &Setup) {
    let get = |method, page| request(setup, method, &setup.wire.url(&format!("/gzip/{page}")), "");
    assert!(get("GET", "whole").output()["body"] == long_text());
    assert!(get("GET", "twice").output()["body"] == long_text().repeat(2));
    for (method, page, status) in [
        ("GET", "empty", 200),
        ("HEAD", "head", 200),
        ("GET", "no-content", 204),
    ] {
        let expected = json!({"status": status, "body": ""});
        assert_eq!(get(method, page).output(), expected, "{page}");
    }
}

pub fn a_damaged_body_is_an_error(setup: &Setup) {
    request(setup, "GET", &setup.wire.url("/cut-off"), "").failure();
    // The `fetch` of Node.js accepts gzip that ends early.
    if setup.is_node() {
        return;
    }
    for page in ["half", "no-trailer", "wrong-checksum", "not-gzip"] {
        let url = setup.wire.url(&format!("/gzip/{page}"));
        let run = request(setup, "GET", &url, "");
        // Go's own reader reports data that ends early as an unexpected EOF.
        let ends_early = matches!(page, "half" | "no-trailer");
        if setup.language == "go" && ends_early {
            assert_fails_with(&run, "unexpected EOF");
        } else {
            assert_fails_with(&run, "gzip");
        }
    }
}

pub fn a_gzip_bomb_ends_at_the_memory_limit(setup: &Setup) {
    let rig = Rig::folder();
    let config = rig
        .files
        .write("small.toml", "[limits]\nmemory_bytes = 100_000_000");
    let flags = ["--config", &config, "--allow-http", &setup.wire.address()];
    let daemon = rig.serve_with(&guest::example(setup.language), &flags);
    let bomb = input("GET", &setup.wire.url("/gzip/bomb"), &json!({}), "");
    let failure = daemon.start("bomb", "request", bomb).failure();
    assert_eq!(failure["kind"], "limit", "{failure:#}");
}

pub fn lines_are_read_as_they_arrive(setup: &Setup) {
    for encoding in ["plain", "gzip"] {
        let url = setup.wire.url(&format!("/events/{encoding}"));
        let acknowledge = setup.wire.url("/acknowledge");
        let run = setup.start("listen", json!({"url": url, "acknowledge": acknowledge}));
        assert_eq!(run.output(), json!(["data: 1", "data: é", "", "end"]));
    }
}

pub fn redirects_keep_or_drop_the_method_and_body(setup: &Setup) {
    let text = json!({"content-type": "text/plain"});
    for status in [301, 302, 303, 307, 308] {
        for method in ["POST", "PUT"] {
            let url = setup.wire.url(&format!("/redirect/{status}?../echo"));
            let seen = echoed(&setup.start("request", input(method, &url, &text, "pay")));
            // Go's client treats every method as the others treat POST.
            let is_kept = status > 303 || status < 303 && method == "PUT" && setup.language != "go";
            let expected = if is_kept {
                [method, "pay"]
            } else {
                ["GET", ""]
            };
            assert_eq!([&seen["method"], &seen["body"]], expected, "{status}");
        }
    }
    let endless = request(setup, "GET", &setup.wire.url("/loop"), "");
    if setup.is_node() {
        // Node.js has the reason only in the error's `cause`.
        assert_fails_with(&endless, "fetch failed");
    } else {
        assert_fails_with(&endless, "redirect");
    }
}

pub fn credentials_stay_with_their_origin(setup: &Setup) {
    let headers = json!({"authorization": "Bearer key", "cookie": "a=1", "x-order": "7"});
    let arrives_at = |location: &str| {
        let url = setup.wire.url(&format!("/redirect/307?{location}"));
        let seen = echoed(&setup.start("request", input("GET", &url, &headers, "")));
        ["authorization", "cookie", "x-order"].map(|name| seen["headers"][name].is_string())
    };
    assert_eq!(arrives_at("/echo"), [true, true, true]);
    let other_host = format!("http://localhost:{}/echo", setup.wire.port);
    assert_eq!(arrives_at(&other_host), [false, false, true]);
    // Go's client compares only the names of the hosts.
    let is_go = setup.language == "go";
    let other_port = setup.other_wire.url("/echo");
    assert_eq!(arrives_at(&other_port), [is_go, is_go, true]);
}

pub fn network_errors_keep_their_cause(setup: &Setup) {
    let closed = setup.closed_port.local_addr().unwrap();
    for (url, cause) in [
        (format!("http://{IMPOSSIBLE_NAME}/"), "dns error"),
        (format!("http://{closed}/"), "connection refused"),
        (
            format!("https://{}/", setup.wire.address()),
            "handshake failure",
        ),
        (setup.wire.url("/reset"), "connection reset"),
        (setup.wire.url("/cut-off"), "end of file before message"),
    ] {
        assert_fails_with(&request(setup, "POST", &url, "unread"), cause);
    }
    // This request fails while the step is still writing its body.
    let upload = request(
        setup,
        "POST",
        &format!("http://{closed}/"),
        &long_text().repeat(4),
    );
    assert_fails_with(&upload, "connection refused");
}
