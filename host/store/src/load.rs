//! Rebuilds a run from its root and pages.

use std::fmt::Display;

use reprise_core::{Error, Result, Run, RunKey, Seq};

use crate::codec;
use crate::keys::Key;
use crate::reader::Reader;
use crate::records::{Page, Root};
use crate::stored_run::{LoadCost, StoredRun};

const EVENTS_PER_READ: usize = 10_000;

pub struct LoadedRun {
    pub run: Run,
    pub stored_run: StoredRun,
}

impl Reader {
    /// Rebuilds a run from its last snapshot and the events after that.
    pub async fn load(&self, key: &RunKey) -> Result<Option<LoadedRun>> {
        let Some(root) = self.get::<Root>(Key::root(key)).await? else {
            return Ok(None);
        };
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

        let mut pages = self.pages(key, root.record.lineage, cost.snapshot_seq);
        while let Some(row) = pages.next().await? {
            let page = self.decode::<Page>(&row.key, row.value).await?;
            let events = &page.record.events;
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
        run.mark_loaded();
        let stored_run = StoredRun::of_loaded(&run, alarm, root.record.first_seq, cost);
        Ok(Some(LoadedRun { run, stored_run }))
    }

    /// Loads a run, and checks that its history has no gap. If the history has not been trimmed,
    /// this also checks that folding it produces the same run.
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
        Ok(Some(loaded))
    }
}

fn missing_event(key: &RunKey, seq: Seq) -> Error {
    damaged_run(key, format_args!("its history lacks event {seq}"))
}

fn damaged_run(key: &RunKey, reason: impl Display) -> Error {
    codec::damaged(&format!("run `{key}`"), reason)
}
