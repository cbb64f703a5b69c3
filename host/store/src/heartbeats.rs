//! Stores the last heartbeat of each running attempt, in a row that the next heartbeat overwrites.
//!
//! The rows are beside the run's history, so they are exported and deleted with it. The first
//! release ignores them.

use std::collections::BTreeMap;

use reprise_core::event::OperationKey;
use reprise_core::run::Changes;
use reprise_core::{Json, Result, Run, RunKey};
use serde::{Deserialize, Serialize};

use crate::codec;
use crate::commit::Commit;
use crate::keys::Key;
use crate::reader::Reader;

#[derive(Serialize, Deserialize)]
pub(crate) struct HeartbeatRow {
    #[serde(rename = "site")]
    operation_key: OperationKey,
    incarnation: u64,
    attempt: u32,
    details: Json,
}

impl HeartbeatRow {
    /// Returns whether the row belongs to a running attempt, and has details that the run lacks. It
    /// may not, because a daemon of the first release leaves the row behind when the attempt ends.
    pub fn is_news_for(&self, run: &Run) -> bool {
        self.incarnation == run.incarnation()
            && run.attempt_number(self.operation_key) == Some(self.attempt)
            && run.live_heartbeat(self.operation_key) != Some(&self.details)
    }
}

/// The heartbeats that the store has for one run.
#[derive(Default)]
pub(crate) struct StoredHeartbeats(BTreeMap<OperationKey, Json>);

impl StoredHeartbeats {
    /// Gives the run the heartbeats in these rows.
    pub fn restore(run: &mut Run, rows: Vec<HeartbeatRow>) -> Self {
        let mut stored = BTreeMap::new();
        for row in rows {
            if row.is_news_for(run) {
                run.set_live_heartbeat(row.operation_key, row.details.clone());
                stored.insert(row.operation_key, row.details);
            }
        }
        Self(stored)
    }

    /// Adds the writes that make the rows match the run.
    pub fn record(&mut self, commit: &mut Commit, run: &Run, changes: &Changes) {
        for &operation_key in &changes.operation_keys {
            let details = run.live_heartbeat(operation_key);
            if details == self.0.get(&operation_key) {
                continue;
            }
            let key = Key::heartbeat(run.key(), run.lineage(), operation_key);
            if let Some(details) = details
                && let Some(attempt) = run.attempt_number(operation_key)
            {
                let row = HeartbeatRow {
                    operation_key,
                    incarnation: run.incarnation(),
                    attempt,
                    details: details.clone(),
                };
                commit.put(key, codec::encode(&row));
                self.0.insert(operation_key, row.details);
            } else {
                commit.delete(key);
                self.0.remove(&operation_key);
            }
        }
    }
}

impl Reader {
    pub(crate) async fn heartbeats(&self, run: &RunKey, lineage: u64) -> Result<Vec<HeartbeatRow>> {
        let prefix = Key::heartbeats(run, lineage);
        let mut rows = self.rows(prefix.clone()..prefix.end());
        let mut heartbeats = Vec::new();
        while let Some(row) = rows.next().await? {
            heartbeats.push(self.decode(&row.key, row.value).await?.record);
        }
        Ok(heartbeats)
    }
}
