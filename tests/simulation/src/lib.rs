//! Runs the real engine, store and SlateDB through crashes, pauses and storage faults, on a virtual
//! clock.
//!
//! Each daemon has a tokio runtime of its own, and all are stepped in turn on one thread. So a
//! crash drops every task of a daemon, a pause stops them all, and a seed repeats its run. Clients
//! check the guarantees as they go.

mod chaos;
mod client;
mod guest;
mod hook_workflows;
mod keyed_workflows;
mod machine;
mod scenarios;
mod storage;
mod stream_workflows;
mod tree_workflows;
mod workflows;
mod world;

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::catch_unwind;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures::FutureExt;
use parking_lot::Mutex;
use tokio::runtime::UnhandledPanic;

use crate::chaos::Chaos;
use crate::machine::{Machine, runtime};
use crate::world::World;

const TICK: Duration = Duration::from_millis(10);
/// Faults are injected for this long. After that, all scenarios must finish.
const FAULT_PERIOD: Duration = Duration::from_secs(20);
const MAX_DURATION: Duration = Duration::from_secs(110);

/// What happened under one seed, or under several.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report {
    /// A hash of every storage request and client reply, with its time.
    pub trace: u64,
    /// How often each kind of fault and scenario came.
    pub counts: BTreeMap<&'static str, u64>,
}

/// Panics if a guarantee is broken.
pub fn simulate(seed: u64) -> Report {
    let outside = runtime(seed, UnhandledPanic::Ignore);
    let world = World::new(seed, outside.handle().clone());
    let mut machines: Vec<Machine> = (0..world.random(1..4))
        .map(|_| Machine::boot(&world))
        .collect();
    let mut chaos = Chaos::new(&world);
    let mut scenarios = outside.spawn(scenarios::play(world.clone()));
    while !scenarios.is_finished() {
        assert!(
            world.elapsed() < MAX_DURATION,
            "no progress; still open: {:?}",
            world.open_scenarios.lock()
        );
        chaos.inject_faults(&mut machines);
        for machine in &mut machines {
            machine.step();
        }
        outside.block_on(async { tokio::time::sleep(TICK).await });
        world.advance(TICK);
    }
    if let Some(Err(error)) = (&mut scenarios).now_or_never() {
        std::panic::resume_unwind(error.into_panic());
    }
    drop(machines);
    world.report.lock().clone()
}

/// Runs seeds on all cores. Returns the counts of those that passed, and the seeds that failed.
pub fn simulate_all(seeds: Range<u64>) -> (Report, Vec<u64>) {
    let next = AtomicU64::new(seeds.start);
    let results = Mutex::new((Report::default(), Vec::new()));
    let work = || {
        for seed in std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|&seed| seed < seeds.end)
        {
            let outcome = catch_unwind(|| simulate(seed));
            let (total, failed) = &mut *results.lock();
            match outcome {
                Ok(report) => {
                    for (what, count) in report.counts {
                        *total.counts.entry(what).or_default() += count;
                    }
                }
                Err(_) => {
                    eprintln!(
                        "seed {seed} failed; repeat it with `cargo xtask simulate --first {seed} \
                         --seeds 1`\n"
                    );
                    failed.push(seed);
                }
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(work);
        }
    });
    results.into_inner()
}
