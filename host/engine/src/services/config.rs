//! The engine's settings.

use std::time::Duration;

use reprise_core::Limits;

#[derive(Clone, Debug)]
pub struct Config {
    pub limits: Limits,
    /// On a bucket, how long a silent daemon keeps its partitions.
    pub lease: Duration,
    /// How long running steps get to finish when the engine stops, or gives a partition to a peer.
    pub drain_timeout: Duration,
    /// How many instances the sandbox has.
    pub instances: u32,
    /// How much memory the committed runs that are kept for readers may take.
    pub read_cache_bytes: usize,
    /// The engine serves a single CLI command. It drives only the runs that somebody waits for, and
    /// stops when a real daemon starts.
    pub temporary: bool,
    /// Drops every instance at every wait, to prove that workflow code replays.
    pub replay_every_turn: bool,
    /// How long a native step waits for a worker of its own build before it goes to the current
    /// build.
    pub worker_grace: Duration,
    /// Native steps go to workers. A test host turns this off, because its programs mock or run
    /// those steps.
    pub uses_workers: bool,
    /// How callback URLs and the URLs of webhooks begin. It does not end in a slash.
    pub public_url: Option<String>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            limits: Limits::default(),
            lease: Duration::from_secs(5),
            drain_timeout: Duration::from_secs(30),
            instances: 2048,
            read_cache_bytes: 256 << 20,
            temporary: false,
            replay_every_turn: false,
            worker_grace: Duration::from_secs(10),
            uses_workers: true,
            public_url: None,
        }
    }
}

impl Config {
    /// How many hosted steps one run, or one hosted queue, may run at once.
    pub(crate) fn max_steps_per_run(&self) -> usize {
        (self.instances as usize / 8).max(1)
    }
}
