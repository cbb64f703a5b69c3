//! The index that finds a run by one of its callback URLs.
//!
//! A key is the digest of a token, so that a lookup reads one key, and no message about a key shows
//! a token. The value is the run.

use std::collections::BTreeMap;

use reprise_core::callback::CallbackToken;
use reprise_core::run::Changes;
use reprise_core::{Result, Run, RunKey};

use crate::codec;
use crate::commit::Commit;
use crate::index::Entry;
use crate::keys::{Family, Key};
use crate::reader::Reader;

/// The entries that one run has in the index.
#[derive(Default)]
pub(crate) struct CallbackEntries(BTreeMap<CallbackToken, Entry>);

impl CallbackEntries {
    pub fn of(run: &Run) -> Self {
        let with_entry = |token: &CallbackToken| (token.clone(), entry(run, token));
        Self(run.callback_tokens().map(with_entry).collect())
    }

    pub fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.0.values()
    }

    /// Adds the writes for the URLs that were made or have ended.
    pub fn reindex(&mut self, commit: &mut Commit, run: &Run, changes: &Changes) {
        for token in &changes.callbacks {
            let old = self.0.remove(token);
            if run.has_callback_token(token) {
                self.0.insert(token.clone(), entry(run, token));
            }
            commit.reindex(old.as_slice(), self.0.get(token).cloned().as_slice());
        }
    }
}

fn key(token: &CallbackToken) -> Key {
    Key::new(Family::Callback).name(&token.digest())
}

fn entry(run: &Run, token: &CallbackToken) -> Entry {
    Entry {
        key: key(token).into(),
        value: codec::encode(run.key()),
        group: None,
    }
}

/// Returns the run that a row leads to, if the row is a valid entry of this index.
pub(crate) fn run_of_row(key: &[u8], value: &[u8]) -> Option<RunKey> {
    if key.first() != Some(&(Family::Callback as u8)) {
        return None;
    }
    codec::decode(value, String::new).ok()
}

impl Reader {
    pub async fn run_of_callback(&self, token: &CallbackToken) -> Result<Option<RunKey>> {
        let found = self.get(key(token)).await?;
        Ok(found.map(|decoded| decoded.record))
    }
}
