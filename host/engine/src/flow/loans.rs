//! Lets a run that waits lend its slot to one descendant at a time.
//!
//! Otherwise a limited workflow that calls itself would deadlock. A loan is not stored as such. It
//! is out while a run that names the lender holds a slot, and the index of borrowers shows that.
//!
//! Under `max_running_per_key` a borrower also needs room under its key. The nearest ancestor with
//! that key may lend it that room, through runs with other keys.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use reprise_core::{ErrorKind, Name, Result, Run, RunId, RunKey};
use reprise_store::borrowers::{Borrower, after_borrowers_of, before_borrowers_of};
use reprise_store::index::IndexItem;
use reprise_store::lines::LineKind;

use crate::client::Client;
use crate::protocol::{ResourceKey, Scan};

const BORROWERS_PER_SCAN: usize = 256;
/// One pass looks at no more than this many lenders, and the next pass continues from there.
const MAX_LENDERS_PER_PASS: usize = 64;
/// A search for the ancestor that has a borrower's key goes up no further than this.
const MAX_ANCESTORS: usize = 64;
/// If more descendants of a run than this hold slots, its key's room is taken to be lent out.
const MAX_DESCENDANTS: usize = 256;

pub(super) struct Loans<'a> {
    pub client: &'a Client,
    pub workflow: &'a ResourceKey,
}

/// What one pass has learned and decided about the keys.
#[derive(Default)]
struct Pass {
    max_per_key: Option<u64>,
    /// The slots of each key, with those that the pass is about to give.
    running: BTreeMap<Option<Name>, u64>,
    /// The ancestors that have been asked for the room of their keys.
    asked: BTreeSet<RunId>,
}

impl Loans<'_> {
    /// Returns the runs to admit on a loan, at most one for each lender. `after` is where the last
    /// pass stopped.
    pub async fn next_loans(
        &self,
        max_per_key: Option<u64>,
        after: &mut Option<Bytes>,
    ) -> Result<Vec<RunKey>> {
        let mut pass = Pass {
            max_per_key,
            ..Pass::default()
        };
        let mut chosen = Vec::new();
        let mut lenders_seen = 0;
        while lenders_seen < MAX_LENDERS_PER_PASS {
            let items = self.scan(after.clone(), BORROWERS_PER_SCAN).await?;
            if items.is_empty() {
                *after = None;
                break;
            }
            let borrowers: Vec<Borrower> = items.iter().filter_map(Borrower::of).collect();
            *after = items.last().map(|last| last.position.clone());
            for family in borrowers.chunk_by(|a, b| a.lender == b.lender) {
                let first = &family[0];
                *after = Some(after_borrowers_of(&first.lender));
                // A borrower that holds a slot comes first.
                if !first.holds_slot {
                    lenders_seen += 1;
                    chosen.extend(self.choose(&mut pass, &first.lender, family).await?);
                }
            }
        }
        Ok(chosen)
    }

    /// Returns whether no run holds or waits for this lender's slot.
    pub async fn has_no_borrower(&self, lender: &RunId) -> Result<bool> {
        let first = self.scan(Some(before_borrowers_of(lender)), 1).await?;
        let first = first.first().and_then(Borrower::of);
        Ok(first.is_none_or(|borrower| borrower.lender != *lender))
    }

    async fn scan(&self, after: Option<Bytes>, limit: usize) -> Result<Vec<IndexItem>> {
        let scan = Scan {
            indexes: vec![self.workflow.borrowers()],
            after,
            limit,
        };
        self.client.scan(scan).await
    }

    /// Returns `None` for a run that is gone or damaged, which must not hold up the others.
    async fn load(&self, run: &RunKey) -> Result<Option<Box<Run>>> {
        match self.client.load(run).await {
            Ok(run) => Ok(Some(run)),
            Err(error) if matches!(error.kind, ErrorKind::NotFound | ErrorKind::Corrupt) => {
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    fn may_lend(&self, run: &Run) -> bool {
        run.start().workflow == self.workflow.name && run.may_lend_slot()
    }

    /// Prefers a borrower that the lender itself waits for.
    async fn choose(
        &self,
        pass: &mut Pass,
        lender: &RunId,
        family: &[Borrower],
    ) -> Result<Option<RunKey>> {
        let lender = self.load(&family[0].run.sibling(lender)).await?;
        let Some(lender) = lender.filter(|lender| self.may_lend(lender)) else {
            return Ok(None);
        };
        let now = self.client.services().now();
        let awaited = lender.awaited_runs();
        let mut due: Vec<&Borrower> = family.iter().filter(|it| it.due <= now).collect();
        due.sort_by_key(|borrower| !awaited.contains(&borrower.run.id));
        let mut full_keys = BTreeSet::new();
        for borrower in due {
            let Some(run) = self.load(&borrower.run).await? else {
                continue;
            };
            let key = &run.start().key;
            if !full_keys.contains(key) && self.take_room(pass, &lender, key).await? {
                return Ok(Some(borrower.run.clone()));
            }
            full_keys.insert(key.clone());
        }
        Ok(None)
    }

    /// Returns whether `max_running_per_key` allows a loan to a run with this key, and counts it.
    async fn take_room(&self, pass: &mut Pass, lender: &Run, key: &Option<Name>) -> Result<bool> {
        let Some(max) = pass.max_per_key else {
            return Ok(true);
        };
        if lender.start().key == *key {
            return Ok(true);
        }
        let running = match pass.running.get(key) {
            Some(&running) => running,
            None => {
                let lines = self.workflow.lines(LineKind::Runs);
                self.client.count_running(&lines, vec![key.clone()]).await?[0]
            }
        };
        let mut has_room = running < max;
        if !has_room
            && let Some(ancestor) = self.ancestor_with_key(lender, key).await?
            && pass.asked.insert(ancestor.id.clone())
        {
            // The ancestor only waits. So if the key is just at its limit, one more run may work.
            has_room = running == max || !self.has_lent_room(ancestor, key).await?;
        }
        pass.running
            .insert(key.clone(), running + u64::from(has_room));
        Ok(has_room)
    }

    /// Returns the nearest of a run's lenders that holds a slot with this key, if it may lend.
    async fn ancestor_with_key(&self, run: &Run, key: &Option<Name>) -> Result<Option<RunKey>> {
        let mut next = run.start().lender.clone();
        for _ in 0..MAX_ANCESTORS {
            let Some(id) = next else { break };
            let Some(ancestor) = self.load(&run.key().sibling(&id)).await? else {
                break;
            };
            if ancestor.start().key == *key && ancestor.holds_slot() {
                return Ok(self.may_lend(&ancestor).then(|| ancestor.key().clone()));
            }
            next = ancestor.start().lender.clone();
        }
        Ok(None)
    }

    /// Returns whether a descendant of a run holds a slot with this key.
    async fn has_lent_room(&self, ancestor: RunKey, key: &Option<Name>) -> Result<bool> {
        let mut lenders = vec![ancestor.id];
        let mut seen = 0;
        while let Some(lender) = lenders.pop() {
            let from = Some(before_borrowers_of(&lender));
            let items = self.scan(from, MAX_DESCENDANTS + 1).await?;
            let borrowers = items.iter().filter_map(Borrower::of);
            let holders: Vec<Borrower> = borrowers
                .filter(|it| it.lender == lender && it.holds_slot)
                .collect();
            seen += holders.len();
            if seen > MAX_DESCENDANTS {
                return Ok(true);
            }
            for holder in holders {
                let run = self.load(&holder.run).await?;
                if run.is_some_and(|run| run.start().key == *key) {
                    return Ok(true);
                }
                lenders.push(holder.run.id);
            }
        }
        Ok(false)
    }
}
