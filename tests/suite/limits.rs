//! Each limit, at its value and just over; and large work that is within them.

use std::io::Write;

use reprise_tests::{Daemon, Rig, assert_mentions, guest, json, wait_until};

fn limited(rig: &Rig, limits: &str) -> Daemon {
    rig.serve_with(
        &guest::v1(),
        &[
            "--config",
            &rig.files
                .write("reprise.toml", format!("[limits]\n{limits}")),
        ],
    )
}

/// JSON text of exactly this many bytes.
fn text_of(bytes: usize) -> String {
    format!("\"{}\"", "x".repeat(bytes - 2))
}

#[test]
fn names_nesting_metadata_timers_and_memory_at_their_defaults() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let start = |options| daemon.post("/v1/runs").json(options);

    let run = daemon.start(&"x".repeat(1024), "listener", ());
    daemon
        .run(&"x".repeat(1025))
        .put(json!({"workflow": "listener"}))
        .refused(400, &["1024 bytes"]);
    run.send(&"x".repeat(1024), ());
    run.post(&format!("/channels/{}", "x".repeat(1025)))
        .refused(400, &["1024 bytes"]);

    let nested = |depth| {
        run.post("/channels/other")
            .body("[".repeat(depth) + &"]".repeat(depth))
    };
    nested(128).ok();
    nested(129).refused(400, &["`value_depth` of 128"]);

    let metadata =
        |bytes: usize| json!({"workflow": "listener", "metadata": {"a": "x".repeat(bytes - 8)}});
    start(metadata(16 << 10)).ok();
    start(metadata((16 << 10) + 1)).refused(400, &["`metadata_bytes` of 16384"]);

    const CENTURY: u64 = 36_525 * 86_400;
    daemon
        .start("century", "sleeper", CENTURY)
        .waits_for("timer");
    assert_mentions(
        daemon.start("longer", "sleeper", CENTURY + 1).failure(),
        &["`timer` of 36525d"],
    );
    start(json!({"workflow": "listener", "delay": CENTURY})).ok();
    start(json!({"workflow": "listener", "delay": CENTURY + 1}))
        .refused(400, &["`timer` of 36525d"]);

    // The guest's stack and data need a little too.
    assert_eq!(daemon.start("fits", "hoard", 508).output(), 508);
    assert_mentions(
        daemon.start("greedy", "hoard", 512).stops_as("RESUMABLE"),
        &["`memory_bytes` of 536870912"],
    );
    assert!(
        daemon.peak_mebibytes() < 1024,
        "{} MiB",
        daemon.peak_mebibytes()
    );
}

#[test]
fn a_value_of_64_mib_is_the_largest() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "listener", ());
    run.post("/channels/other").body(text_of(64 << 20)).ok();
    let start = format!(
        r#"{{"workflow": "listener", "input": {}}}"#,
        text_of((64 << 20) + 1)
    );
    daemon
        .post("/v1/runs")
        .body(start)
        .refused(400, &["`value_bytes` of 67108864"]);
    assert_eq!(run.show()["channels"]["other"], 1);
    assert!(
        daemon.peak_mebibytes() < 1024,
        "{} MiB",
        daemon.peak_mebibytes()
    );
}

#[test]
fn a_component_of_256_mib_is_the_largest() {
    let rig = Rig::folder();
    let daemon = rig.daemon(&[]);
    let deploy = |bytes: usize| {
        // A custom section: its id, its length as five bytes of LEB128, and an empty name.
        let mut component = std::fs::read(guest::v1()).unwrap();
        let length = bytes - component.len() - 6;
        component.push(0);
        component.extend(
            (0..5).map(|place| (length >> (7 * place)) as u8 & 0x7f | u8::from(place < 4) << 7),
        );
        component.resize(bytes, 0);
        rig.cli(&["deploy", &rig.files.write("padded.wasm", component)])
    };
    deploy((256 << 20) + 1).fails_with(&["`component_bytes` of 268435456"]);
    deploy(256 << 20).succeeds();
    assert_eq!(daemon.start("run", "march", 1).output(), 1);
    assert!(
        daemon.peak_mebibytes() < 1024,
        "{} MiB",
        daemon.peak_mebibytes()
    );
}

#[test]
fn a_turn_gets_10_seconds_of_cpu_and_no_more() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let began = std::time::Instant::now();
    assert_mentions(
        daemon
            .start("run", "grind", 1_u64 << 50)
            .stops_as("RESUMABLE"),
        &["`turn_cpu` of 10s"],
    );
    assert!(began.elapsed().as_secs() >= 10, "it was stopped early");
}

#[test]
fn values_components_backlogs_and_threads_as_configured() {
    let rig = Rig::folder();
    let mut component = std::fs::read(guest::v1()).unwrap();
    let limits = format!(
        "value_bytes = 100000\ncomponent_bytes = {}\nbacklog = 3\nthreads = 5",
        component.len()
    );
    let daemon = limited(&rig, &limits);

    component.push(0);
    assert_mentions(
        daemon.post("/v1/components").body(component).send().text,
        &["`component_bytes`"],
    );

    let run = daemon.start("run", "listener", ());
    let send = |bytes| run.post("/channels/other").body(text_of(bytes));
    send(100_001).refused(413, &["`value_bytes` of 100000"]);
    for _ in 0..3 {
        drop(send(100_000).ok());
    }
    send(2).refused(429, &["`backlog` of 3"]);

    daemon
        .start("five", "swarm", 5)
        .wait_until("to fan out", |run| run["threads"][4].is_object());
    assert_mentions(
        daemon.start("six", "swarm", 6).get("").waiting().ok(),
        &["`threads` of 5"],
    );
}

#[test]
fn a_turn_over_its_limits_goes_on_once_they_are_raised() {
    let rig = Rig::folder();
    let daemon = limited(&rig, "turn_cpu = '20ms'\nturn_bytes = 10000");
    let [brief, long] =
        [1000, 500_000_000].map(|rounds| daemon.start(&format!("grind-{rounds}"), "grind", rounds));
    assert_eq!(brief.output(), 1000);
    assert_mentions(long.stops_as("RESUMABLE"), &["`turn_cpu` of 20ms"]);
    let [small, large] = [9_700, 10_000].map(|bytes| {
        let run = daemon.start(&format!("listener-{bytes}"), "listener", ());
        run.send("go", "x".repeat(bytes));
        run
    });
    small.output();
    assert_mentions(large.stops_as("RESUMABLE"), &["`turn_bytes` of 10000"]);

    rig.files.write("reprise.toml", "");
    daemon.crash_and_restart();
    for run in [long, large] {
        run.post("/resume").ok();
        run.output();
    }
}

#[test]
fn a_value_of_50_mib_passes_through_a_step() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    let start = |input: &str| {
        daemon
            .post("/v1/runs")
            .body(format!(r#"{{"workflow": "echo", "input": {input}}}"#))
    };
    let value = text_of(50 << 20);
    let reply = start(&value).waiting().send().expect(200).text;
    assert!(
        reply.contains(&format!(r#""output":{value}"#)),
        "the output differs from the input"
    );
    assert!(
        daemon.peak_mebibytes() < 2048,
        "{} MiB",
        daemon.peak_mebibytes()
    );
}

#[test]
fn ten_thousand_steps_fan_out() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    assert_eq!(
        daemon.start("run", "fanout", 10_000).output(),
        (0..10_000_u64).map(|n| n * n).sum::<u64>()
    );
    assert!(
        daemon.peak_mebibytes() < 1024,
        "{} MiB",
        daemon.peak_mebibytes()
    );
}

#[test]
fn small_chunked_requests_that_wait_leave_room_for_more() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let address = daemon.url().unwrap().replace("http://", "");
    let body = r#"{"workflow": "listener"}"#;
    let start = |id| {
        let mut stream = std::net::TcpStream::connect(&address).unwrap();
        let head = format!(
            "PUT /v1/runs/{id}?wait=5m HTTP/1.1\r\nhost: localhost\r\ntransfer-encoding: chunked"
        );
        write!(
            stream,
            "{head}\r\n\r\n{:x}\r\n{body}\r\n0\r\n\r\n",
            body.len()
        )
        .unwrap();
        wait_until(
            "it to start",
            || daemon.list("RUNNING").len(),
            |&runs| runs == id,
        );
        stream
    };
    assert_eq!(
        (1..=12).map(start).collect::<Vec<_>>().len(),
        daemon.list("RUNNING").len()
    );
}
