//! Decides who gets the next step slot. It does no I/O, and takes no lock.
//!
//! A step cannot be made to give its slot back, and it may hang. So the last slots are kept for
//! those who hold few, and a slot that becomes free goes to whoever holds the fewest.

use std::collections::BTreeMap;

use reprise_core::{Name, Namespace, RunId};

/// A workflow in a namespace. Each has its own line of runs that wait for a slot.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Line {
    pub namespace: Namespace,
    pub workflow: Name,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Holder {
    pub line: Line,
    /// A hosted queue has none. It counts as a workflow with one run.
    pub run: Option<RunId>,
}

#[derive(Clone, Copy)]
pub(crate) struct SlotLimits {
    pub total: usize,
    pub per_run: usize,
    /// How many runs may stand in one line.
    pub line_length: usize,
}

/// `A` is the address to which a waiting run's slot is sent.
pub(super) struct FairShare<A> {
    limits: SlotLimits,
    in_use: usize,
    /// Only the namespaces that hold a slot.
    namespaces: BTreeMap<Namespace, usize>,
    /// Only the workflows that hold a slot, or wait for one.
    workflows: BTreeMap<Line, Workflow<A>>,
    next_ticket: u64,
}

struct Workflow<A> {
    held: usize,
    held_by_run: BTreeMap<Option<RunId>, usize>,
    line: BTreeMap<Place, (Option<RunId>, A)>,
    places: BTreeMap<Option<RunId>, Place>,
}

/// The run that holds the fewest slots is first in its line, and then the one that came first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    held: usize,
    ticket: u64,
}

/// How many slots a run holds, and its workflow and namespace. The lowest is served first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Holdings {
    namespace: usize,
    workflow: usize,
    run: usize,
}

impl<A> Default for Workflow<A> {
    fn default() -> Self {
        Self {
            held: 0,
            held_by_run: BTreeMap::new(),
            line: BTreeMap::new(),
            places: BTreeMap::new(),
        }
    }
}

impl<A> Workflow<A> {
    fn held_by(&self, run: &Option<RunId>) -> usize {
        self.held_by_run.get(run).copied().unwrap_or(0)
    }

    fn set_held_by(&mut self, run: &Option<RunId>, held: usize) {
        if held == 0 {
            self.held_by_run.remove(run);
        } else {
            self.held_by_run.insert(run.clone(), held);
        }
        if let Some(place) = self.places.get_mut(run)
            && let Some(waiting) = self.line.remove(place)
        {
            place.held = held;
            self.line.insert(*place, waiting);
        }
    }

    fn leave_line(&mut self, run: &Option<RunId>) -> Option<A> {
        let place = self.places.remove(run)?;
        let (_, address) = self.line.remove(&place)?;
        Some(address)
    }
}

impl<A> FairShare<A> {
    pub fn new(limits: SlotLimits) -> Self {
        Self {
            limits,
            in_use: 0,
            namespaces: BTreeMap::new(),
            workflows: BTreeMap::new(),
            next_ticket: 0,
        }
    }

    /// Gives the holder a slot, if it may have one now. This passes nobody who waits, because they
    /// are served as soon as they may have a slot.
    pub fn try_take(&mut self, holder: &Holder) -> bool {
        let may_take = self.may_take(self.holdings(&holder.line, &holder.run));
        if may_take {
            self.take(holder);
        }
        may_take
    }

    /// Puts the holder in its line, or keeps its place there. Returns false if the line is full.
    pub fn join_line(&mut self, holder: &Holder, address: A) -> bool {
        let workflow = self.workflows.entry(holder.line.clone()).or_default();
        let held = workflow.held_by(&holder.run);
        let place = match workflow.places.get(&holder.run) {
            Some(&place) => place,
            // The runs that hold a slot are few, and always have a place.
            None if held == 0 && workflow.line.len() >= self.limits.line_length => return false,
            None => {
                self.next_ticket += 1;
                Place {
                    held,
                    ticket: self.next_ticket,
                }
            }
        };
        workflow.places.insert(holder.run.clone(), place);
        workflow.line.insert(place, (holder.run.clone(), address));
        true
    }

    /// Frees a slot. Then call [`Self::serve_next`] until it returns `None`.
    pub fn release(&mut self, holder: &Holder) {
        let Some(workflow) = self.workflows.get_mut(&holder.line) else {
            return;
        };
        workflow.held -= 1;
        workflow.set_held_by(&holder.run, workflow.held_by(&holder.run) - 1);
        if workflow.held == 0 && workflow.line.is_empty() {
            self.workflows.remove(&holder.line);
        }
        let namespace = &holder.line.namespace;
        match self.namespaces.get_mut(namespace) {
            Some(held) if *held > 1 => *held -= 1,
            Some(_) | None => {
                self.namespaces.remove(namespace);
            }
        }
        self.in_use -= 1;
    }

    /// Gives a slot to the waiting run that deserves it most, if one may have a slot now.
    pub fn serve_next(&mut self) -> Option<(Holder, A)> {
        let firsts = self.workflows.iter().filter_map(|(line, workflow)| {
            let (place, (run, _)) = workflow.line.first_key_value()?;
            Some((self.holdings(line, run), place.ticket, line, run))
        });
        let (_, _, line, run) = firsts
            .filter(|&(holdings, ..)| self.may_take(holdings))
            .min_by_key(|&(holdings, ticket, ..)| (holdings, ticket))?;
        let holder = Holder {
            line: line.clone(),
            run: run.clone(),
        };
        let workflow = self.workflows.get_mut(&holder.line)?;
        let address = workflow.leave_line(&holder.run)?;
        self.take(&holder);
        Some((holder, address))
    }

    /// Returns whether so few runs stand in a line that those who found it full should come back.
    pub fn is_short(&self, line: &Line) -> bool {
        let workflow = self.workflows.get(line);
        workflow.is_none_or(|workflow| workflow.line.len() <= self.limits.line_length / 2)
    }

    pub fn in_use(&self) -> usize {
        self.in_use
    }

    pub fn waiting(&self) -> usize {
        let workflows = self.workflows.values();
        workflows.map(|workflow| workflow.line.len()).sum()
    }

    fn holdings(&self, line: &Line, run: &Option<RunId>) -> Holdings {
        let workflow = self.workflows.get(line);
        Holdings {
            namespace: self.namespaces.get(&line.namespace).copied().unwrap_or(0),
            workflow: workflow.map_or(0, |workflow| workflow.held),
            run: workflow.map_or(0, |workflow| workflow.held_by(run)),
        }
    }

    /// The last quarter of the slots is for runs that hold none. The last eighth is for workflows
    /// that hold few, and the last sixteenth for namespaces that hold few.
    fn may_take(&self, holdings: Holdings) -> bool {
        let total = self.limits.total;
        let few = (total / 128).max(1);
        let kept_for_others = if holdings.run > 0 {
            total / 4
        } else if holdings.workflow >= few {
            total / 8
        } else if holdings.namespace >= few {
            total / 16
        } else {
            0
        };
        holdings.run < self.limits.per_run && self.in_use + kept_for_others < total
    }

    fn take(&mut self, holder: &Holder) {
        let workflow = self.workflows.entry(holder.line.clone()).or_default();
        workflow.held += 1;
        workflow.set_held_by(&holder.run, workflow.held_by(&holder.run) + 1);
        let namespace = holder.line.namespace.clone();
        *self.namespaces.entry(namespace).or_default() += 1;
        self.in_use += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn share() -> FairShare<()> {
        FairShare::new(SlotLimits {
            total: 512,
            per_run: 256,
            line_length: 1000,
        })
    }

    fn holder(namespace: &str, workflow: &str, run: impl ToString) -> Holder {
        Holder {
            line: Line {
                namespace: namespace.parse().unwrap(),
                workflow: workflow.parse().unwrap(),
            },
            run: Some(run.to_string().parse().unwrap()),
        }
    }

    /// Takes slots until one is refused, and returns how many it took.
    fn take_all(share: &mut FairShare<()>, holder: impl Fn(usize) -> Holder) -> usize {
        (0..).take_while(|&n| share.try_take(&holder(n))).count()
    }

    #[test]
    fn steps_that_hang_leave_slots_for_other_runs_workflows_and_namespaces() {
        let mut share = share();
        assert_eq!(take_all(&mut share, |_| holder("a", "w", "first")), 256);
        assert_eq!(take_all(&mut share, |_| holder("a", "w", "second")), 128);
        assert_eq!(take_all(&mut share, |n| holder("a", "w", n)), 64);
        assert_eq!(take_all(&mut share, |n| holder("a", "other", n)), 4);
        let workflows = take_all(&mut share, |n| holder("a", &format!("w{n}"), n));
        assert_eq!(workflows, 28);
        assert_eq!(take_all(&mut share, |n| holder("b", "w", n)), 4);
        let namespaces = take_all(&mut share, |n| holder(&format!("n{n}"), "w", n));
        assert_eq!(namespaces, 28);
        assert_eq!(share.in_use(), 512);
    }

    #[test]
    fn freed_slots_go_to_the_namespace_and_then_the_workflow_that_holds_fewest() {
        let mut share = share();
        let held = take_all(&mut share, |n| holder("a", "old", n));
        for n in 1000..1400 {
            for (namespace, workflow) in [("a", "x"), ("a", "y"), ("b", "z")] {
                assert!(share.join_line(&holder(namespace, workflow, n), ()));
            }
        }
        let mut served = BTreeMap::<String, usize>::new();
        for n in 0..held {
            share.release(&holder("a", "old", n));
            while let Some((holder, ())) = share.serve_next() {
                *served.entry(holder.line.workflow.to_string()).or_default() += 1;
            }
        }
        assert_eq!([served["x"], served["y"], served["z"]], [112, 112, 224]);
    }

    #[test]
    fn a_full_line_refuses_a_run_and_keeps_the_places_of_those_in_it() {
        let mut share = FairShare::new(SlotLimits {
            total: 1,
            per_run: 1,
            line_length: 2,
        });
        assert!(share.try_take(&holder("a", "w", 0)));
        for (run, expected) in [(1, true), (2, true), (3, false), (1, true)] {
            assert_eq!(share.join_line(&holder("a", "w", run), ()), expected);
        }
        let line = holder("a", "w", 0).line;
        assert!(!share.is_short(&line));
        for run in 0..2 {
            share.release(&holder("a", "w", run));
            assert_eq!(share.serve_next(), Some((holder("a", "w", run + 1), ())));
            assert!(share.is_short(&line));
        }
        share.release(&holder("a", "w", 2));
        assert!(share.workflows.is_empty() && share.namespaces.is_empty());
    }
}
