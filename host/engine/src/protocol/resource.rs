//! The key of something that a partition owns, other than a run.

use reprise_core::{Name, Namespace};
use reprise_store::index::Index;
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
    /// The index of this workflow's runs that wait for a slot.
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

    /// The index of this queue's tasks that wait for a worker.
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
