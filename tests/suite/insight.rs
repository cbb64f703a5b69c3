//! Profiles, traces, logs, metrics and `reprise doctor`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use reprise_tests::{Rig, Value, assert_mentions, guest, items, wait_until};

/// Enough for many samples on a fast machine.
const ROUNDS: u64 = 100_000_000;

#[track_caller]
fn assert_shows_the_burning(rig: &Rig, file: &str) {
    let profile: Value =
        serde_json::from_slice(&std::fs::read(rig.files.path(file)).unwrap()).unwrap();
    assert!(profile["threads"][0]["samples"]["length"].as_u64() > Some(0));
    assert!(
        profile.to_string().contains("burn"),
        "{file} does not name the busy function"
    );
}

#[test]
fn a_replay_is_profiled_while_it_waits_and_after_its_end() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "furnace", ROUNDS);
    run.waits_for("receive");
    rig.cli(&["profile", "run", "-o", &rig.files.path("live.json")])
        .succeeds();
    run.send("go", ());
    run.output();
    rig.cli(&[
        "profile",
        "run",
        "--state",
        "furnace",
        "-o",
        &rig.files.path("ended.json"),
    ])
    .succeeds();
    for file in ["live.json", "ended.json"].iter() {
        assert_shows_the_burning(&rig, file);
    }
    rig.cli(&["profile", "run", "--state", "other"])
        .fails_with(&["no state or update `other`"]);
}

#[test]
fn the_next_attempts_at_a_step_are_profiled() {
    let rig = Rig::folder();
    let daemon = rig.serve_with(&guest::v1(), &["--partitions", "2"]);
    rig.cli(&["profile", "--step", "kilt"])
        .fails_with(&["`step:kiln`"]);
    rig.cli(&["profile", "--step", "kiln", "--timeout", "10ms"])
        .fails_with(&["no attempt"]);

    let run = daemon.start("run", "furnace", ROUNDS);
    let profile = rig.cli(&[
        "profile",
        "--step",
        "kiln",
        "--attempts",
        "2",
        "-o",
        &rig.files.path("kiln.json"),
    ]);
    std::thread::scope(|scope| {
        let profiling = scope.spawn(|| profile.json());
        while !profiling.is_finished() {
            run.waits_for("receive");
            run.send("go", 1);
        }
    });
    for file in ["kiln.1.json", "kiln.2.json"].iter() {
        assert_shows_the_burning(&rig, file);
    }
}

/// Takes OTLP over HTTP. Returns its URL, and all that it has been sent.
fn collector() -> (String, Arc<Mutex<String>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let received = Arc::<Mutex<String>>::default();
    let found = (
        format!("http://{}", listener.local_addr().unwrap()),
        received.clone(),
    );
    std::thread::spawn(move || {
        for stream in listener.incoming().take(100).flatten() {
            received.lock().unwrap().push_str(&take_request(stream));
        }
    });
    found
}

fn take_request(mut stream: TcpStream) -> String {
    let mut reader = BufReader::new(&stream);
    let head: Vec<String> = reader
        .by_ref()
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty())
        .collect();
    let length = head.iter().find_map(|line| {
        line.to_lowercase()
            .strip_prefix("content-length: ")?
            .parse()
            .ok()
    });
    let mut body = vec![0; length.unwrap()];
    reader.read_exact(&mut body).unwrap();
    stream
        .write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\nconnection: close\r\n\r\n")
        .unwrap();
    head.join("\n") + &String::from_utf8_lossy(&body)
}

#[test]
fn work_shows_in_traces_and_metrics_and_not_in_the_log() {
    let (rig, (endpoint, received)) = (Rig::folder(), collector());
    let daemon = rig.serve_with(
        &guest::v1(),
        &["--otlp-endpoint", &endpoint, "--log-format", "json"],
    );
    daemon.start("traced-run", "march", 3).output();
    assert_eq!(daemon.metric("reprise_step_attempts_total"), 3.0);
    assert_eq!(daemon.metric("reprise_runs_closed_total"), 1.0);
    daemon.terminate().success();

    // In protobuf, a span's name is field 5, and then its length.
    let spans = |name: &str| {
        received
            .lock()
            .unwrap()
            .matches(&format!("\x2a\x04{name}"))
            .count()
    };
    wait_until(
        "the spans to arrive",
        || (spans("step"), spans("turn")),
        |&counts| counts == (3, 4),
    );
    assert_mentions(
        received.lock().unwrap(),
        &[
            "POST /v1/traces",
            "reprise.run",
            "reprise.state",
            "reprise.attempt",
            "traced-run",
            "march",
            "note_2",
        ],
    );

    let log = daemon.log();
    let lines = log.lines().filter(|line| !line.starts_with("listening on"));
    let entries: Vec<Value> = lines
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        entries
            .iter()
            .any(|entry| entry["message"] == "shutting down")
            && !log.contains("traced-run"),
        "{log}"
    );
}

#[test]
fn doctor_warns_of_missing_toolchains_and_fails_on_a_bad_store() {
    let rig = Rig::folder();
    let doctor = rig.cli(&["doctor"]).env("PATH", &rig.files.path("empty"));
    assert_mentions(doctor.succeeds(), &["none at", "install Go"]);
    assert!(!std::path::Path::new(&rig.store()).exists());

    let daemon = rig.daemon(&[]);
    let report = doctor.clone().args(&["--json"]).json();
    let check = |name: &str| {
        items(&report["checks"])
            .iter()
            .find(|check| check["name"] == name)
            .unwrap()
            .clone()
    };
    assert_mentions(
        &check("store")["detail"],
        &["1 partition", &daemon.url().unwrap()],
    );
    assert_eq!(
        (&check("store")["verdict"], &check("Rust")["verdict"]),
        (&"ok".into(), &"warning".into())
    );

    rig.put_object("format", "{");
    let output = doctor.spawn().wait();
    assert_eq!(output.status.code(), Some(1));
    assert_mentions(output.stdout, &["failed", "format is damaged"]);
}
