//! Daemons and buckets fail under load. With `--nocapture`, these print how long each recovery
//! took.

use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

use reprise_tests::{Bank, Bucket, Daemon, Rig, guest, json, on_each_store, wait_until};

use super::{spread_evenly, trio};

on_each_store!(a_standby_takes_over_the_one_partition);

/// A count needs an answer from every partition.
fn time_takeover(what: &str, heir: &Daemon, fault: impl FnOnce()) {
    let began = Instant::now();
    fault();
    heir.get("/v1/counts").ok();
    eprintln!(
        "all partitions answered {:.1?} after {what}",
        began.elapsed()
    );
}

fn a_standby_takes_over_the_one_partition(rig: &Rig) {
    let daemons = [rig.serve(&guest::v1()), rig.daemon(&[])];
    Bank::survives(rig, &daemons, || {
        for (owner, standby) in [(&daemons[0], &daemons[1]), (&daemons[1], &daemons[0])] {
            standby.await_shares(&[0, 1]);
            time_takeover(
                &format!("a kill, with a standby on {}", rig.store()),
                standby,
                || owner.kill(),
            );
            owner.restart();
        }
    });
}

#[test]
fn each_daemon_is_killed() {
    let rig = Rig::s3();
    let daemons = trio(&rig);
    Bank::survives(&rig, &daemons, || {
        for (victim, heir) in daemons.iter().zip(daemons.iter().cycle().skip(1)) {
            time_takeover("a kill", heir, || victim.kill());
            victim.restart();
            spread_evenly(&daemons);
        }
    });
}

#[test]
fn each_daemon_is_restarted_in_turn() {
    let rig = Rig::s3();
    let daemons = trio(&rig);
    Bank::survives(&rig, &daemons, || {
        for (leaver, heir) in daemons.iter().zip(daemons.iter().cycle().skip(1)) {
            time_takeover("a SIGTERM", heir, || drop(leaver.terminate().success()));
            leaver.restart();
            spread_evenly(&daemons);
        }
    });
}

#[test]
fn a_daemon_is_frozen_past_its_lease() {
    let rig = Rig::s3();
    let daemons = trio(&rig);
    let [sleeper, heir, _] = &daemons;
    let listeners: Vec<_> = (0..16)
        .map(|number| heir.start(&format!("listener-{number}"), "listener", ()))
        .collect();
    Bank::survives(&rig, &daemons, || {
        time_takeover("a freeze", heir, || sleeper.freeze());
        heir.await_shares(&[4, 4]);
        for listener in &listeners {
            listener.send("go", ());
            listener.output();
        }
        sleeper.thaw();
        assert_eq!(
            sleeper
                .get("/v1/counts")
                .query("query", "workflow = 'listener'")
                .ok()["statuses"]["SUCCESSFUL"],
            16
        );
        spread_evenly(&daemons);
    });
}

#[test]
fn the_bucket_stops_for_thirty_seconds() {
    static OWN_BUCKET: LazyLock<Bucket> = LazyLock::new(Bucket::on_minio);
    let rig = Rig::in_bucket(&OWN_BUCKET);
    let daemons = trio(&rig);
    Bank::survives(&rig, &daemons, || {
        OWN_BUCKET.freeze();
        let began = Instant::now();
        // Nothing can be written before the thaw, so a reply that waited for the bucket would never
        // come.
        for daemon in &daemons {
            let asked = Instant::now();
            let start = daemon
                .post("/v1/runs")
                .json(json!({"workflow": "listener"}));
            assert!(
                start
                    .send_once()
                    .unwrap()
                    .expect(503)
                    .headers
                    .contains_key("retry-after")
            );
            eprintln!("a start got 503 after {:.1?}", asked.elapsed());
            wait_until(
                "health to show it",
                || daemon.get("/healthz").send_once().unwrap().status,
                |&status| status == 503,
            );
        }
        thread::sleep(Duration::from_secs(30).saturating_sub(began.elapsed()));
        time_takeover("the bucket came back", &daemons[0], || OWN_BUCKET.thaw());
        spread_evenly(&daemons);
    });
    for daemon in &daemons {
        daemon.get("/healthz").send().expect(200);
        assert!(
            daemon.peak_mebibytes() < 512,
            "{} MiB",
            daemon.peak_mebibytes()
        );
    }
}
