//! Lets keys take turns, for a gate and for a queue.
//!
//! The lines of the highest priority go first. Among those, each line gets one turn, in the order
//! of the keys, and then the round begins again. The owner remembers when the round began, and
//! where it has come to. A key that is at its limit costs one look at its line, however long that
//! is.
//!
//! A line that is newer than the round waits for the next one. Otherwise a round would never end
//! while ever higher keys arrive.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use reprise_core::event::OperationKey;
use reprise_core::{Name, Result, RunKey, Time};
use reprise_store::lines::{LineId, LineKind, Lines, LinesFrom};
use tokio::time::Instant;

use super::damaged::Damaged;
use super::key_rates::KeyRates;
use crate::client::Client;
use crate::protocol::LineRead;

const MAX_LINES_PER_PAGE: usize = 256;
/// A search that has found something does not look at more lines than about this many.
const ENOUGH_LINES: usize = 1024;
/// After finding nothing in this many lines, the owner rests for as long as the search took.
const MIN_LINES_FOR_REST: usize = 64;
/// A search passes over about this many lines that are newer than the round, and then takes any.
const MAX_NEWCOMERS: usize = 1024;
const MAX_REMEMBERED_RANKS: usize = 256;

/// A run or task that was waiting when its line was read. Its run decides whether it still waits.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Candidate {
    pub run: RunKey,
    /// Only a task has this.
    pub operation_key: Option<OperationKey>,
    pub key: Option<Name>,
}

pub(super) struct Ranked {
    pub rank: u64,
    pub candidate: Candidate,
    /// When the round began in which the candidate has its turn.
    pub round_began: Time,
}

#[derive(Clone)]
struct Turn {
    key: Option<Name>,
    round_began: Time,
}

#[derive(Default)]
pub(super) struct Rotation {
    /// For each rank, the last turn.
    last_turns: BTreeMap<u64, Turn>,
    damaged: Damaged<Candidate>,
    rest_until: Option<Instant>,
}

/// What to look for, and within which limits.
pub(super) struct Search<'a> {
    pub client: &'a Client,
    pub lines: Lines,
    pub wanted: usize,
    pub max_per_key: Option<u64>,
    pub rates: Option<&'a mut KeyRates>,
    /// The claims in progress. The indexes may not show them yet.
    pub claiming: &'a BTreeSet<Candidate>,
}

#[derive(Default)]
struct Progress {
    chosen: Vec<Ranked>,
    /// How many of `chosen` each key has.
    chosen_by_key: BTreeMap<Option<Name>, u64>,
    claiming_by_key: BTreeMap<Option<Name>, u64>,
    damaged: BTreeSet<Candidate>,
    damaged_by_key: BTreeMap<Option<Name>, u64>,
    lines_seen: usize,
}

/// The first candidates of a line whose key is below its limits.
struct OpenLine {
    candidates: VecDeque<Candidate>,
    /// The line may have more that its key's limits allow.
    has_more: bool,
    /// Since when the first candidate waits.
    since: Time,
    /// When the round began in which the line has its turn.
    round_began: Time,
}

impl Rotation {
    /// Returns the next candidates in their order. All of them together are within the limits.
    pub async fn next(&mut self, mut search: Search<'_>) -> Result<Vec<Ranked>> {
        let began = Instant::now();
        if self.rest_until.is_some_and(|until| began < until) {
            return Ok(Vec::new());
        }
        let mut progress = Progress::default();
        for claim in search.claiming {
            *progress
                .claiming_by_key
                .entry(claim.key.clone())
                .or_default() += 1;
        }
        progress.damaged = self.damaged.current();
        for damaged in &progress.damaged {
            *progress
                .damaged_by_key
                .entry(damaged.key.clone())
                .or_default() += 1;
        }
        let mut next_rank = Some(0);
        while let Some(min_rank) = next_rank {
            let from = LinesFrom::Rank(min_rank);
            let first = search.client.list_lines(&search.lines, from, 1).await?;
            let Some(&LineId { rank, .. }) = first.first() else {
                break;
            };
            if !self
                .choose_in_rank(&mut search, &mut progress, rank)
                .await?
            {
                break;
            }
            next_rank = rank.checked_add(1);
        }
        if progress.chosen.is_empty() && progress.lines_seen >= MIN_LINES_FOR_REST {
            let took: Duration = began.elapsed();
            self.rest_until = Some(Instant::now() + took);
        }
        Ok(progress.chosen)
    }

    /// Call this for each candidate that is used, so that the next round begins after its key.
    pub fn record_turn(&mut self, used: &Ranked) {
        let last = self.last_turns.remove(&used.rank);
        if self.last_turns.len() >= MAX_REMEMBERED_RANKS {
            self.last_turns.pop_last();
        }
        let last_began = last.map(|turn| turn.round_began).unwrap_or_default();
        let turn = Turn {
            key: used.candidate.key.clone(),
            round_began: used.round_began.max(last_began),
        };
        self.last_turns.insert(used.rank, turn);
    }

    /// Leaves out for a while a candidate whose run cannot be read, so that its line moves on.
    pub fn skip_damaged(&mut self, candidate: Candidate) {
        self.damaged.add(candidate);
    }

    /// Returns whether the search goes on with the next rank.
    async fn choose_in_rank(
        &self,
        search: &mut Search<'_>,
        progress: &mut Progress,
        rank: u64,
    ) -> Result<bool> {
        let wanted = search.wanted - progress.chosen.len();
        let last_turn = self.last_turns.get(&rank);
        let mut round = Round::new(rank, last_turn.map(|turn| turn.key.clone()));
        let mut newcomers = Vec::new();
        let mut open = Vec::new();
        let mut page_size = wanted;
        while !round.is_complete && open.len() < wanted {
            let has_found = !open.is_empty() || !progress.chosen.is_empty();
            if has_found && progress.lines_seen >= ENOUGH_LINES {
                break;
            }
            let unfinished = last_turn.filter(|_| !round.has_wrapped);
            let page = round.next_page(search, page_size).await?;
            progress.lines_seen += page.len();
            for mut line in search.open_lines(progress, page, open.len()).await? {
                if let Some(turn) = unfinished {
                    if line.since > turn.round_began && newcomers.len() < MAX_NEWCOMERS {
                        newcomers.push(line);
                        continue;
                    }
                    line.round_began = turn.round_began;
                }
                open.push(line);
            }
            page_size = (page_size * 2).min(MAX_LINES_PER_PAGE);
        }
        if round.is_complete {
            open.extend(newcomers);
        }
        let (dealt, is_exhausted) = deal(rank, open, wanted, round.is_complete);
        for next in dealt {
            *progress
                .chosen_by_key
                .entry(next.candidate.key.clone())
                .or_default() += 1;
            progress.chosen.push(next);
        }
        Ok(is_exhausted && progress.chosen.len() < search.wanted)
    }
}

/// Goes once through the lines of one rank: those after the last turn, and then those up to it.
struct Round {
    rank: u64,
    from: LinesFrom,
    last_turn: Option<LineId>,
    /// The round has come to the end of the rank, and has begun again at its start.
    has_wrapped: bool,
    is_complete: bool,
}

impl Round {
    fn new(rank: u64, last_key: Option<Option<Name>>) -> Self {
        let last_turn = last_key.map(|key| LineId { rank, key });
        Self {
            rank,
            from: last_turn
                .clone()
                .map_or(LinesFrom::Rank(rank), LinesFrom::After),
            last_turn,
            has_wrapped: false,
            is_complete: false,
        }
    }

    async fn next_page(&mut self, search: &Search<'_>, limit: usize) -> Result<Vec<LineId>> {
        let from = self.from.clone();
        let mut page = search.client.list_lines(&search.lines, from, limit).await?;
        page.retain(|line| line.rank == self.rank);
        if self.has_wrapped {
            page.retain(|line| Some(line) <= self.last_turn.as_ref());
        }
        match page.last() {
            Some(last) if page.len() == limit => self.from = LinesFrom::After(last.clone()),
            Some(_) | None if self.last_turn.is_some() && !self.has_wrapped => {
                self.from = LinesFrom::Rank(self.rank);
                self.has_wrapped = true;
            }
            Some(_) | None => self.is_complete = true,
        }
        Ok(page)
    }
}

impl Search<'_> {
    /// Reads those lines of a page whose keys are below their limits. `already_open` is how many
    /// other lines share the search with them.
    async fn open_lines(
        &mut self,
        progress: &Progress,
        page: Vec<LineId>,
        already_open: usize,
    ) -> Result<Vec<OpenLine>> {
        let allowed = self.allowances(progress, page).await?;
        if allowed.is_empty() {
            return Ok(Vec::new());
        }
        let share = self.wanted.div_ceil(already_open + allowed.len());
        let mut reads = Vec::new();
        for (line, allowance) in &allowed {
            let claiming = count_of(&progress.claiming_by_key, &line.key);
            let damaged = count_of(&progress.damaged_by_key, &line.key);
            reads.push(LineRead {
                line: line.clone(),
                limit: (claiming + damaged + (*allowance).min(share as u64)) as usize,
            });
        }
        let entries = self.client.read_lines(&self.lines, &reads).await?;

        let now = self.client.services().now();
        let mut open = Vec::new();
        for ((line, allowance), mut items) in allowed.into_iter().zip(entries) {
            // Only a run without a key is in its line before it is due.
            if self.lines.kind == LineKind::Runs && line.key.is_none() {
                items.retain(|item| item.time <= now);
            }
            let mut candidates = VecDeque::new();
            let mut since = None;
            for item in items {
                let candidate = Candidate {
                    run: item.run,
                    operation_key: item.operation_key,
                    key: line.key.clone(),
                };
                if !self.claiming.contains(&candidate) && !progress.damaged.contains(&candidate) {
                    since.get_or_insert(item.time);
                    candidates.push_back(candidate);
                }
            }
            candidates.truncate(allowance.min(share as u64) as usize);
            if let Some(since) = since {
                let has_more = candidates.len() == share && allowance > share as u64;
                open.push(OpenLine {
                    candidates,
                    has_more,
                    since,
                    round_began: now,
                });
            }
        }
        Ok(open)
    }

    /// Returns the lines whose keys may have more, each with how many.
    async fn allowances(
        &mut self,
        progress: &Progress,
        page: Vec<LineId>,
    ) -> Result<Vec<(LineId, u64)>> {
        let mut running = vec![0; page.len()];
        if self.max_per_key.is_some() && !page.is_empty() {
            let keys = page.iter().map(|line| line.key.clone()).collect();
            running = self.client.count_running(&self.lines, keys).await?;
        }
        let now = self.client.services().now();
        let mut allowed = Vec::new();
        for (line, running) in page.into_iter().zip(running) {
            let claiming = count_of(&progress.claiming_by_key, &line.key);
            let max = self.max_per_key.unwrap_or(u64::MAX);
            let mut allowance = max.saturating_sub(running.saturating_add(claiming));
            if allowance > 0
                && let Some(rates) = &mut self.rates
            {
                allowance = allowance.min(rates.allowance(&line.key, claiming > 0, now).await?);
            }
            let chosen = count_of(&progress.chosen_by_key, &line.key);
            if allowance > chosen {
                allowed.push((line, allowance - chosen));
            }
        }
        Ok(allowed)
    }
}

fn count_of(counts: &BTreeMap<Option<Name>, u64>, key: &Option<Name>) -> u64 {
    counts.get(key).copied().unwrap_or(0)
}

/// Takes one candidate from each line in turn. It stops where a candidate that has not been read
/// might be next, and also returns whether the rank has nothing more to give.
fn deal(
    rank: u64,
    mut open: Vec<OpenLine>,
    wanted: usize,
    has_all_lines: bool,
) -> (Vec<Ranked>, bool) {
    let mut dealt = Vec::new();
    loop {
        for line in &mut open {
            let Some(candidate) = line.candidates.pop_front() else {
                return (dealt, false);
            };
            dealt.push(Ranked {
                rank,
                candidate,
                round_began: line.round_began,
            });
            if dealt.len() == wanted {
                return (dealt, false);
            }
        }
        open.retain(|line| line.has_more || !line.candidates.is_empty());
        if open.is_empty() || !has_all_lines {
            return (dealt, has_all_lines);
        }
    }
}
