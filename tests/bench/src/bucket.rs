//! The requests that a daemon sends to S3.

use std::sync::LazyLock;
use std::time::Duration;

use anyhow::{Context, Result};
use reprise_tests::{Bucket, guest};
use serde_json::json;

use crate::daemon::Daemon;
use crate::meter::{Meter, Requests};
use crate::process::median_ms;
use crate::{Options, verdict};

pub static BUCKET: LazyLock<Bucket> = LazyLock::new(Bucket::on_seaweedfs);

pub const ENDPOINT: &str = "AWS_ENDPOINT_URL";

pub fn requests(options: &Options) -> Result<()> {
    for delay in [0, 50] {
        let mut variables = BUCKET.variables.clone();
        let (_, endpoint) = variables
            .iter_mut()
            .find(|(name, _)| name == ENDPOINT)
            .context("no endpoint")?;
        let meter = Meter::before(endpoint, Duration::from_millis(delay))?;
        endpoint.clone_from(&meter.endpoint);
        let store = format!("s3://{}/bench-{}-{delay}", BUCKET.name, std::process::id());
        let daemon = Daemon::serve_on(options, &guest::example("rust"), &store, &variables)?;
        if delay == 0 {
            meter.take();
            std::thread::sleep(Duration::from_secs(20));
            println!("idle, each second: {}", per(meter.take(), 20.0));
        } else {
            eager(&daemon)?;
        }
        for clients in [1, 1024] {
            meter.take();
            let load = daemon.chain().measure(clients, options.seconds)?;
            let requests = meter.take();
            let rate = load.rate;
            let median = load.median_ms;
            let each = per(requests, load.requests);
            println!(
                "S3 +{delay} ms, {clients} clients: {rate:.0} runs/s, median {median:.0} ms; each \
                 run: {each}"
            );
            if clients > 1 {
                verdict(
                    &format!("PUTs for each run, with {delay} ms added"),
                    requests.puts / load.requests,
                    ..=0.05,
                );
            }
        }
    }
    Ok(())
}

pub fn per(Requests { puts, lists, gets }: Requests, count: f64) -> String {
    format!(
        "{:.4} PUT, {:.4} LIST, {:.4} GET",
        puts / count,
        lists / count,
        gets / count
    )
}

fn eager(daemon: &Daemon) -> Result<()> {
    let time = |workflow, steps| {
        median_ms(
            5,
            || {},
            || daemon.run(workflow, &json!(steps), &json!(steps)),
        )
    };
    // A run with no steps is one commit.
    let round_trip = time("chain", 0)?;
    let plain = time("chain", 10)?;
    let eager = time("eager_chain", 10)?;
    println!(
        "one commit {round_trip:.0} ms, ten steps {plain:.0} ms, ten eager steps {eager:.0} ms"
    );
    verdict(
        "round trips for ten eager steps",
        eager / round_trip,
        ..=3.0,
    );
    Ok(())
}
