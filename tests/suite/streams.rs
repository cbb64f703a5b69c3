//! The values that runs emit, and the clients that follow them.

use std::io::{BufRead, BufReader};

use reprise_tests::{Daemon, Rig, Run, assert_mentions, guest, json, on_each_store, wait_until};

/// An open reply with server-sent events.
struct Reader(BufReader<reqwest::blocking::Response>);

impl Reader {
    fn open(daemon: &Daemon, run: &str, after: Option<u64>) -> Self {
        let url = format!("{}/v1/runs/{run}/streams/default", daemon.url().unwrap());
        let client = reqwest::blocking::Client::builder()
            .no_proxy()
            .timeout(None);
        let mut request = client.build().unwrap().get(url);
        if let Some(id) = after {
            request = request.header("last-event-id", id);
        }
        let response = request.send().unwrap().error_for_status().unwrap();
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        Self(BufReader::new(response))
    }

    /// Each event is the values of its fields, with spaces between them.
    fn take(&mut self, count: usize) -> Vec<String> {
        let mut events = Vec::new();
        let mut fields = Vec::new();
        for line in (&mut self.0).lines() {
            match line.unwrap().split_once(": ") {
                Some(("id" | "event" | "data", value)) => fields.push(value.to_owned()),
                None if !fields.is_empty() => events.push(std::mem::take(&mut fields).join(" ")),
                Some(_) | None => {}
            }
            if events.len() == count {
                break;
            }
        }
        events
    }

    fn rest(mut self) -> Vec<String> {
        self.take(usize::MAX)
    }
}

const SUCCESS: &str = r#"end {"status":"SUCCESSFUL"}"#;

fn final_text(rig: &Rig, run: &Run) -> String {
    rig.cli(&["stream", &run.id, "--final", "--text"])
        .succeeds()
}

on_each_store!(a_reader_goes_on_after_a_crash_and_is_told_what_to_discard);

fn a_reader_goes_on_after_a_crash_and_is_told_what_to_discard(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "speech", json!({"text": "one two | three"}));
    let before = Reader::open(&daemon, "run", None).take(3);
    assert_eq!(before, [r#"1 "< ""#, r#"2 "one ""#, r#"3 "two ""#]);

    daemon.kill();
    rig.files.raise("open");
    daemon.restart();
    let expected = [
        r#"3 "two ""#,
        r#"4 discard {"ids":[[2,3]],"step":"speak"}"#,
        r#"5 "one ""#,
        r#"6 "two ""#,
        r#"7 "three""#,
        r#"8 " >""#,
        SUCCESS,
    ];
    assert_eq!(Reader::open(&daemon, "run", Some(2)).rest(), expected);
    assert_eq!(final_text(rig, &run), "< one two three >");
    assert!(!run.get("/history").send().text.contains("speaking"));
    rig.cli(&["verify"]).succeeds();
}

#[test]
fn readers_on_any_daemon_follow_a_run_whose_owner_dies() {
    let rig = Rig::folder();
    let daemons = [
        rig.serve_with(&guest::v1(), &["--partitions", "2"]),
        rig.daemon(&[]),
    ];
    daemons[0].await_shares(&[1, 1]);
    // Each partition gets some of these.
    let mut readers = Vec::new();
    for id in ["a", "b", "c", "d"] {
        daemons[0].start(id, "speech", json!({"text": "one | two"}));
        let mut reader = Reader::open(&daemons[1], id, None);
        assert_eq!(reader.take(2), [r#"1 "< ""#, r#"2 "one ""#]);
        readers.push(reader);
    }
    daemons[0].kill();
    rig.files.raise("open");
    let mut lengths = Vec::new();
    for reader in readers {
        let rest = reader.rest();
        assert_eq!(rest.last().unwrap(), SUCCESS);
        lengths.push(rest.len());
    }
    lengths.sort();
    lengths.dedup();
    // The runs of the dead daemon also have a discard, and their first word again.
    assert_eq!(lengths, [3, 5]);
}

#[test]
fn a_retry_is_discarded_wherever_the_step_runs_and_streams_survive_an_export() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    rig.cli(&["queue", "set", "hosted", "--hosted"]).succeeds();
    let worker = ["worker", &guest::v1(), "--queue", "outside"];
    let _worker = rig.cli(&worker).spawn();
    for queue in [None, Some("hosted"), Some("outside")] {
        let id = queue.unwrap_or("plain");
        let run = daemon.start(id, "speech", json!({"text": "one ! two", "queue": queue}));
        assert_eq!(final_text(&rig, &run), "< one two >");
    }
    let printed = rig.cli(&["stream", "plain"]).spawn().wait();
    let lines = "\"< \"\n\"one \"\n\"one \"\n\"two\"\n\" >\"";
    assert_eq!(printed.success(), lines);
    assert_mentions(&printed.stderr, &["step `speak` runs again"]);
    let mistyped = rig.cli(&["stream", "plain", "progres"]).spawn().wait();
    assert_mentions(&mistyped.stderr, &["no values", "`progress`"]);

    let file = rig.files.path("export");
    rig.cli(&["export", &file]).succeeds();
    let copy = Rig::folder();
    copy.cli(&["import", &file]).succeeds();
    let progress = copy.cli(&["stream", "plain", "progress"]).succeeds();
    assert_eq!(progress, "\"speaking\"");
}

#[test]
fn a_states_values_commit_with_its_turn_and_a_replay_emits_nothing() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "narrator", true);
    let mut reader = Reader::open(&daemon, "run", None);
    assert_eq!(reader.take(2), [r#"1 "first""#, r#"2 "second""#]);
    let query = run.post("/handlers/eavesdrop").waiting();
    query.refused(422, &["a query only reads"]);
    let so_far = run
        .get("/streams/default")
        .query("follow", false)
        .send()
        .text;
    assert!(so_far.ends_with("event: end\ndata: {\"status\":\"RUNNING\"}\n\n"));
    daemon.crash_and_restart();
    let reader = Reader::open(&daemon, "run", Some(2));
    run.send("go", ());
    assert_eq!(reader.rest(), [r#"end {"status":"FAILED"}"#]);

    run.post("/reset").ok();
    run.failure();
    assert_eq!(final_text(&rig, &run), "firstsecond");
    let stream = || run.get("/streams/default");
    stream()
        .header("last-event-id", "x")
        .refused(400, &["a number"]);
    stream().query("after", 99).refused(409, &["no entry 99"]);
    run.delete().send().expect(204);
    stream().refused(404, &["no run"]);
    let run = daemon.start("run", "step:spout", json!([0, 0]));
    run.output();
    assert_eq!(run.get("/streams").ok(), json!({"streams": []}));
}

#[test]
fn a_burst_is_batched_and_a_reader_that_never_reads_holds_up_nothing() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    daemon
        .start("burst", "step:spout", json!([10_000, 1]))
        .output();
    assert!(daemon.metric("reprise_store_writes_total") < 100.0);
    let events = Reader::open(&daemon, "burst", None).rest();
    let expected = (0..10_000).map(|number| format!("{} \"{number}\"", number + 1));
    assert!(events.into_iter().eq(expected.chain([SUCCESS.into()])));

    // This is more than the connection's buffers hold.
    let options = json!({"workflow": "step:spout", "input": [120, 200_000], "delay": 0.2});
    let large = daemon.start_with("large", options);
    let _stalled = Reader::open(&daemon, "large", None);
    large.output();
}

#[test]
fn a_limit_fails_the_step_or_suspends_the_state_and_names_its_setting() {
    let rig = Rig::folder();
    let limits = "[limits]\nstream_bytes = 12\nstream_readers = 1\n";
    let config = rig.files.write("reprise.toml", limits);
    let daemon = rig.serve_with(&guest::v1(), &["--config", &config]);
    let failure = daemon.start("full", "step:spout", json!([5, 1])).failure();
    assert_eq!(failure["kind"], "limit");
    assert_mentions(&failure["message"], &["`default`", "`stream_bytes` of 12"]);
    let failure = daemon
        .start("large", "step:spout", json!([1, 300_000]))
        .failure();
    assert_mentions(&failure["message"], &["262144", "in pieces"]);

    let run = daemon.start("state", "narrator", false);
    assert_eq!(run.stops_as("RESUMABLE")["failure"]["kind"], "limit");
    let reader = Reader::open(&daemon, "state", None);
    let another = run.get("/streams/default").query("follow", false);
    another.clone().refused(429, &["`stream_readers`"]);
    drop(reader);
    wait_until(
        "room for a reader",
        || another.clone().send().status,
        |status| *status == 200,
    );
}
