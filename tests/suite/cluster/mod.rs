//! Several daemons on one store.

mod faults;
mod probes;
mod sharing;

use reprise_tests::{Daemon, Rig, guest};

/// Three daemons that share eight partitions, with the test guest deployed.
fn trio(rig: &Rig) -> [Daemon; 3] {
    let flags = ["--partitions", "8"];
    let daemons = [
        rig.serve_with(&guest::v1(), &flags),
        rig.daemon(&flags),
        rig.daemon(&flags),
    ];
    spread_evenly(&daemons);
    daemons
}

fn spread_evenly(daemons: &[Daemon; 3]) {
    for daemon in daemons.iter() {
        daemon.await_shares(&[2, 3, 3]);
    }
}
