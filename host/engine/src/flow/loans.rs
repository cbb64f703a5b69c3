//! Lets a run that waits lend its slot to one descendant at a time.
//!
//! Otherwise a limited workflow that calls itself would deadlock. A loan is not stored as such. It
//! is out while a run that names the lender holds a slot, and the index of borrowers shows that.

use std::collections::BTreeMap;

use bytes::Bytes;
use reprise_core::{ErrorKind, Name, Result, RunId, RunKey};
use reprise_store::borrowers::{Borrower, after_borrowers_of, before_borrowers_of};
use reprise_store::index::IndexItem;
use reprise_store::lines::LineKind;

use crate::client::Client;
use crate::protocol::{ResourceKey, Scan};

const BORROWERS_PER_SCAN: usize = 256;
/// One pass looks at no more than this many lenders, and the next pass continues from there.
const MAX_LENDERS_PER_PASS: usize = 64;

pub(super) struct Loans<'a> {
    pub client: &'a Client,
    pub workflow: &'a ResourceKey,
}

pub(super) struct Loan {
    pub borrower: RunKey,
    lender_key: Option<Name>,
}

impl Loans<'_> {
    /// Returns the runs to admit on a loan, at most one for each lender. `after` is where the last
    /// pass stopped.
    pub async fn next_loans(&self, after: &mut Option<Bytes>) -> Result<Vec<Loan>> {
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
                    chosen.extend(self.choose(&first.lender, family).await?);
                }
            }
        }
        Ok(chosen)
    }

    /// Keeps the loans that `max_running_per_key` allows. A lender's slot counts for its own key, so
    /// a borrower with another key needs room under that one.
    pub async fn within(&self, max_per_key: u64, loans: Vec<Loan>) -> Result<Vec<Loan>> {
        let lines = self.workflow.lines(LineKind::Runs);
        let mut added = BTreeMap::<Option<Name>, u64>::new();
        let mut allowed = Vec::new();
        for loan in loans {
            let key = match self.client.load(&loan.borrower).await {
                Ok(borrower) => borrower.start().key.clone(),
                Err(error) if error.kind == ErrorKind::NotFound => continue,
                Err(error) => return Err(error),
            };
            if key != loan.lender_key {
                let running = self.client.count_running(&lines, vec![key.clone()]).await?[0];
                let added = added.entry(key).or_default();
                if running + *added >= max_per_key {
                    continue;
                }
                *added += 1;
            }
            allowed.push(loan);
        }
        Ok(allowed)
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

    /// Prefers a borrower that the lender itself waits for.
    async fn choose(&self, lender: &RunId, family: &[Borrower]) -> Result<Option<Loan>> {
        let lender = match self.client.load(&family[0].run.sibling(lender)).await {
            Ok(lender) => lender,
            Err(error) if error.kind == ErrorKind::NotFound => return Ok(None),
            Err(error) => return Err(error),
        };
        if lender.start().workflow != self.workflow.name || !lender.may_lend_slot() {
            return Ok(None);
        }
        let now = self.client.services().now();
        let awaited = lender.awaited_runs();
        let due = family.iter().filter(|borrower| borrower.due <= now);
        let chosen = due.min_by_key(|borrower| !awaited.contains(&borrower.run.id));
        Ok(chosen.map(|borrower| Loan {
            borrower: borrower.run.clone(),
            lender_key: lender.start().key.clone(),
        }))
    }
}
