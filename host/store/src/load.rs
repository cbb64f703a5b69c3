//! Rebuilds a run from its root and pages.

use std::fmt::Display;

use bytes::Bytes;
use reprise_core::event::Recorded;
use reprise_core::{Error, Result, Run, RunKey, Seq};

use crate::codec;
use crate::heartbeats::StoredHeartbeats;
use crate::keys::Key;
use crate::reader::Reader;
use crate::records::{Page, Root, RootHeader};
use crate::stored_run::{LoadCost, StoredRun};

const EVENTS_PER_READ: usize = 10_000;

pub struct LoadedRun {
    pub run: Run,
    pub stored_run: StoredRun,
}

/// What a loaded run was built from.
pub(crate) struct Source {
    /// The value of the root's row. It changes with each snapshot, trim and new lineage.
    pub root: Bytes,
    pub header: RootHeader,
    /// The size of the snapshot and the pages.
    pub bytes: usize,
}

/// What has been committed to a run since it was loaded.
#[derive(Default)]
pub(crate) struct NewPages {
    pub events: Vec<Recorded>,
    pub bytes: usize,
}

impl Reader {
    /// Rebuilds a run from its last snapshot and the events after that.
    pub async fn load(&self, key: &RunKey) -> Result<Option<LoadedRun>> {
        let Some((mut loaded, _)) = self.load_with_source(key).await? else {
            return Ok(None);
        };
        let streams = self.streams(key, loaded.run.lineage()).await?;
        loaded.run.restore_streams(streams);
        Ok(Some(loaded))
    }

    /// The run comes without its streams, because their readers go to the store.
    pub(crate) async fn load_with_source(
        &self,
        key: &RunKey,
    ) -> Result<Option<(LoadedRun, Source)>> {
        let root_key = Key::root(key);
        let Some(root_value) = self.get_raw(&root_key.0).await? else {
            return Ok(None);
        };
        let mut loading = self.begin_loading();
        let root = self
            .decode_within::<Root>(&mut loading, &root_key.0, root_value.clone())
            .await?;
        let header = root.record.header();
        self.store.noted_roots().insert(&root_value, header);
        let mut cost = LoadCost {
            snapshot_bytes: root.bytes,
            ..LoadCost::default()
        };
        let mut run = None;
        let mut alarm = None;
        if let Some(snapshot) = root.record.snapshot {
            cost.snapshot_seq = snapshot.run.next_seq();
            cost.snapshot_entries = snapshot.run.snapshot_entries();
            run = Some(*snapshot.run);
            alarm = Some(snapshot.alarm);
        }

        let mut pages = self.pages(key, header.lineage, cost.snapshot_seq);
        while let Some(row) = pages.next().await? {
            let page = self
                .decode_within::<Page>(&mut loading, &row.key, row.value.clone())
                .await?;
            let events = &page.record.events;
            self.note_prints(&row.value, events);
            let expected = run.as_ref().map_or(Seq::FIRST, Run::next_seq);
            if events.first().is_none_or(|first| first.seq != expected) {
                return Err(missing_event(key, expected));
            }
            if let Some(run) = &mut run {
                for event in events {
                    run.apply(event);
                }
            } else {
                let folded = Run::fold(key, events)
                    .map_err(|error| codec::damaged(&key.to_string(), error))?;
                run = Some(folded);
            }
            alarm = Some(page.record.alarm);
            cost.page_bytes += page.bytes;
        }

        let (Some(mut run), Some(alarm)) = (run, alarm) else {
            return Err(damaged_run(key, "it has no history"));
        };
        let mut heartbeats = Vec::new();
        if run.may_have_live_heartbeats() {
            heartbeats = self.heartbeats(key, header.lineage).await?;
        }
        let heartbeats = StoredHeartbeats::restore(&mut run, heartbeats);
        run.mark_loaded();
        let source = Source {
            root: root_value,
            header,
            bytes: cost.snapshot_bytes + cost.page_bytes,
        };
        let mut stored_run = StoredRun::of_loaded(&run, alarm, header.first_seq, cost);
        stored_run.heartbeats = heartbeats;
        Ok(Some((LoadedRun { run, stored_run }, source)))
    }

    /// Returns the pages that begin at the event `next`. Returns `None` if the run's root has
    /// changed, so that the run must be loaded again.
    pub(crate) async fn new_pages(
        &self,
        key: &RunKey,
        source: &Source,
        mut next: Seq,
    ) -> Result<Option<NewPages>> {
        if self.get_raw(&Key::root(key).0).await?.as_ref() != Some(&source.root) {
            return Ok(None);
        }
        let mut pages = self.pages(key, source.header.lineage, next);
        let mut loading = self.begin_loading();
        let mut new_pages = NewPages::default();
        while let Some(row) = pages.next().await? {
            let page = self
                .decode_within::<Page>(&mut loading, &row.key, row.value.clone())
                .await?;
            let events = page.record.events;
            self.note_prints(&row.value, &events);
            match (events.first(), events.last()) {
                (Some(first), Some(last)) if first.seq == next => next = last.seq.next(),
                _ => return Err(missing_event(key, next)),
            }
            new_pages.events.extend(events);
            new_pages.bytes += page.bytes;
        }
        Ok(Some(new_pages))
    }

    /// Loads a run, and checks that its history and streams have no gap. If the history has not
    /// been trimmed, this also checks that folding it produces the same run.
    pub async fn load_and_check(&self, key: &RunKey) -> Result<Option<LoadedRun>> {
        let Some(loaded) = self.load(key).await? else {
            return Ok(None);
        };
        let mut next = loaded.stored_run.first_seq();
        let mut folded: Option<Run> = None;
        while next < loaded.run.next_seq() {
            let events = self
                .history(key, next, EVENTS_PER_READ)
                .await?
                .unwrap_or_default();
            if events.is_empty() {
                return Err(missing_event(key, next));
            }
            for event in &events {
                if event.seq != next {
                    return Err(missing_event(key, next));
                }
                if let Some(folded) = &mut folded {
                    folded.apply(event);
                } else if next == Seq::FIRST {
                    let run =
                        Run::fold(key, [event]).map_err(|error| damaged_run(key, error.message))?;
                    folded = Some(run);
                }
                next = next.next();
            }
        }
        if let Some(folded) = &folded
            && codec::encode(folded) != codec::encode(&loaded.run)
        {
            return Err(damaged_run(
                key,
                "its snapshot differs from the result of its history",
            ));
        }
        self.check_streams(&loaded.run).await?;
        Ok(Some(loaded))
    }
}

fn missing_event(key: &RunKey, seq: Seq) -> Error {
    damaged_run(key, format_args!("its history lacks event {seq}"))
}

fn damaged_run(key: &RunKey, reason: impl Display) -> Error {
    codec::damaged(&format!("run `{key}`"), reason)
}
