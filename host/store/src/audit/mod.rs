//! Checks one snapshot of a partition against itself. Memory holds one run at a time, and the census.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use reprise_core::{ErrorKind, Result, Run, RunKey, Seq};

use crate::index::{self, FAMILIES};
use crate::keys::{self, Family, Key};
use crate::reader::Rows;
use crate::{LoadedRun, Reader, StoredRun, codec};

const MOST_FAULTS: usize = 1000;

/// Take every run with [`next_run`](Self::next_run), and then [`finish`](Self::finish).
pub struct Verifier {
    reader: Reader,
    roots: Rows,
    /// How many entries of each family the runs so far account for.
    accounted: BTreeMap<u8, u64>,
    /// What the census should say.
    counts: BTreeMap<Bytes, u64>,
    findings: Findings,
}

#[derive(Default)]
pub struct Findings {
    pub runs: u64,
    pub entries: u64,
    pub faults: Vec<Fault>,
    /// Runs that could not be read. Since the snapshot, a sweep may rightly have removed their objects.
    pub unreadable: Vec<RunKey>,
}

pub struct Fault {
    pub run: Option<RunKey>,
    pub message: String,
}

impl Findings {
    fn fault(&mut self, run: Option<&RunKey>, message: String) {
        if self.faults.len() < MOST_FAULTS {
            self.faults.push(Fault {
                run: run.cloned(),
                message,
            });
        }
    }
}

impl Verifier {
    pub fn new(reader: Reader) -> Self {
        let roots = reader.family(Family::Root);
        Self {
            reader,
            roots,
            accounted: BTreeMap::new(),
            counts: BTreeMap::new(),
            findings: Findings::default(),
        }
    }

    /// Checks the next run that can be read, and gives it.
    pub async fn next_run(&mut self) -> Result<Option<Run>> {
        while let Some(row) = self.roots.next().await? {
            let key = keys::run_of(&row.key)?;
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
                Err(error) if error.kind != ErrorKind::Corrupt => return Err(error),
                Err(_) if self.findings.unreadable.len() < MOST_FAULTS => {
                    self.findings.unreadable.push(key)
                }
                Err(_) => {}
            }
        }
        Ok(None)
    }

    async fn check_entries(&mut self, run: &mut Run, stored_run: &StoredRun) -> Result<()> {
        // A list may have the same keyword twice.
        let entries: BTreeMap<&Bytes, &Bytes> = stored_run
            .entries()
            .map(|entry| (&entry.key, &entry.value))
            .collect();
        let alarm = run.alarm();
        if index::of_alarm(run, alarm).is_some_and(|entry| !entries.contains_key(&entry.key)) {
            self.findings.fault(
                Some(run.key()),
                format!("nothing will wake it: it lacks the alarm {alarm:?}"),
            );
        }
        for (key, value) in entries {
            let stored = self.reader.raw(key).await?;
            *self.accounted.entry(key[0]).or_default() += u64::from(stored.is_some());
            if stored.as_ref() != Some(value) {
                let fault = if stored.is_some() {
                    "is out of date"
                } else {
                    "is missing"
                };
                self.findings.fault(
                    Some(run.key()),
                    format!("its index entry \"{}\" {fault}", key.escape_ascii()),
                );
            }
        }
        index::slot_count(run)
            .into_iter()
            .for_each(|bucket| *self.counts.entry(bucket).or_default() += 1);
        Ok(())
    }

    pub async fn finish(mut self) -> Result<Findings> {
        for family in FAMILIES {
            let (mut rows, mut count) = (self.reader.family(family), 0);
            while let Some(row) = rows.next().await? {
                count += 1;
                if let Some((_, Some(bucket))) = index::locate(&row.key) {
                    *self
                        .counts
                        .entry(Bytes::copy_from_slice(bucket))
                        .or_default() += 1;
                }
            }
            self.findings.entries += count;
            if count > self.accounted.get(&(family as u8)).copied().unwrap_or(0) {
                self.find_strays(family).await?;
            }
        }
        self.check_census().await?;
        Ok(self.findings)
    }

    /// Names the entries that no run has. This loads a run for each, so it is done only when there are some.
    async fn find_strays(&mut self, family: Family) -> Result<()> {
        let mut rows = self.reader.family(family);
        while let Some(row) = rows.next().await? {
            let run = index::locate(&row.key).map(|(run, _)| run);
            let loaded = match &run {
                Some(run) => self.reader.load(run).await,
                None => Ok(None),
            };
            match loaded {
                Ok(Some(LoadedRun { stored_run, .. }))
                    if stored_run.entries().any(|entry| entry.key == row.key) => {}
                Ok(_) => {
                    let message = format!(
                        "the index entry \"{}\" should not be there",
                        row.key.escape_ascii()
                    );
                    self.findings.fault(run.as_ref(), message);
                }
                Err(error) if error.kind == ErrorKind::Corrupt => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    async fn check_census(&mut self) -> Result<()> {
        let (mut rows, mut stored) = (
            self.reader.family(Family::IndexCounts),
            BTreeMap::<Bytes, u64>::new(),
        );
        while let Some(row) = rows.next().await? {
            stored.insert(
                Bytes::copy_from_slice(&row.key[1..]),
                codec::decode(&row.value, || keys::describe(&row.key))?,
            );
        }
        for bucket in stored
            .keys()
            .chain(self.counts.keys())
            .collect::<BTreeSet<_>>()
        {
            let [said, counted] =
                [&stored, &self.counts].map(|counts| counts.get(bucket).copied().unwrap_or(0));
            // A run that cannot be read may hold a slot.
            let is_known = self.findings.unreadable.is_empty()
                || !bucket.starts_with(&Key::new(Family::Slots).0);
            if said != counted && is_known {
                let message = format!(
                    "the census has {said} for \"{}\", not {counted}",
                    bucket.escape_ascii()
                );
                self.findings.fault(None, message);
            }
        }
        Ok(())
    }
}

impl Reader {
    /// Loads a run, and checks that its history has no gap and, unless it is trimmed, leads to just that run.
    pub async fn load_and_check(&self, key: &RunKey) -> Result<Option<LoadedRun>> {
        let Some(LoadedRun { run, stored_run }) = self.load(key).await? else {
            return Ok(None);
        };
        let damaged = |why: String| codec::damaged(&format!("run `{key}`"), why);
        let (mut next, mut folded) = (stored_run.first_seq(), None::<Run>);
        while next < run.next_seq() {
            let events = self.history(key, next, 10_000).await?.unwrap_or_default();
            if events.is_empty() {
                return Err(damaged(format!("its history lacks event {next}")));
            }
            for event in &events {
                match &mut folded {
                    _ if event.seq != next => {
                        return Err(damaged(format!("its history lacks event {next}")));
                    }
                    Some(folded) => folded.apply(event),
                    None if next == Seq::FIRST => {
                        folded =
                            Some(Run::fold(key, [event]).map_err(|error| damaged(error.message))?)
                    }
                    None => {}
                }
                next = next.next();
            }
        }
        if folded.is_some_and(|folded| codec::encode(&folded) != codec::encode(&run)) {
            return Err(damaged(
                "its snapshot differs from what its history leads to".into(),
            ));
        }
        Ok(Some(LoadedRun { run, stored_run }))
    }
}

#[cfg(test)]
mod tests;
