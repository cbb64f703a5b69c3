//! The requests behind the cost table in docs/deployment.md.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use reprise_tests::{Daemon, Rig, guest, json};

use crate::Options;
use crate::bucket::{BUCKET, ENDPOINT, per};
use crate::meter::Meter;

/// About what a PUT takes on AWS.
const DELAY: Duration = Duration::from_millis(50);
/// Long enough to hold the slowest round of polls, which is the garbage collector's.
const IDLE: Duration = Duration::from_secs(120);

/// Returns a meter, and the daemons behind it.
fn cluster(rig: &Rig, daemons: usize, flags: &[&str]) -> Result<(Meter, Vec<Daemon>)> {
    let (_, endpoint) = BUCKET
        .variables
        .iter()
        .find(|(name, _)| name == ENDPOINT)
        .context("no endpoint")?;
    let meter = Meter::before(endpoint, DELAY)?;
    let serve = rig
        .cli(&["serve", "--listen", "127.0.0.1:0"])
        .args(flags)
        .env(ENDPOINT, &meter.endpoint);
    let daemons: Vec<_> = (0..daemons)
        .map(|_| Daemon::launch(serve.clone(), rig.files.clone()))
        .collect();
    daemons[0].deploy(&guest::example("rust"));
    Ok((meter, daemons))
}

pub fn requests(options: &Options) -> Result<()> {
    let shapes: [(usize, &[&str]); 4] = [
        (1, &[]),
        (1, &["--lease", "60s"]),
        (2, &[]),
        (3, &["--partitions", "8"]),
    ];
    let rigs = shapes.map(|_| Rig::in_bucket(&BUCKET));
    let clusters = shapes
        .iter()
        .zip(&rigs)
        .map(|((daemons, flags), rig)| cluster(rig, *daemons, flags));
    let clusters = clusters.collect::<Result<Vec<_>>>()?;
    // Wait for the daemons to share the partitions.
    std::thread::sleep(Duration::from_secs(15));
    for (meter, _) in &clusters {
        meter.take();
    }
    std::thread::sleep(IDLE);
    for ((daemons, flags), (meter, _)) in shapes.iter().zip(&clusters) {
        println!(
            "{daemons} idle daemons {flags:?}, each second: {}",
            per(meter.take(), IDLE.as_secs_f64())
        );
    }

    let (meter, daemons) = &clusters[0];
    for clients in [1, 16, 128] {
        meter.take();
        let began = Instant::now();
        let start = daemons[0]
            .post("/v1/runs")
            .json(json!({"workflow": "chain", "input": 3}))
            .waiting();
        let client = || {
            let turns = (0..).take_while(|_| began.elapsed().as_secs() < options.seconds);
            turns
                .map(|_| assert_eq!(start.clone().ok()["output"], 3))
                .count()
        };
        let runs = std::thread::scope(|scope| {
            let clients: Vec<_> = (0..clients).map(|_| scope.spawn(client)).collect();
            clients
                .into_iter()
                .map(|client| client.join().expect("a run failed"))
                .sum::<usize>() as f64
        });
        let rate = runs / began.elapsed().as_secs_f64();
        println!(
            "{clients} clients, {rate:.0} runs/s; each run: {}",
            per(meter.take(), runs)
        );
    }
    Ok(())
}
