//! The report of a soak test that has passed.

use std::fmt;
use std::time::Duration;

use super::audit::Findings;
use super::load::ClientLog;
use super::schedule::{Episode, Kind};

pub struct Outage {
    pub episode: Episode,
    /// The time without service: the longest that one write took to be accepted, with its repeats.
    pub length: Duration,
}

pub struct Summary {
    pub seed: u64,
    pub elapsed: Duration,
    pub clients: Vec<ClientLog>,
    pub outages: Vec<Outage>,
    pub stalled_requests: usize,
    pub findings: Findings,
    pub peak_mebibytes: u64,
    /// What `reprise verify` printed.
    pub verified: String,
}

impl Summary {
    fn total(&self, count: impl Fn(&ClientLog) -> usize) -> usize {
        self.clients.iter().map(count).sum()
    }

    fn write_faults(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(
            out,
            "Faults, and the time without service when one came alone:"
        )?;
        for kind in Kind::ALL {
            let mut count = 0;
            let mut alone = Vec::new();
            for Outage { episode, length } in &self.outages {
                if episode.faults.iter().any(|fault| fault.kind == kind) {
                    count += 1;
                    if episode.faults.len() == 1 {
                        alone.push(*length);
                    }
                }
            }
            writeln!(out, "  {:<20} {count:>4}   {}", kind.name(), spread(alone))?;
        }
        let all = self.outages.iter().map(|outage| outage.length).collect();
        writeln!(out, "Time without service in all episodes: {}", spread(all))
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let rounds = self.total(|client| client.rounds.len());
        let refused = self.total(|client| client.refused);
        let repeated_requests = self.total(|client| client.repeated_requests);
        let Findings {
            repeated_attempts,
            slowest_run,
        } = self.findings;

        writeln!(out, "Seed {}, {:.0?} of load.", self.seed, self.elapsed)?;
        writeln!(out, "Accepted writes, each of which took effect once:")?;
        for kind in ["transfers", "native payments", "updates", "messages"] {
            writeln!(out, "  {kind:<20} {rounds:>4}")?;
        }
        writeln!(out, "Refused payments, which had no effect: {refused}")?;
        self.write_faults(out)?;
        writeln!(out, "Stalled requests to MinIO: {}", self.stalled_requests)?;
        writeln!(out, "Requests that clients repeated: {repeated_requests}")?;
        writeln!(
            out,
            "Repeated attempts of native steps: {repeated_attempts}"
        )?;
        writeln!(out, "Slowest run: {slowest_run:.1?}")?;
        writeln!(out, "Peak memory of a daemon: {} MiB", self.peak_mebibytes)?;
        write!(out, "reprise verify: {}", self.verified)
    }
}

fn spread(mut lengths: Vec<Duration>) -> String {
    lengths.sort();
    let Some(longest) = lengths.last() else {
        return "never alone".into();
    };
    let count = lengths.len();
    let median = lengths[count / 2];
    format!("median {median:.1?}, longest {longest:.1?}, of {count}")
}
