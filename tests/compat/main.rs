//! This build beside the last release, on one store. `cargo xtask compat` builds that release, and
//! runs these tests.

use std::path::PathBuf;
use std::sync::LazyLock;

use reprise_tests::{Bank, Bucket, Daemon, Rig, Run, assert_mentions, json, wait_until};

/// The last release cannot start on MinIO, which closes a connection after each refused write.
static SEAWEED: LazyLock<Bucket> = LazyLock::new(Bucket::on_seaweedfs);

macro_rules! on_both_stores {
    ($($test:ident,)+) => {$(
        mod $test {
            #[test]
            fn folder() {
                super::$test(&super::Rig::folder());
            }

            #[test]
            fn s3() {
                super::$test(&super::Rig::in_bucket(&super::SEAWEED));
            }
        }
    )+};
}

on_both_stores!(
    a_cluster_is_upgraded_and_rolled_back_under_load,
    either_release_serves_the_runs_of_the_other,
    a_new_feature_waits_until_the_old_daemon_has_gone,
    a_quoted_idempotency_key_finds_its_run_as_daemons_come_and_go,
);

const FLAGS: [&str; 2] = ["--partitions", "4"];

/// With this many, both daemons almost surely own some.
const RUNS: usize = 16;

fn released(variable: &str) -> String {
    let path = std::env::var(variable).unwrap_or_default();
    assert!(
        PathBuf::from(&path).is_file(),
        "{variable} names no file; run these tests with `cargo xtask compat`"
    );
    path
}

fn old_binary() -> String {
    released("REPRISE_RELEASED_BIN")
}

/// Returns a daemon of the last release and one of this build. The old one has made the store, and
/// has deployed the test guest as that release built it.
fn old_and_new(rig: &Rig) -> [Daemon; 2] {
    let serve = rig
        .cli(&["serve", "--listen", "127.0.0.1:0", "--mount", &rig.mount()])
        .args(&FLAGS)
        .binary(&old_binary());
    let old = Daemon::launch(serve, rig.files.clone());
    old.deploy(&released("REPRISE_RELEASED_GUEST"));
    let daemons = [old, rig.daemon(&[])];
    share_evenly(&daemons);
    daemons
}

fn share_evenly(daemons: &[Daemon; 2]) {
    for daemon in daemons {
        daemon.await_shares(&[2, 2]);
    }
}

fn start_listeners<'a>(daemon: &'a Daemon, prefix: &str) -> Vec<Run<'a>> {
    (0..RUNS)
        .map(|number| daemon.start(&format!("{prefix}-{number}"), "listener", ()))
        .collect()
}

fn a_cluster_is_upgraded_and_rolled_back_under_load(rig: &Rig) {
    let daemons = old_and_new(rig);
    let [old, new] = &daemons;
    Bank::survives(rig, &daemons, || {
        for (leaver, heir) in [(old, new), (new, old)] {
            leaver.kill();
            heir.await_shares(&[4]);
            leaver.restart();
            share_evenly(&daemons);

            leaver.terminate().success();
            heir.await_shares(&[4]);
            leaver.restart();
            share_evenly(&daemons);
        }
    });

    new.terminate().success();
    old.terminate().success();
    rig.cli(&["verify"]).binary(&old_binary()).succeeds();
    rig.cli(&["verify"]).succeeds();
}

fn either_release_serves_the_runs_of_the_other(rig: &Rig) {
    let [old, new] = &old_and_new(rig);
    for (name, starter, reader) in [("old", old, new), ("new", new, old)] {
        for started in start_listeners(starter, name) {
            let run = reader.run(&started.id);
            run.waits_for("receive");
            run.send("go", name);
            assert_eq!(started.output(), name);
            assert_eq!(
                run.get("/history").ok()["events"],
                started.get("/history").ok()["events"]
            );
        }

        let parent = starter.start(&format!("{name}-family"), "family", ());
        parent.waits_for("receive");
        reader.run(&parent.id).post("/cancel").ok();
        parent.stops_as("CANCELED");
    }

    for daemon in [old, new] {
        assert_eq!(daemon.list("SUCCESSFUL").len(), 2 * RUNS);
    }

    // Each release's command line reaches the other's daemon.
    let old_cli = rig.bare_cli(&[]).binary(&old_binary());
    for (cli, daemon) in [(old_cli, new), (rig.bare_cli(&[]), old)] {
        let url = daemon.url().unwrap();
        let cli = cli.args(&["--server", &url]);
        let shown = cli.clone().args(&["show", "old-0", "--json"]).json();
        assert_eq!(shown["output"], "old");
        cli.clone()
            .args(&["run", "sleeper", "--input", "0.01"])
            .succeeds();
        cli.args(&["verify"]).succeeds();
    }
}

fn a_new_feature_waits_until_the_old_daemon_has_gone(rig: &Rig) {
    let [old, new] = &old_and_new(rig);
    let options = json!({"workflow": "listener", "retry_final": false});
    let runs: Vec<Run> = (0..RUNS)
        .map(|number| new.run(&format!("run-{number}")))
        .collect();
    for run in &runs {
        let refusal = run.put(options.clone()).send().expect(409);
        assert_mentions(refusal.text, &["retry_final", "upgrade every daemon"]);
    }
    assert_eq!(old.list("").len(), 0);

    old.terminate().success();
    new.await_shares(&[4]);
    for run in &runs {
        wait_until(
            "the old daemon to be forgotten",
            || run.put(options.clone()).send().status,
            |&status| status != 409,
        );
        run.waits_for("receive");
    }
}

fn a_quoted_idempotency_key_finds_its_run_as_daemons_come_and_go(rig: &Rig) {
    let daemons = old_and_new(rig);
    let [old, new] = &daemons;
    let start = |daemon: &Daemon, key| {
        let request = daemon.post("/v1/runs").header("Idempotency-Key", key);
        request.json(json!({"workflow": "listener"})).ok()["id"].clone()
    };
    let before = start(new, "\"before\"");
    assert_eq!(start(old, "\"before\""), before);

    old.terminate().success();
    new.await_shares(&[4]);
    assert_eq!(start(new, "\"before\""), before);
    let after = start(new, "\"after\"");

    old.restart();
    share_evenly(&daemons);
    assert_eq!(start(new, "\"after\""), after);
}
