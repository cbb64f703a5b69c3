//! Rate and latency on a folder.

use std::process::Command;

use anyhow::{Result, ensure};
use reprise_tests::guest;
use serde_json::json;

use crate::daemon::Daemon;
use crate::load::Load;
use crate::peers::{RESTATE_CHAIN, Restate};
use crate::process::{median_ms, output, scratch};
use crate::{Options, verdict};

/// The median latency with one client, and the best rate with more.
fn measure(name: &str, load: &Load<'_>, seconds: u64) -> Result<(f64, f64)> {
    load.measure(8, 5)?;
    let mut figures = Vec::new();
    for clients in [1, 64, 256, 1024] {
        let measured = load.measure(
            clients,
            if clients == 1 {
                seconds.div_ceil(2)
            } else {
                seconds
            },
        )?;
        println!(
            "{name:<8} {clients:>4} clients {:>6.0} runs/s, median {:>7.2} ms",
            measured.rate, measured.median_ms
        );
        figures.push(measured);
    }
    Ok((
        figures[0].median_ms,
        figures[1..]
            .iter()
            .map(|measured| measured.rate)
            .fold(0.0, f64::max),
    ))
}

pub fn beside_restate(options: &Options) -> Result<()> {
    let restate = Restate::start(options)?;
    let (their_latency, their_rate) = measure("restate", &RESTATE_CHAIN, options.seconds)?;
    let their_memory = restate.server.peak_mib()?;
    println!("restate  peak {their_memory:.0} MiB");
    drop(restate);
    for language in ["rust", "go", "js", "python"] {
        let daemon = Daemon::serve(options, &guest::example(language))?;
        let (latency, rate) = measure(language, &daemon.chain(), options.seconds)?;
        let memory = daemon.server.peak_mib()?;
        println!("{language:<8} peak {memory:.0} MiB");
        verdict(
            &format!("best rate over Restate's, {language}"),
            rate / their_rate,
            if language == "rust" { 5.0.. } else { 1.0.. },
        );
        if language == "rust" {
            verdict(
                "median latency over Restate's",
                latency / their_latency,
                ..=0.6,
            );
            verdict("peak memory over Restate's", memory / their_memory, ..=1.0);
        }
    }
    Ok(())
}

pub fn latency(options: &Options) -> Result<()> {
    let example = guest::example("rust");
    let daemon = Daemon::serve(options, &example)?;
    daemon.request(reqwest::Method::POST, "/v1/components?upload_only=true", std::fs::read(guest::v1())?).and_then(
        |spinner| {
            daemon.chain().measure(1, 1)?;
            let alone = daemon.chain().measure(1, 4)?.median_ms;
            let start = json!({"workflow": "rogue", "input": "spin", "version": spinner["digest"], "delay": 0.1});
            daemon.request(reqwest::Method::PUT, "/v1/runs/spinner", start.to_string())?;
            let beside = daemon.chain().measure(1, 4)?.median_ms;
            ensure!(daemon.get("/v1/runs/spinner")?["failure"].is_null(), "the guest did not spin all the while");
            println!("median {alone:.2} ms alone, {beside:.2} ms beside a guest that spins");
            verdict("latency beside a guest that spins, over that alone", beside / alone, ..=3.0);
            Ok(())
        },
    )?;
    drop(daemon);

    let folder = scratch()?;
    let mut run = Command::new(&options.binary);
    run.args(["run", &example, "chain", "--input", "3"])
        .current_dir(&folder)
        .env("REPRISE_CACHE", options.peers.join("compiled"));
    let once = || {
        ensure!(
            output(&mut run)?.trim() == "3",
            "`reprise run` printed something else"
        );
        Ok(())
    };
    verdict(
        "`reprise run` with no daemon, in ms",
        median_ms(21, || {}, once)?,
        ..=150.0,
    );
    Ok(())
}
