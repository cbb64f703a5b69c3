//! Checks that one snapshot of a partition is consistent. Only one run at a time is in memory,
//! beside the index counts.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use reprise_core::{ErrorKind, Result, Run, RunKey};

use crate::keys::{self, Family, Key};
use crate::load::LoadedRun;
use crate::reader::{Reader, Rows};
use crate::stored_run::StoredRun;
use crate::{callbacks, codec, index};

const MAX_FAULTS: usize = 1000;

/// Call [`next_run`](Self::next_run) until it returns `None`, and then [`finish`](Self::finish).
pub struct Verifier {
    reader: Reader,
    roots: Rows,
    /// For each key family, how many stored entries belong to the runs that have been checked.
    owned_entries: BTreeMap<u8, u64>,
    /// What the index counts should be, by key group.
    expected_counts: BTreeMap<Bytes, u64>,
    findings: Findings,
}

#[derive(Default)]
pub struct Findings {
    pub runs: u64,
    pub entries: u64,
    pub faults: Vec<Fault>,
    /// The runs that could not be read. That need not be damage, because a sweep may have removed
    /// their payloads since the snapshot.
    pub unreadable: Vec<RunKey>,
}

pub struct Fault {
    pub run: Option<RunKey>,
    pub message: String,
}

impl Findings {
    fn add_fault(&mut self, run: Option<&RunKey>, message: String) {
        if self.faults.len() < MAX_FAULTS {
            self.faults.push(Fault {
                run: run.cloned(),
                message,
            });
        }
    }

    fn add_unreadable(&mut self, run: RunKey) {
        if self.unreadable.len() < MAX_FAULTS {
            self.unreadable.push(run);
        }
    }
}

impl Verifier {
    pub fn new(reader: Reader) -> Self {
        Self {
            roots: reader.family_rows(Family::Root),
            reader,
            owned_entries: BTreeMap::new(),
            expected_counts: BTreeMap::new(),
            findings: Findings::default(),
        }
    }

    /// Checks the next run that can be read, and returns it.
    pub async fn next_run(&mut self) -> Result<Option<Run>> {
        while let Some(row) = self.roots.next().await? {
            let key = keys::parse_root(&row.key)?;
            self.findings.runs += 1;
            match self.reader.load_and_check(&key).await {
                Ok(None) => {}
                Ok(Some(LoadedRun {
                    mut run,
                    stored_run,
                })) => {
                    self.check_entries(&mut run, &stored_run).await?;
                    return Ok(Some(run));
                }
                Err(error) if error.kind == ErrorKind::Corrupt => self.findings.add_unreadable(key),
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    /// Checks that the indexes have every entry that the run should have.
    async fn check_entries(&mut self, run: &mut Run, stored_run: &StoredRun) -> Result<()> {
        // The map removes duplicates, which occur when a list has the same keyword twice.
        let entries: BTreeMap<&Bytes, &Bytes> = stored_run
            .entries()
            .map(|entry| (&entry.key, &entry.value))
            .collect();
        let alarm = run.alarm();
        if let Some(entry) = index::alarm_entry(run, alarm)
            && !entries.contains_key(&entry.key)
        {
            let message = format!("nothing will wake it: it lacks the alarm {alarm:?}");
            self.findings.add_fault(Some(run.key()), message);
        }
        for (key, value) in entries {
            let problem = match self.reader.get_raw(key).await? {
                Some(stored) => {
                    *self.owned_entries.entry(key[0]).or_default() += 1;
                    if stored == *value {
                        continue;
                    }
                    "is out of date"
                }
                None => "is missing",
            };
            let message = format!("its index entry \"{}\" {problem}", key.escape_ascii());
            self.findings.add_fault(Some(run.key()), message);
        }
        for group in stored_run.counts() {
            *self.expected_counts.entry(group.clone()).or_default() += 1;
        }
        Ok(())
    }

    /// Checks that the indexes have no other entries, and that their counts are right.
    pub async fn finish(mut self) -> Result<Findings> {
        for family in index::FAMILIES {
            let mut rows = self.reader.family_rows(family);
            let mut entries = 0;
            while let Some(row) = rows.next().await? {
                entries += 1;
                if let Some(parsed) = index::parse_key(&row.key)
                    && let Some(group) = parsed.group
                {
                    let group = Bytes::copy_from_slice(group);
                    *self.expected_counts.entry(group).or_default() += 1;
                }
            }
            self.findings.entries += entries;
            let owned = self.owned_entries.get(&(family as u8)).unwrap_or(&0);
            if entries > *owned {
                self.find_orphaned_entries(family).await?;
            }
        }
        self.check_counts().await?;
        Ok(self.findings)
    }

    /// Reports the entries that belong to no run. This loads a run for every entry, so it is called
    /// only when such entries are known to exist.
    async fn find_orphaned_entries(&mut self, family: Family) -> Result<()> {
        let mut rows = self.reader.family_rows(family);
        while let Some(row) = rows.next().await? {
            let run = match index::parse_key(&row.key) {
                Some(parsed) => Some(parsed.run),
                None => callbacks::run_of_row(&row.key, &row.value),
            };
            let is_orphaned = match &run {
                Some(run) => self.is_orphaned(run, &row.key).await?,
                None => true,
            };
            if is_orphaned {
                let key = row.key.escape_ascii();
                let message = format!("the index entry \"{key}\" should not be there");
                self.findings.add_fault(run.as_ref(), message);
            }
        }
        Ok(())
    }

    async fn is_orphaned(&self, run: &RunKey, key: &Bytes) -> Result<bool> {
        match self.reader.load(run).await {
            Ok(Some(loaded)) => Ok(loaded.stored_run.entries().all(|entry| entry.key != key)),
            Ok(None) => Ok(true),
            // The run has been reported as unreadable, and its entries are unknown.
            Err(error) if error.kind == ErrorKind::Corrupt => Ok(false),
            Err(error) => Err(error),
        }
    }

    async fn check_counts(&mut self) -> Result<()> {
        let mut rows = self.reader.family_rows(Family::IndexCounts);
        let mut stored_counts = BTreeMap::<Bytes, u64>::new();
        while let Some(row) = rows.next().await? {
            let count = codec::decode(&row.value, || keys::describe(&row.key))?;
            stored_counts.insert(Bytes::copy_from_slice(&row.key[1..]), count);
        }
        let mut rows = self.reader.family_rows(Family::KeyCounts);
        while let Some(row) = rows.next().await? {
            let count = codec::decode(&row.value, || keys::describe(&row.key))?;
            stored_counts.insert(Bytes::copy_from_slice(&row.key), count);
        }
        let groups: BTreeSet<&Bytes> = stored_counts
            .keys()
            .chain(self.expected_counts.keys())
            .collect();
        for group in groups {
            // An unreadable run may hold a slot, so then the right number of slots is unknown.
            let is_slot_count = [Family::Slots, Family::KeyCounts, Family::KeyedTotals]
                .into_iter()
                .any(|family| group.starts_with(&Key::new(family).0));
            if is_slot_count && !self.findings.unreadable.is_empty() {
                continue;
            }
            let stored = stored_counts.get(group).unwrap_or(&0);
            let expected = self.expected_counts.get(group).unwrap_or(&0);
            if stored != expected {
                let group = group.escape_ascii();
                let message =
                    format!("the index count for \"{group}\" is {stored}, not {expected}");
                self.findings.add_fault(None, message);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
