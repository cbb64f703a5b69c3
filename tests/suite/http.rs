//! The corners of `wasi:http` that the SDKs' clients keep out of, and the proxy.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use axum::http::Response;
use reprise_tests::{Daemon, Mock, Rig, assert_mentions, guest, json};

#[test]
fn workflow_code_that_writes_a_body_before_it_sends_is_refused() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    assert_mentions(
        daemon.start("run", "body_first", ()).failure(),
        &["denied", "use a step"],
    );
}

#[test]
fn a_response_that_stalls_gives_the_code_of_a_read_timeout() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap().to_string();
    let stalling = std::thread::spawn(move || {
        let (mut stream, _) = server.accept().unwrap();
        BufReader::new(&stream)
            .lines()
            .find(|line| line.as_ref().unwrap().is_empty());
        stream
            .write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf")
            .unwrap();
        stream
    });
    let rig = Rig::folder();
    let daemon = rig.serve_with(&guest::v1(), &["--allow-http", &address]);
    assert_mentions(
        daemon.start("run", "body_error", address).output(),
        &["ConnectionReadTimeout"],
    );
    stalling.join().unwrap();
}

fn says(text: &str) -> Response<String> {
    Response::new(text.into())
}

#[test]
fn a_proxy_gets_only_allowed_requests_and_its_password_stays_hidden() {
    let proxy = Mock::start(|request, _| match request.uri.query() {
        Some(location) => Response::builder()
            .status(302)
            .header("location", location)
            .body(String::new())
            .unwrap(),
        None => says("proxied"),
    });
    let [behind, exempt, forbidden] = [(); 3].map(|()| Mock::start(|_, _| says("direct")));
    let rig = Rig::folder();
    let config = format!(
        "http_proxy = 'http://ada:hunter2@{}'\n[[grant]]\nhttp = ['{}', '{}']",
        proxy.address, behind.address, exempt.address
    );
    let config = rig.files.write("proxy.toml", config);
    let flags = ["--config", &config, "--no-proxy", &exempt.address];
    let daemon = rig.serve_with(&guest::example("rust"), &flags);
    let reach = |id, url: String| daemon.start(id, "reach", json!({"url": url}));

    assert_eq!(reach("behind", behind.url() + "/page").output(), "proxied");
    let seen = &proxy.received()[0];
    assert_eq!(seen.uri.to_string(), behind.url() + "/page");
    assert_eq!(
        seen.headers["proxy-authorization"],
        "Basic YWRhOmh1bnRlcjI="
    );
    assert_eq!(reach("exempt", exempt.url()).output(), "direct");
    let headers = &exempt.received()[0].headers;
    assert!(!headers.contains_key("proxy-authorization"));

    let moved = format!("{}/?{}", behind.url(), forbidden.url());
    for (id, url) in [("a", forbidden.url()), ("b", proxy.url()), ("c", moved)] {
        assert_eq!(reach(id, url).failure()["kind"], "denied");
    }
    let trace = json!({"method": "TRACE", "url": behind.url(), "headers": {}, "body": ""});
    let failure = daemon.start("trace", "request", trace).failure();
    assert_mentions(failure, &["may not send TRACE"]);
    assert_eq!(proxy.received().len(), 2);
    assert!(behind.received().is_empty() && forbidden.received().is_empty());
    assert!(!daemon.log().contains("hunter2"));
}

#[test]
fn only_the_variable_of_reprise_chooses_a_proxy() {
    let proxy = Mock::start(|_, _| says("proxied"));
    let site = Mock::start(|_, _| says("direct"));
    for (variable, expected) in [
        ("HTTP_PROXY", "direct"),
        ("all_proxy", "direct"),
        ("REPRISE_HTTP_PROXY", "proxied"),
    ] {
        let rig = Rig::folder();
        let serve = rig.cli(&["serve", "--listen", "127.0.0.1:0"]);
        let serve = serve.args(&["--allow-http", &site.address]);
        let daemon = Daemon::launch(serve.env(variable, &proxy.url()), rig.files.clone());
        daemon.deploy(&guest::example("rust"));
        let run = daemon.start("run", "reach", json!({"url": site.url()}));
        assert_eq!(run.output(), expected, "{variable}");
    }
}

#[test]
fn a_bad_proxy_address_is_refused_without_its_password() {
    let rig = Rig::folder();
    let serve = rig.cli(&["serve", "--http-proxy", "socks5://ada:hunter2@127.0.0.1"]);
    let mut process = serve.spawn();
    process.wait();
    assert_mentions(process.stderr(), &["`http_proxy` is not the address"]);
    assert!(!process.stderr().contains("hunter2"));
}
