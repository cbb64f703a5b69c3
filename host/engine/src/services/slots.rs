//! A pool of step slots. A running attempt holds one slot.
//!
//! A run that must wait leaves only its id and an address here, so it need not stay in memory.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::fair_share::{FairShare, Holder, Line, SlotLimits};

/// Where a pool sends its notices. The channel needs no bound of its own: it holds at most the
/// pools' slots, and one `Full` and one `Short` for each time that a line fills.
pub(crate) type SlotAddress = mpsc::UnboundedSender<SlotNotice>;

pub(crate) enum SlotNotice {
    Granted(Slot),
    /// The line has refused a run with this address.
    Full(Line),
    /// The line has room again, so the runs that it refused should ask again.
    Short(Line),
}

pub(crate) struct SlotPool {
    state: Mutex<State>,
}

struct State {
    share: FairShare<SlotAddress>,
    /// The addresses that have been told that a line is full.
    refused: BTreeMap<Line, Vec<SlotAddress>>,
}

/// Dropping this gives the slot to the next run that waits.
pub(crate) struct Slot {
    /// This is `None` once the slot has been released.
    pool: Option<Arc<SlotPool>>,
    pub holder: Holder,
}

pub(crate) enum SlotReply {
    Granted(Slot),
    /// A `Granted` notice will bring the slot.
    InLine,
    /// A `Short` notice will say when to ask again.
    LineIsFull,
}

impl SlotPool {
    pub fn new(limits: SlotLimits) -> Arc<Self> {
        let state = State {
            share: FairShare::new(limits),
            refused: BTreeMap::new(),
        };
        Arc::new(Self {
            state: Mutex::new(state),
        })
    }

    pub fn request(self: &Arc<Self>, holder: Holder, address: &SlotAddress) -> SlotReply {
        let mut state = self.state.lock();
        if state.share.try_take(&holder) {
            return SlotReply::Granted(self.slot(holder));
        }
        if state.share.join_line(&holder, address.clone()) {
            return SlotReply::InLine;
        }
        let refused = state.refused.entry(holder.line.clone()).or_default();
        if !refused.iter().any(|other| other.same_channel(address)) {
            refused.push(address.clone());
            address.send(SlotNotice::Full(holder.line)).ok();
        }
        SlotReply::LineIsFull
    }

    /// Waits for a slot. A holder has one place in its line, so it must not call this twice at
    /// once.
    pub async fn acquire(self: &Arc<Self>, holder: &Holder) -> Slot {
        let (address, mut notices) = mpsc::unbounded_channel();
        loop {
            if let SlotReply::Granted(slot) = self.request(holder.clone(), &address) {
                return slot;
            }
            if let Some(SlotNotice::Granted(slot)) = notices.recv().await {
                return slot;
            }
        }
    }

    pub fn in_use(&self) -> usize {
        self.state.lock().share.in_use()
    }

    /// Returns how many runs stand in the lines.
    pub fn waiting(&self) -> usize {
        self.state.lock().share.waiting()
    }

    fn slot(self: &Arc<Self>, holder: Holder) -> Slot {
        Slot {
            pool: Some(self.clone()),
            holder,
        }
    }

    fn release(self: &Arc<Self>, holder: &Holder) {
        let mut state = self.state.lock();
        state.share.release(holder);
        while let Some((next, address)) = state.share.serve_next() {
            if state.share.is_short(&next.line) {
                for refused in state.refused.remove(&next.line).unwrap_or_default() {
                    refused.send(SlotNotice::Short(next.line.clone())).ok();
                }
            }
            // If the address has closed, the slot comes back. Dropping it as usual would take the
            // lock a second time.
            if let Err(returned) = address.send(SlotNotice::Granted(self.slot(next)))
                && let SlotNotice::Granted(mut slot) = returned.0
            {
                slot.pool = None;
                state.share.release(&slot.holder);
            }
        }
    }
}

impl Slot {
    pub fn is_from(&self, pool: &Arc<SlotPool>) -> bool {
        self.pool.as_ref().is_some_and(|own| Arc::ptr_eq(own, pool))
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        if let Some(pool) = self.pool.take() {
            pool.release(&self.holder);
        }
    }
}
