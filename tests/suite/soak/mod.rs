//! Three daemons and three native workers on MinIO, under load and random faults.
//!
//! In the suite, each kind of fault comes once. `cargo xtask soak` sets `REPRISE_SOAK_MINUTES` and
//! `REPRISE_SOAK_SEED`, and the faults then go on for that long.

mod audit;
mod cluster;
mod ledger;
mod load;
mod schedule;
mod summary;

use std::env;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use reprise_tests::{Bucket, Proxy, Rig};

use self::cluster::Cluster;
use self::load::Load;
use self::schedule::Schedule;
use self::summary::{Outage, Summary};

/// With the setting of `deploy/compose.yaml`.
static MINIO: LazyLock<Bucket> =
    LazyLock::new(|| Bucket::on_minio_with(&[("MINIO_IDLE_TIMEOUT", "5s")]));

/// With this seed, requests stall while MinIO is up, so that many of them do.
const DEFAULT_SEED: u64 = 1;

#[test]
fn every_accepted_write_takes_effect_once() {
    let seed = setting("REPRISE_SOAK_SEED", DEFAULT_SEED);
    let length = Duration::from_mins(setting("REPRISE_SOAK_MINUTES", 0));
    eprintln!("soaking with --seed {seed}");

    let rig = Rig::in_bucket(&MINIO);
    let proxy = Proxy::start(&MINIO.endpoint());
    let daemons = cluster::start_daemons(&rig, &proxy);
    let mut cluster = Cluster::new(&rig, &MINIO, &proxy, &daemons);
    let mut schedule = Schedule::new(seed);
    let mut outages = Vec::new();

    let began = Instant::now();
    let clients = Load::run(&daemons, |load| {
        while !schedule.has_used_every_kind() || began.elapsed() < length {
            let episode = schedule.next_episode();
            eprintln!("{:>5} s: {episode}", began.elapsed().as_secs());
            cluster.go_through(&episode);
            let length = load.await_service();
            eprintln!("         a write waited {length:.1?}");
            outages.push(Outage { episode, length });
        }
    });
    let elapsed = began.elapsed();

    let findings = audit::audit(&rig, &daemons[0], &clients);
    let peak_mebibytes = cluster.stop();
    let verified = rig.cli(&["verify"]).succeeds();
    let summary = Summary {
        seed,
        elapsed,
        clients,
        outages,
        stalled_requests: proxy.faults(),
        findings,
        peak_mebibytes,
        verified,
    };
    eprintln!("\n{summary}");
}

fn setting(name: &str, default: u64) -> u64 {
    let Ok(text) = env::var(name) else {
        return default;
    };
    text.parse()
        .unwrap_or_else(|_| panic!("{name} must be a whole number, not `{text}`"))
}
