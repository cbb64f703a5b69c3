//! What reads cost, and the bound on the memory of all guests together.

use std::thread;

use reprise_tests::{Daemon, Rig, guest, json, wait_until};

const MIB: usize = 1 << 20;

#[test]
fn concurrent_reads_through_any_daemon_load_a_large_run_once() {
    let rig = Rig::folder();
    let owner = rig.serve(&guest::v1());
    let other = rig.daemon(&[]);
    other.await_shares(&[0, 1]);
    let attributes: serde_json::Map<_, _> =
        (0..10_000).map(|n| (format!("a{n}"), json!(n))).collect();
    let start = json!({"workflow": "ledger", "input": "first", "attributes": attributes});
    let run = owner.start_with("run", start);
    assert_eq!(run.call("write", "second"), 2);
    run.send("unread", "x".repeat(20 * MIB));
    let peaks = || [owner.peak_mebibytes(), other.peak_mebibytes()];
    let before = peaks();

    let read_all = |daemon: &Daemon| {
        let run = daemon.run("run");
        assert_eq!(run.show()["channels"], json!({"unread": 1}));
        assert_eq!(run.call("read", ()), json!(["first", "second"]));
        assert_eq!(run.get("/attributes/a7").ok(), 7);
        assert_eq!(run.get("/channels/other").ok()["total"], 0);
        assert_eq!(run.get("/updates/write").ok()["output"], 2);
        assert_eq!(run.spans("state").len(), 1);
        assert_eq!(run.log(), "");
    };
    thread::scope(|scope| {
        for daemon in [&owner, &other].repeat(20) {
            scope.spawn(move || read_all(daemon));
        }
    });
    let after = peaks();
    assert!(
        after[0] < before[0] + 150 && after[1] < before[1] + 50,
        "{before:?} became {after:?} MiB"
    );

    assert_eq!(run.call("write", "third"), 3);
    assert_eq!(other.run("run").call("read", ())[2], "third");
    assert_eq!(owner.metric("reprise_read_cache_loads_total"), 1.0);
}

/// Steps have 32 MiB for the largest of them, and 32 MiB for the others together.
fn serve_with_little_memory(rig: &Rig) -> Daemon {
    let config = format!(
        "guest_memory_bytes = {}\n[limits]\nmemory_bytes = {}",
        128 * MIB,
        32 * MIB
    );
    let path = rig.files.write("reprise.toml", config);
    rig.serve_with(&guest::v1(), &["--config", &path])
}

#[test]
fn steps_wait_for_memory_and_neither_fail_nor_stop_turns() {
    let rig = Rig::folder();
    let daemon = serve_with_little_memory(&rig);
    let hold = |id: &str, flag: &str, timeout: f64| {
        let input = json!({"mebibytes": 20, "flag": flag, "timeout": timeout});
        daemon.start(id, "holder", input)
    };
    let hanging = ["a", "b"].map(|id| hold(id, "open", 3600.0));
    for run in &hanging {
        run.reaches("holding");
    }
    rig.files.raise("raised");
    let waiting = ["c", "d", "e", "f"].map(|id| hold(id, "raised", 3.0));
    wait_until(
        "four steps to wait for memory",
        || daemon.get("/metrics").send().text,
        |metrics| metrics.contains("reprise_instances_waiting_for_memory 4"),
    );

    // Turns that need more than their share together still take their turns.
    let hoards = [0, 1, 2, 3].map(|n| daemon.start(&format!("hoard-{n}"), "hoard", 24));
    for run in hoards {
        assert_eq!(run.output(), 24);
    }
    // This takes longer than the timeout of the steps that wait.
    daemon.start("clock", "sleeper", 3.5).output();
    assert!(waiting.iter().all(|run| run.notes().is_empty()));

    rig.files.raise("open");
    for run in hanging.iter().chain(&waiting) {
        assert_eq!(run.output(), 20);
        assert_eq!(run.notes(), ["holding"]);
    }
}
