//! The tasks that a queue hands out next. This is a short-lived cache of the indexes.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use reprise_core::catalog::{QueueOrder, QueueSettings};
use reprise_core::{Result, Time};
use reprise_store::lines::LineKind;
use tokio::time::Instant;

use super::key_rates::{KeyRates, LastTasks};
use super::priorities::prioritize_page;
use super::rotation::{Candidate, Ranked, Rotation, Search};
use crate::client::Client;
use crate::protocol::{ResourceKey, Scan};

const MAX_CANDIDATES: usize = 64;
/// A task of another key, or with a higher priority, goes unnoticed for no longer than this.
const MAX_AGE: Duration = Duration::from_millis(50);

pub(super) struct Candidates {
    client: Client,
    queue: ResourceKey,
    last_tasks: LastTasks,
    /// The settings for which `next` was chosen.
    settings: QueueSettings,
    next: VecDeque<Ranked>,
    is_from_lines: bool,
    /// The lines have not been read since the settings changed.
    has_new_settings: bool,
    checked: Instant,
    /// How many candidates have been taken since the lines were read.
    taken: usize,
    rotation: Rotation,
    rates: Option<KeyRates>,
}

/// Where a queue's waiting tasks are.
#[derive(PartialEq)]
enum Source {
    Lines,
    PlainIndex,
    Nowhere,
}

/// A task to claim.
pub(super) struct Taken {
    pub candidate: Candidate,
    /// Where to store the time of the claim, if the key's rate needs that.
    pub last_tasks: Option<LastTasks>,
}

impl Candidates {
    pub fn new(client: Client, queue: ResourceKey, last_tasks: LastTasks) -> Self {
        Self {
            client,
            queue,
            last_tasks,
            settings: QueueSettings::default(),
            next: VecDeque::new(),
            is_from_lines: false,
            has_new_settings: false,
            checked: Instant::now(),
            taken: 0,
            rotation: Rotation::default(),
            rates: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.next.is_empty()
    }

    /// Returns how soon a key that its rate has held back may go on.
    pub fn take_delay(&mut self) -> Duration {
        self.rates
            .as_mut()
            .map_or(Duration::MAX, KeyRates::take_delay)
    }

    pub fn take(&mut self) -> Option<Taken> {
        let next = self.next.pop_front()?;
        self.taken += 1;
        if self.is_from_lines {
            self.rotation.record_turn(&next);
        }
        let candidate = next.candidate;
        Some(Taken {
            last_tasks: self
                .rates
                .as_mut()
                .and_then(|rates| rates.take(&candidate.key)),
            candidate,
        })
    }

    pub fn skip_damaged(&mut self, candidate: Candidate) {
        self.rotation.skip_damaged(candidate);
    }

    /// Reads the indexes again, unless there are candidates that are recent enough.
    pub async fn refresh(
        &mut self,
        settings: &QueueSettings,
        claiming: &BTreeSet<Candidate>,
    ) -> Result<()> {
        if self.settings != *settings {
            self.change_settings(settings);
        }
        if !self.next.is_empty() && self.checked.elapsed() < MAX_AGE {
            return Ok(());
        }
        let source = self.source().await?;
        if source == Source::Nowhere {
            self.next.clear();
        } else if source == Source::Lines {
            self.next.clear();
            self.is_from_lines = true;
            self.next = self.read_lines(claiming).await?.into();
        } else if self.next.is_empty() || self.is_from_lines {
            self.next = self.read_oldest(claiming).await?;
            self.is_from_lines = false;
        }
        self.checked = Instant::now();
        Ok(())
    }

    fn change_settings(&mut self, settings: &QueueSettings) {
        if self.settings.rate_per_key != settings.rate_per_key {
            let rate = settings.rate_per_key;
            self.rates = rate.map(|rate| KeyRates::new(rate, self.last_tasks.clone()));
        }
        self.settings = settings.clone();
        self.has_new_settings = true;
        self.next.clear();
    }

    async fn source(&self) -> Result<Source> {
        if self.settings.new_feature().is_some() {
            return Ok(Source::Lines);
        }
        // An old daemon does not know the lines, and while it lives no task is in one.
        if !self.client.services().peers.are_upgraded() {
            return Ok(Source::PlainIndex);
        }
        // With both counts, an idle queue needs no second request.
        let indexes = vec![self.queue.lined_tasks(), self.queue.waiting_tasks()];
        Ok(match self.client.count_entries(indexes).await?[..] {
            [0, 0] => Source::Nowhere,
            [0, _] => Source::PlainIndex,
            _ => Source::Lines,
        })
    }

    async fn read_lines(&mut self, claiming: &BTreeSet<Candidate>) -> Result<Vec<Ranked>> {
        let kind = match self.settings.order {
            QueueOrder::Oldest => LineKind::TasksByAge,
            QueueOrder::Priority => LineKind::TasksByPriority,
        };
        // With this, a short backlog is in order as soon as the queue has been set.
        if self.has_new_settings && kind == LineKind::TasksByPriority {
            prioritize_page(&self.client, &self.queue, None).await?;
        }
        self.has_new_settings = false;
        if let Some(rates) = &mut self.rates {
            rates.forget_idle_keys();
        }
        let search = Search {
            client: &self.client,
            lines: self.queue.lines(kind),
            // Candidates that are not taken in time were read in vain.
            wanted: (2 * std::mem::take(&mut self.taken)).clamp(1, MAX_CANDIDATES),
            max_per_key: self.settings.concurrency_per_key,
            rates: self.rates.as_mut(),
            claiming,
        };
        self.rotation.next(search).await
    }

    async fn read_oldest(&self, claiming: &BTreeSet<Candidate>) -> Result<VecDeque<Ranked>> {
        let scan = Scan {
            indexes: vec![self.queue.waiting_tasks()],
            after: None,
            limit: MAX_CANDIDATES + claiming.len(),
        };
        let mut oldest = VecDeque::new();
        for item in self.client.scan(scan).await? {
            let candidate = Candidate {
                run: item.run,
                operation_key: item.operation_key,
                key: None,
            };
            if !claiming.contains(&candidate) {
                oldest.push_back(Ranked {
                    rank: 0,
                    candidate,
                    round_began: Time::default(),
                });
            }
        }
        Ok(oldest)
    }
}
