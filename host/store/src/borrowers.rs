//! The entries of the index of borrowers.
//!
//! A position is the hash of the lender's id, a byte that is 0 if the run holds a slot, the time
//! from which it may have one, its id, and the lender's id.

use bytes::Bytes;
use reprise_core::{Digest, Run, RunId, RunKey, Time};

use crate::index::{Entry, Index, IndexItem};
use crate::keys::KeyParser;

/// A run that may borrow the slot of an ancestor.
pub struct Borrower {
    pub run: RunKey,
    pub lender: RunId,
    pub holds_slot: bool,
    pub due: Time,
}

impl Borrower {
    /// Returns `None` if the item is not from the index of borrowers.
    pub fn of(item: &IndexItem) -> Option<Self> {
        let mut parser = KeyParser(&item.position);
        let _lender_hash = parser.number()?;
        let holds_slot = parser.byte()? == 0;
        let _due = parser.number()?;
        let _id: RunId = parser.name()?;
        Some(Self {
            run: item.run.clone(),
            lender: parser.name()?,
            holds_slot,
            due: item.time,
        })
    }
}

/// Returns the position after which a lender's borrowers follow.
pub fn before_borrowers_of(lender: &RunId) -> Bytes {
    Bytes::copy_from_slice(&hash(lender).to_be_bytes())
}

/// Returns the position after which only the borrowers of other lenders follow.
pub fn after_borrowers_of(lender: &RunId) -> Bytes {
    [&hash(lender).to_be_bytes()[..], &[u8::MAX]]
        .concat()
        .into()
}

/// A key group needs a fixed length, which an id does not have.
fn hash(lender: &RunId) -> u64 {
    u64::from_str_radix(&Digest::of(lender.as_bytes())[..16], 16).unwrap_or_default()
}

pub(crate) fn borrower_entry(run: &Run) -> Option<Entry> {
    let lender = run.start().lender.as_ref()?;
    let due = if run.holds_slot() {
        Time::default()
    } else {
        run.waiting_for_slot_since()?
    };
    let index = Index::Borrowers {
        namespace: run.key().namespace.clone(),
        workflow: run.start().workflow.clone(),
    };
    Some(index.entry(
        |key| {
            key.number(hash(lender))
                .byte(u8::from(!run.holds_slot()))
                .number(due.micros())
                .name(&run.key().id)
                .name(lender)
        },
        Bytes::new(),
    ))
}
