//! The corners of `wasi:http` that the SDKs' clients keep out of.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use reprise_tests::{Rig, assert_mentions, guest};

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
