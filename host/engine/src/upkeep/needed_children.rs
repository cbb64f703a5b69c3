//! Tells retention which closed children to keep, because a parent may still need them.
//!
//! A resume revives a run's children. If one had been deleted, its work would be lost.

use std::collections::BTreeMap;
use std::sync::Arc;

use reprise_core::run::ChildrenInUse;
use reprise_core::{ErrorKind, Result, Run, RunId, RunKey, Time};
use tokio::sync::Mutex;

use crate::client::Client;

/// Replacing runs can make them each other's parents, so the way up the tree needs a bound.
const MAX_ANCESTORS: usize = 64;
const MAX_KNOWN_PARENTS: usize = 16;

pub(super) struct NeededChildren<'a> {
    client: &'a Client,
    cutoff: Time,
    /// Many children have the same parent, and a parent of many is large.
    parents: Mutex<BTreeMap<RunId, Option<Parent>>>,
}

#[derive(Clone)]
struct Parent {
    run: Arc<Run>,
    children: Arc<ChildrenInUse>,
}

impl<'a> NeededChildren<'a> {
    /// Make a new one for each scan, because it does not see later changes to a parent.
    pub fn new(client: &'a Client, cutoff: Time) -> Self {
        Self {
            client,
            cutoff,
            parents: Mutex::default(),
        }
    }

    pub async fn is_needed(&self, child: Run) -> Result<bool> {
        let mut child = Arc::new(child);
        for _ in 0..MAX_ANCESTORS {
            let Some(parent) = &child.start().parent else {
                return Ok(false);
            };
            let Some(parent) = self.load(child.key().sibling(parent)).await? else {
                return Ok(false);
            };
            if !parent.children.includes(&child) {
                return Ok(false);
            }
            if parent.run.check_expired(self.cutoff).is_err() {
                return Ok(true);
            }
            // The parent is due for deletion too, unless its own parent needs it.
            child = parent.run;
        }
        Ok(false)
    }

    async fn load(&self, key: RunKey) -> Result<Option<Parent>> {
        let mut parents = self.parents.lock().await;
        if let Some(known) = parents.get(&key.id) {
            return Ok(known.clone());
        }
        let parent = match self.client.load(&key).await {
            Ok(run) => Some(Parent {
                children: Arc::new(run.children_in_use()),
                run: Arc::from(run),
            }),
            Err(error) if error.kind == ErrorKind::NotFound => None,
            Err(error) => return Err(error),
        };
        if parents.len() >= MAX_KNOWN_PARENTS {
            parents.clear();
        }
        parents.insert(key.id, parent.clone());
        Ok(parent)
    }
}
