//! The key of something that a partition owns, other than a run.

use reprise_core::{Name, Namespace, RunKey};
use reprise_store::index::Index;
use reprise_store::lines::{LineKind, Lines};
use serde::{Deserialize, Serialize};

/// Names a workflow's gate, a queue, a schedule, or a component's task board.
///
/// The resource belongs to the partition that this key hashes to.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ResourceKey {
    pub namespace: Namespace,
    pub name: Name,
}

impl ResourceKey {
    /// The lines of this workflow or queue.
    pub(crate) fn lines(&self, kind: LineKind) -> Lines {
        Lines {
            namespace: self.namespace.clone(),
            name: self.name.clone(),
            kind,
        }
    }

    /// Returns the key under which the resource keeps its receipts. It hashes to the resource's
    /// own partition, also after an import.
    pub(crate) fn receipt_owner(&self) -> RunKey {
        RunKey {
            namespace: self.namespace.clone(),
            id: self.name.clone().into(),
        }
    }

    /// The index of this workflow's runs that have a key and need a slot, but are not due.
    pub(crate) fn delayed_runs(&self) -> Index {
        Index::Delayed {
            namespace: self.namespace.clone(),
            workflow: self.name.clone(),
        }
    }

    /// The index of this workflow's runs that have no key and wait for a slot.
    pub(crate) fn pending_runs(&self) -> Index {
        Index::Gate {
            namespace: self.namespace.clone(),
            workflow: self.name.clone(),
        }
    }

    /// The index of this workflow's runs that hold a slot.
    pub(crate) fn running_runs(&self) -> Index {
        Index::Slots {
            namespace: self.namespace.clone(),
            workflow: self.name.clone(),
        }
    }

    /// The index of this workflow's runs that may borrow an ancestor's slot.
    pub(crate) fn borrowers(&self) -> Index {
        Index::Borrowers {
            namespace: self.namespace.clone(),
            workflow: self.name.clone(),
        }
    }

    /// The index of this queue's waiting tasks that have a key, or whose run is prioritized.
    pub(crate) fn lined_tasks(&self) -> Index {
        Index::LinedTasks {
            namespace: self.namespace.clone(),
            queue: self.name.clone(),
        }
    }

    /// The index of this queue's other waiting tasks.
    pub(crate) fn waiting_tasks(&self) -> Index {
        Index::Queue {
            namespace: self.namespace.clone(),
            queue: self.name.clone(),
            claimed: false,
        }
    }

    /// The index of this queue's tasks that workers have claimed.
    pub(crate) fn claimed_tasks(&self) -> Index {
        Index::Queue {
            namespace: self.namespace.clone(),
            queue: self.name.clone(),
            claimed: true,
        }
    }
}
