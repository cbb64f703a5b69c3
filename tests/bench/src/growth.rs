//! How costs grow with the size of a run, and with the number of runs.

use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, ensure};
use reprise_tests::guest;
use reqwest::Method;
use serde_json::{Value, json};

use crate::daemon::Daemon;
use crate::load::Load;
use crate::process::median_ms;
use crate::{Options, verdict};

/// A workflow's input and output, for a size.
type Case = fn(u64) -> (Value, Value);

pub fn size(options: &Options) -> Result<()> {
    let daemon = Daemon::serve(options, &guest::example("rust"))?;
    let cases: [(&str, u64, Case); 3] = [
        ("echo", 50 << 20, |bytes| {
            (
                json!("x".repeat(bytes as usize)),
                json!("x".repeat(bytes as usize)),
            )
        }),
        ("fanout", 10_000, |n| {
            (
                json!(n),
                json!((0..n).map(|number| number * number).sum::<u64>()),
            )
        }),
        ("chain", 100_000, |n| (json!(n), json!(n))),
    ];
    for (workflow, size, case) in cases {
        let time = |(input, output), times| {
            median_ms(times, || {}, || daemon.run(workflow, &input, &output))
        };
        let times = if workflow == "chain" { 1 } else { 3 };
        let tenth = time(case(size / 10), times)?;
        let whole = time(case(size), times)?;
        println!(
            "{workflow} of {size}: {whole:.0} ms; of a tenth: {tenth:.0} ms; peak {:.0} MiB",
            daemon.server.peak_mib()?
        );
        verdict(
            &format!("time for `{workflow}` over that for a tenth"),
            whole / tenth,
            ..=15.0,
        );
    }

    let wake = |id: &str, transitions| {
        daemon.start(id, "tally", Value::Null)?;
        let path = format!("/v1/runs/{id}/channels/in");
        Load {
            base: &daemon.base,
            method: "POST",
            path: &path,
            body: "1",
            expected: "RUNNING",
        }
        .repeat(64.min(transitions), transitions)?;
        // An idle run leaves memory after a second.
        median_ms(
            9,
            || sleep(Duration::from_millis(1200)),
            || daemon.request(Method::POST, &path, "1").map(drop),
        )
    };
    let old = wake("old", 100_000)?;
    let young = wake("young", 10)?;
    println!("waking a run: {young:.2} ms after 10 transitions, {old:.2} ms after 100,000");
    verdict("waking an old run, over a young one", old / young, ..=2.0);
    Ok(())
}

pub fn sleepers(options: &Options) -> Result<()> {
    let daemon = Daemon::serve(options, &guest::example("rust"))?;
    let body = r#"{"workflow":"nap","input":86400}"#;
    Load {
        base: &daemon.base,
        method: "PUT",
        path: "/v1/runs/%s",
        body,
        expected: "RUNNING",
    }
    .repeat(256, options.runs)?;
    let began = Instant::now();
    let quiet = Duration::from_secs(20);
    let partitions = daemon.folder.path().join("store/partitions");
    while last_write(&partitions)?.elapsed()? < quiet {
        ensure!(
            began.elapsed() < Duration::from_secs(600),
            "the store was still written after ten minutes"
        );
        sleep(Duration::from_secs(1));
    }
    let running = &daemon.get("/v1/counts")?["statuses"]["RUNNING"];
    let settled = began.elapsed().saturating_sub(quiet);
    let peak = daemon.server.peak_mib()?;
    println!(
        "{running} runs sleep; writes ended {settled:.0?} after the last start, for {quiet:?}; \
         peak {peak:.0} MiB"
    );
    verdict(
        "MiB with sleeping runs",
        daemon.server.resident_mib()?,
        ..=512.0,
    );
    Ok(())
}

fn last_write(folder: &Path) -> Result<SystemTime> {
    let mut last = SystemTime::UNIX_EPOCH;
    for entry in std::fs::read_dir(folder)?.flatten() {
        // Garbage collection may have removed it since.
        let Ok(metadata) = entry.metadata() else {
            continue;
        };
        last = last.max(if metadata.is_dir() {
            last_write(&entry.path())?
        } else {
            metadata.modified()?
        });
    }
    Ok(last)
}

pub fn steady(options: &Options) -> Result<()> {
    let mut daemon = Daemon::serve(options, &guest::example("rust"))?;
    let first_pages = |daemon: &Daemon| {
        let time = |status| {
            median_ms(
                101,
                || {},
                || daemon.get(&format!("/v1/runs?status={status}")).map(drop),
            )
        };
        sleep(Duration::from_secs(2));
        let full = time("SUCCESSFUL")?;
        let empty = time("RUNNING")?;
        let runs = &daemon.get("/v1/counts")?["total"];
        println!("first page with {runs} runs: {full:.2} ms, and {empty:.2} ms if empty");
        anyhow::Ok((full, empty))
    };
    daemon.chain().repeat(256, 10_000)?;
    let few = first_pages(&daemon)?;

    let mut minutes = Vec::new();
    for minute in 1..=options.minutes {
        let load = daemon.chain().measure(256, 60)?;
        let memory = daemon.server.resident_mib()?;
        println!(
            "minute {minute:>2}: {:.0} runs/s, {memory:.0} MiB",
            load.rate
        );
        minutes.push(load);
    }
    if let Some((first, last)) = minutes.first().zip(minutes.last()) {
        verdict(
            "the last minute's rate over the first's",
            last.rate / first.rate,
            0.8..,
        );
    }
    let lacking = options
        .runs
        .saturating_sub(minutes.iter().map(|load| load.requests as u64).sum());
    daemon.chain().repeat(256, lacking.max(1000))?;
    let many = first_pages(&daemon)?;
    verdict(
        "a first page, over that with 10,000 runs",
        many.0 / few.0,
        ..=2.0,
    );
    verdict(
        "an empty first page, over that with 10,000 runs",
        many.1 / few.1,
        ..=2.0,
    );

    let mut slowest = Duration::ZERO;
    for _ in 0..3 {
        daemon.chain().measure(64, 2)?;
        let began = Instant::now();
        daemon.crash_and_restart()?;
        daemon.run("chain", &json!(3), &json!(3))?;
        slowest = slowest.max(began.elapsed());
    }
    verdict(
        "seconds from kill -9 to a finished run, the slowest of three",
        slowest.as_secs_f64(),
        ..=2.0,
    );
    Ok(())
}
