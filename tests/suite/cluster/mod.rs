//! Several daemons on one store.

mod bank;
mod faults;
mod sharing;

use reprise_tests::{Daemon, Rig, Value, guest, items, wait_until};

/// Three daemons that share eight partitions, with the test guest deployed.
fn trio(rig: &Rig) -> [Daemon; 3] {
    let flags = ["--partitions", "8"];
    let daemons = [rig.serve_with(&guest::v1(), &flags), rig.daemon(&flags), rig.daemon(&flags)];
    spread_evenly(&daemons);
    daemons
}

/// How many partitions each live daemon serves, fewest first, as this one sees it.
fn shares(daemon: &Daemon) -> Vec<usize> {
    let cluster = daemon.get("/v1/cluster").ok();
    let served = |by: &Value| items(&cluster["partitions"]).iter().filter(|lease| lease["daemon"] == by["id"]).count();
    let mut shares: Vec<usize> = items(&cluster["daemons"]).iter().map(served).collect();
    shares.sort_unstable();
    shares
}

fn spread_evenly(daemons: &[Daemon; 3]) {
    wait_until(
        "an even spread",
        || daemons.each_ref().map(shares),
        |views| views.iter().all(|view| view == &[2, 3, 3]),
    );
}
