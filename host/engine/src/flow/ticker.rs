//! Starts one run for each tick that a schedule keeps.
//!
//! A tick is written to the cursor before its run is started, and the start is safe to repeat. So a crash at any
//! point neither loses nor doubles it. The cursor only moves forwards, whatever the clock does.

use std::sync::Arc;

use reprise_core::catalog::{Overlap, Schedule, Space};
use reprise_core::command::Command;
use reprise_core::options::CancelOptions;
use reprise_core::timetable::Timetable;
use reprise_core::{Duration, Error, ErrorKind, Name, Result, RunId, RunKey, Time};
use tokio_util::sync::CancellationToken;

use super::schedule::Cursor;
use super::{Subject, Tick, TickOutcome, until_answered};
use crate::shard::Shard;
use crate::{Client, Envelope, Until};

const TICKS_REMEMBERED: usize = 10;
const RETRY: std::time::Duration = std::time::Duration::from_secs(1);
const WAIT: Duration = Duration::from_secs(60);

pub(super) fn in_use(space: &Space) -> Vec<(Name, Schedule)> {
    let active = space
        .schedules
        .iter()
        .filter(|(_, schedule)| !schedule.spec.paused);
    active
        .map(|(name, schedule)| (name.clone(), schedule.clone()))
        .collect()
}

impl Shard {
    pub(super) async fn keep_schedule(
        self: Arc<Self>,
        subject: Subject,
        schedule: Schedule,
        stop: CancellationToken,
    ) {
        let ticker = Ticker {
            up_since: self.engine.now(),
            shard: self,
            subject,
            schedule,
        };
        while let Some(Err(error)) = stop.run_until_cancelled(ticker.run()).await {
            tracing::warn!(schedule = %ticker.subject.name, %error, "a schedule is held up");
            tokio::time::sleep(RETRY).await;
        }
    }
}

struct Ticker {
    shard: Arc<Shard>,
    subject: Subject,
    schedule: Schedule,
    up_since: Time,
}

impl Ticker {
    /// Goes on from the stored cursor.
    async fn run(&self) -> Result<()> {
        let (engine, Schedule { spec, since }) = (&self.shard.engine, &self.schedule);
        let timetable = Timetable::of(spec)?;
        let mut cursor = self.shard.read_cursor(&self.subject).await?;
        if let Some(unfinished) = cursor
            .recent
            .first()
            .filter(|tick| tick.outcome == TickOutcome::Starting)
        {
            self.start(unfinished.time, &mut cursor).await?;
        }
        loop {
            let done = cursor
                .recent
                .first()
                .filter(|_| cursor.since == *since)
                .map_or(*since, |tick| tick.time);
            let now = engine.now();
            let Some(time) = timetable.next_kept(done, now, spec.missed) else {
                return Ok(());
            };
            if time > now {
                engine.clock.sleep_until(time).await;
                continue;
            }
            let is_kept = self.make_way(time, cursor.run.as_ref()).await?;
            let (outcome, run) = if is_kept {
                (TickOutcome::Starting, None)
            } else {
                (TickOutcome::Skipped, cursor.run.clone())
            };
            cursor.since = *since;
            cursor.recent.insert(
                0,
                Tick {
                    time,
                    outcome,
                    run,
                    error: None,
                },
            );
            cursor.recent.truncate(TICKS_REMEMBERED);
            self.shard.write_cursor(&self.subject, &cursor).await?;
            if is_kept {
                self.start(time, &mut cursor).await?;
            }
        }
    }

    /// Applies the rule for overlap to the run before. False if the tick is to be skipped.
    async fn make_way(&self, tick: Time, before: Option<&RunId>) -> Result<bool> {
        let (engine, overlap) = (&self.shard.engine, self.schedule.spec.overlap);
        let Some(key) = before
            .filter(|_| overlap != Overlap::Allow)
            .map(|id| self.key(id))
        else {
            return Ok(true);
        };
        let made_way = async {
            let before = engine.load(&key).await?;
            // Ticks that are caught up on would overlap only because they are late, so they take turns.
            let is_catching_up = tick < self.up_since.min(before.create_time());
            match overlap {
                _ if before.is_closed() => return Ok(true),
                _ if is_catching_up => {}
                Overlap::Skip => return Ok(false),
                Overlap::Cancel => {
                    let reason = Some("its schedule's next tick has come".into());
                    let cancel = Command::Cancel(CancelOptions {
                        force: false,
                        reason,
                    });
                    engine
                        .submit(Envelope::new(key.clone(), cancel).from(self.client(None)))
                        .await?;
                }
                Overlap::Queue | Overlap::Allow => {}
            }
            while !until_answered(|| engine.show(&key, Until::Closed, WAIT))
                .await?
                .status
                .is_closed()
            {}
            Ok(true)
        };
        let is_deleted = |error: Error| {
            if error.kind == ErrorKind::NotFound {
                Ok(true)
            } else {
                Err(error)
            }
        };
        made_way.await.or_else(is_deleted)
    }

    /// Starts the run of the cursor's newest tick, and records how that went.
    async fn start(&self, time: Time, cursor: &mut Cursor) -> Result<()> {
        let id = RunId::of_tick(&self.subject.name, time);
        let start = Command::Start(Box::new(self.schedule.spec.start_options()));
        // The key holds even if the run has been deleted since.
        let envelope =
            Envelope::new(self.key(&id), start).from(self.client(Some(format!("tick {time}"))));
        cursor.recent[0] = match until_answered(|| self.shard.engine.submit(envelope.clone())).await
        {
            Err(error) if error.is_transient() => return Err(error),
            Err(error) if !self.exists(&id).await? => {
                tracing::warn!(schedule = %self.subject.name, %error, "a tick's run was refused");
                Tick {
                    time,
                    outcome: TickOutcome::Refused,
                    run: None,
                    error: Some(error.message),
                }
            }
            // A repeat is refused if the schedule has been edited since the first try.
            _ => Tick {
                time,
                outcome: TickOutcome::Started,
                run: Some(cursor.run.insert(id).clone()),
                error: None,
            },
        };
        self.shard.write_cursor(&self.subject, cursor).await
    }

    async fn exists(&self, id: &RunId) -> Result<bool> {
        match self.shard.engine.load(&self.key(id)).await {
            Err(error) if error.kind == ErrorKind::NotFound => Ok(false),
            loaded => loaded.map(|_| true),
        }
    }

    fn key(&self, id: &RunId) -> RunKey {
        RunKey {
            namespace: self.subject.namespace.clone(),
            id: id.clone(),
        }
    }

    fn client(&self, idempotency_key: Option<String>) -> Client {
        Client {
            name: Some(format!("schedule {}", self.subject.name)),
            idempotency_key,
        }
    }
}
