//! Reads from a run's stored history what the run itself does not keep.

use reprise_core::event::{Event, Recorded};
use reprise_core::run::StartedBy;
use reprise_core::{Error, Result, Run, Seq};
use reprise_store::Partition;

const EVENTS_PER_READ: usize = 1000;

/// Reads the whole history of the run's current incarnation.
pub(super) async fn read_incarnation(partition: &Partition, run: &Run) -> Result<Vec<Recorded>> {
    let first_seq = run.first_seq();
    let reader = partition.reader();
    let mut history: Vec<Recorded> = Vec::new();
    loop {
        let from = first_seq.skip(history.len());
        let events = reader
            .history(run.key(), from, usize::MAX)
            .await?
            .unwrap_or_default();
        let Some(first) = events.first() else {
            return Ok(history);
        };
        if history.is_empty() && first.seq != first_seq {
            return Err(Error::conflict(
                "retention has trimmed this run's history; use `override` instead",
            ));
        }
        history.extend(events);
    }
}

/// Finds who started the run. After a whole-run retry, that is in an earlier incarnation.
pub(super) async fn read_starter(partition: &Partition, run: &Run) -> Result<StartedBy> {
    let reader = partition.reader();
    let mut started_by = StartedBy::Nobody;
    let (mut next, count) = match run.start().retry {
        Some(_) => (Seq::FIRST, EVENTS_PER_READ),
        None => (run.first_seq(), 1),
    };
    while next <= run.first_seq() {
        let events = reader.history(run.key(), next, count).await?;
        let events = events.unwrap_or_default();
        let Some(last) = events.last() else { break };
        next = last.seq.next();
        for recorded in &events {
            if let Event::Started(start) = &recorded.event {
                started_by.read(start, &recorded.by);
            }
        }
    }
    Ok(started_by)
}
