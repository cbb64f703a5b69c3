//! The processes under test, and how each fault begins and ends.

use std::array;
use std::thread::sleep;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use reprise_tests::{Bucket, Daemon, Process, Proxy, Rig, free_ports, guest, wait_until};
use rustix::process::Signal;

use super::schedule::{Episode, Fault, Kind, NODES};
use crate::native::guest::FIRST;

/// The share of the daemons' requests to the bucket that stall during that fault.
const STALLED_SHARE: f64 = 0.1;

/// Starts the daemons, which reach the bucket through `proxy`, and deploys the load's workflows.
pub fn start_daemons(rig: &Rig, proxy: &Proxy) -> [Daemon; NODES] {
    // One daemon comes back at a new address after each restart, and the others at their old ones.
    let mut ports = free_ports(NODES - 1);
    ports.push(0);
    let launch = |node: usize| {
        let address = format!("127.0.0.1:{}", ports[node]);
        let serve = rig
            .cli(&["serve", "--listen", &address, "--partitions", "6"])
            .env("AWS_ENDPOINT_URL", &proxy.url());
        let daemon = Daemon::launch(serve, rig.files.clone());
        // The other daemons then find the compiled components in the cache.
        if node == 0 {
            daemon.deploy(&guest::v1());
            daemon.deploy(&FIRST.component);
        }
        daemon
    };
    let daemons: [Daemon; NODES] = array::from_fn(launch);
    daemons[0].await_shares(&[2; NODES]);
    daemons
}

pub struct Cluster<'a> {
    rig: &'a Rig,
    minio: &'a Bucket,
    proxy: &'a Proxy,
    daemons: &'a [Daemon; NODES],
    workers: [Process; NODES],
    /// How many requests had stalled before this episode.
    earlier_stalls: usize,
    peak_mebibytes: u64,
}

impl<'a> Cluster<'a> {
    /// Starts the workers.
    pub fn new(
        rig: &'a Rig,
        minio: &'a Bucket,
        proxy: &'a Proxy,
        daemons: &'a [Daemon; NODES],
    ) -> Self {
        Self {
            rig,
            minio,
            proxy,
            daemons,
            workers: array::from_fn(|_| FIRST.worker(rig, &[])),
            earlier_stalls: 0,
            peak_mebibytes: 0,
        }
    }

    /// Begins the episode's faults, ends them, and waits until every daemon is healthy.
    pub fn go_through(&mut self, episode: &Episode) {
        for &fault in &episode.faults {
            sleep(fault.delay);
            self.begin(fault, episode);
        }
        sleep(episode.length);
        let mut faults = episode.faults.clone();
        faults.sort_by_key(|fault| fault.kind);
        for fault in faults {
            self.end(fault, episode);
        }
        for daemon in self.daemons {
            daemon.get("/healthz").send().expect(200);
        }
        for worker in &mut self.workers {
            worker.assert_running();
        }
    }

    fn begin(&mut self, fault: Fault, episode: &Episode) {
        let daemon = &self.daemons[fault.node];
        let worker = &mut self.workers[fault.node];
        self.peak_mebibytes = self.peak_mebibytes.max(daemon.peak_mebibytes());
        match fault.kind {
            Kind::KillMinio => self.minio.kill(),
            Kind::StallRequests => {
                self.earlier_stalls = self.proxy.faults();
                let mut random = StdRng::seed_from_u64(episode.seed);
                self.proxy.set_rule(move |_| choose_stall(&mut random));
            }
            Kind::FreezeDaemon => daemon.freeze(),
            Kind::KillDaemon => daemon.kill(),
            Kind::TerminateDaemon => daemon.retire(),
            Kind::FreezeWorker => worker.signal(Signal::STOP),
            Kind::KillWorker => worker.signal(Signal::KILL),
            Kind::TerminateWorker => worker.signal(Signal::TERM),
        }
    }

    fn end(&mut self, fault: Fault, episode: &Episode) {
        let daemon = &self.daemons[fault.node];
        match fault.kind {
            Kind::KillMinio => self.minio.restart(),
            Kind::StallRequests => {
                let stalls = || self.proxy.faults() - self.earlier_stalls;
                wait_until("a request to stall", stalls, |&stalls| stalls > 0);
                self.proxy.set_rule(|_| None);
            }
            Kind::FreezeDaemon => daemon.thaw(),
            Kind::KillDaemon => daemon.spawn(),
            Kind::TerminateDaemon => {
                // `await_exit` alone would block the clients while it waits.
                wait_until("a daemon to stop", || daemon.has_exited(), |&done| done);
                let output = daemon.await_exit();
                // Without its bucket, a daemon may report that it could not stop cleanly.
                let mut kinds = episode.faults.iter().map(|fault| fault.kind);
                let is_excused =
                    kinds.any(Kind::hits_the_bucket) && output.status.code() == Some(1);
                if !is_excused {
                    output.success();
                }
                daemon.spawn();
            }
            Kind::FreezeWorker => self.workers[fault.node].signal(Signal::CONT),
            Kind::KillWorker => self.replace_worker(fault.node),
            Kind::TerminateWorker => {
                self.workers[fault.node].wait().success();
                self.replace_worker(fault.node);
            }
        }
    }

    fn replace_worker(&mut self, node: usize) {
        assert_no_panic(&self.workers[node]);
        self.workers[node] = FIRST.worker(self.rig, &[]);
    }

    /// Stops the workers and daemons, which must exit cleanly. Returns the most memory that any
    /// daemon has had, in MiB.
    pub fn stop(&mut self) -> u64 {
        for worker in &mut self.workers {
            worker.signal(Signal::TERM);
        }
        for worker in &mut self.workers {
            worker.wait().success();
            assert_no_panic(worker);
        }
        for daemon in self.daemons {
            self.peak_mebibytes = self.peak_mebibytes.max(daemon.peak_mebibytes());
            daemon.retire();
        }
        for daemon in self.daemons {
            daemon.await_exit().success();
            assert!(!daemon.log().contains(PANIC), "a daemon panicked");
        }
        self.peak_mebibytes
    }
}

const PANIC: &str = " panicked at ";

fn assert_no_panic(worker: &Process) {
    assert!(!worker.stderr().contains(PANIC), "a worker panicked");
}

fn choose_stall(random: &mut StdRng) -> Option<reprise_tests::Fault> {
    use reprise_tests::Fault::{Delay, LoseRequest, LoseResponse, StopMidBody};

    if !random.random_bool(STALLED_SHARE) {
        return None;
    }
    Some(match random.random_range(0..4) {
        0 => LoseRequest,
        1 => LoseResponse,
        2 => StopMidBody,
        // A long delay makes a request arrive after its own repeat.
        _ => Delay(Duration::from_millis(random.random_range(500..8_000))),
    })
}
