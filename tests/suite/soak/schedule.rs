//! Which faults come when. The seed alone decides that, so a longer run begins as a shorter one.

use std::fmt;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

/// The number of daemons, of workers, and of the faults that may overlap.
pub const NODES: usize = 3;

/// In the order in which overlapping faults end, because a process needs the bucket to start, and
/// a worker needs a daemon to stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    KillMinio,
    StallRequests,
    FreezeDaemon,
    KillDaemon,
    TerminateDaemon,
    FreezeWorker,
    KillWorker,
    TerminateWorker,
}

impl Kind {
    pub const ALL: [Self; 8] = [
        Self::KillMinio,
        Self::StallRequests,
        Self::FreezeDaemon,
        Self::KillDaemon,
        Self::TerminateDaemon,
        Self::FreezeWorker,
        Self::KillWorker,
        Self::TerminateWorker,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::KillMinio => "SIGKILL to MinIO",
            Self::StallRequests => "stalled requests",
            Self::FreezeDaemon => "SIGSTOP to a daemon",
            Self::KillDaemon => "SIGKILL to a daemon",
            Self::TerminateDaemon => "SIGTERM to a daemon",
            Self::FreezeWorker => "SIGSTOP to a worker",
            Self::KillWorker => "SIGKILL to a worker",
            Self::TerminateWorker => "SIGTERM to a worker",
        }
    }

    pub fn hits_the_bucket(self) -> bool {
        matches!(self, Self::KillMinio | Self::StallRequests)
    }
}

#[derive(Clone, Copy)]
pub struct Fault {
    pub kind: Kind,
    /// Which daemon or worker it hits. No two faults of an episode have the same.
    pub node: usize,
    /// The time since the fault before it began.
    pub delay: Duration,
}

/// Faults that overlap. The cluster recovers before the next episode.
pub struct Episode {
    pub faults: Vec<Fault>,
    /// How long the faults last once all have begun.
    pub length: Duration,
    /// Chooses the requests that stall.
    pub seed: u64,
}

impl fmt::Display for Episode {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let names: Vec<_> = self.faults.iter().map(|fault| fault.kind.name()).collect();
        write!(out, "{} for {:.1?}", names.join(" and "), self.length)
    }
}

/// Goes through all kinds in a random order, again and again.
pub struct Schedule {
    random: StdRng,
    /// The kinds that are left in this pass.
    remaining: Vec<Kind>,
    finished_passes: usize,
}

impl Schedule {
    pub fn new(seed: u64) -> Self {
        Self {
            random: StdRng::seed_from_u64(seed),
            remaining: Vec::new(),
            finished_passes: 0,
        }
    }

    pub fn has_used_every_kind(&self) -> bool {
        self.finished_passes > 0
    }

    pub fn next_episode(&mut self) -> Episode {
        if self.remaining.is_empty() {
            self.remaining = Kind::ALL.into();
            self.remaining.shuffle(&mut self.random);
        }
        // The first pass is all that a short run does. So it overlaps as many faults as it can,
        // and they last just longer than a lease.
        let mut count = NODES;
        let mut length = Duration::from_secs(6);
        if self.has_used_every_kind() {
            count = [1, 1, 1, 2, 2, NODES][self.random.random_range(0..6)];
            length = Duration::from_millis(self.random.random_range(200..12_000));
        }

        let first_node = self.random.random_range(0..NODES);
        let mut faults = Vec::new();
        while faults.len() < count
            && let Some(kind) = self.remaining.pop()
        {
            faults.push(Fault {
                kind,
                node: (first_node + faults.len()) % NODES,
                delay: length.mul_f64(self.random.random_range(0.0..0.2)),
            });
        }
        if self.remaining.is_empty() {
            self.finished_passes += 1;
        }
        Episode {
            faults,
            length,
            seed: self.random.random(),
        }
    }
}
