//! Starts one run for each tick of a schedule.
//!
//! A tick is written to the cursor before its run is started, and the start is safe to repeat. So a
//! crash at any point neither loses nor doubles a tick. The cursor only moves forwards, even if the
//! clock is set back.

use std::collections::BTreeMap;
use std::sync::Arc;

use reprise_core::catalog::{NamespaceCatalog, Overlap, Schedule};
use reprise_core::command::Command;
use reprise_core::options::CancelOptions;
use reprise_core::timetable::Timetable;
use reprise_core::{Duration, ErrorKind, Name, Result, RunId, RunKey, Time};
use reprise_store::Partition;
use tokio_util::sync::CancellationToken;

use crate::client::Client;
use crate::protocol::{ClientInfo, Cursor, Envelope, ResourceKey, Tick, TickOutcome, Until};
use crate::services::retry_transient;

const MAX_RECENT_TICKS: usize = 10;
const RETRY_DELAY: std::time::Duration = std::time::Duration::from_secs(1);
const CLOSE_POLL_WAIT: Duration = Duration::from_secs(60);

pub(crate) fn active_schedules(catalog: &NamespaceCatalog) -> BTreeMap<Name, Schedule> {
    let active = catalog
        .schedules
        .iter()
        .filter(|(_, schedule)| !schedule.spec.paused);
    active
        .map(|(name, schedule)| (name.clone(), schedule.clone()))
        .collect()
}

pub(crate) async fn read_cursor(partition: &Partition, schedule: &ResourceKey) -> Result<Cursor> {
    let cursor = partition
        .reader()
        .engine_record(&cursor_key(schedule))
        .await?;
    Ok(cursor.unwrap_or_default())
}

fn cursor_key(schedule: &ResourceKey) -> [&str; 3] {
    ["schedule", &schedule.namespace, &schedule.name]
}

pub(crate) struct Ticker {
    client: Client,
    partition: Arc<Partition>,
    key: ResourceKey,
    schedule: Schedule,
    /// Ticks from before this time were missed, and are being caught up on.
    running_since: Time,
}

impl Ticker {
    pub fn new(
        client: Client,
        partition: Arc<Partition>,
        key: ResourceKey,
        schedule: Schedule,
    ) -> Self {
        Self {
            running_since: client.services().now(),
            client,
            partition,
            key,
            schedule,
        }
    }

    /// Starts the schedule's runs until it has no more ticks, or `stop` is canceled.
    pub async fn run(self, stop: CancellationToken) {
        while let Some(Err(error)) = stop.run_until_cancelled(self.continue_from_cursor()).await {
            tracing::warn!(schedule = %self.key.name, %error, "a schedule is delayed");
            tokio::time::sleep(RETRY_DELAY).await;
        }
    }

    async fn continue_from_cursor(&self) -> Result<()> {
        let services = self.client.services();
        let settings = &self.schedule.spec;
        let timetable = Timetable::of(settings)?;
        let mut cursor = read_cursor(&self.partition, &self.key).await?;
        if let Some(last) = cursor.recent.first()
            && last.outcome == TickOutcome::Starting
        {
            self.start_run(last.time, &mut cursor).await?;
        }
        loop {
            let now = services.now();
            let Some(time) =
                timetable.next_tick_to_run(self.done_until(&cursor), now, settings.missed)
            else {
                return Ok(());
            };
            if time > now {
                services.clock.sleep_until(time).await;
            } else {
                self.tick(time, &mut cursor).await?;
            }
        }
    }

    /// Returns the time after which the next tick comes.
    fn done_until(&self, cursor: &Cursor) -> Time {
        match cursor.recent.first() {
            Some(last) if cursor.since == self.schedule.since => last.time,
            // The schedule has not ticked since it was last set.
            _ => self.schedule.since,
        }
    }

    async fn tick(&self, time: Time, cursor: &mut Cursor) -> Result<()> {
        let should_start = self.handle_overlap(time, cursor.run.as_ref()).await?;
        let tick = if should_start {
            Tick {
                time,
                outcome: TickOutcome::Starting,
                run: None,
                error: None,
            }
        } else {
            Tick {
                time,
                outcome: TickOutcome::Skipped,
                run: cursor.run.clone(),
                error: None,
            }
        };
        cursor.since = self.schedule.since;
        cursor.recent.insert(0, tick);
        cursor.recent.truncate(MAX_RECENT_TICKS);
        self.write_cursor(cursor).await?;
        if should_start {
            self.start_run(time, cursor).await?;
        }
        Ok(())
    }

    /// Applies the schedule's `overlap` setting to the previous run. Returns false if the tick must
    /// be skipped.
    async fn handle_overlap(&self, tick: Time, previous: Option<&RunId>) -> Result<bool> {
        let Some(previous) = previous else {
            return Ok(true);
        };
        if self.schedule.spec.overlap == Overlap::Allow {
            return Ok(true);
        }
        match self.wait_for_previous(tick, &self.run_key(previous)).await {
            // The previous run has been deleted.
            Err(error) if error.kind == ErrorKind::NotFound => Ok(true),
            result => result,
        }
    }

    async fn wait_for_previous(&self, tick: Time, key: &RunKey) -> Result<bool> {
        let previous = self.client.load(key).await?;
        if previous.is_closed() {
            return Ok(true);
        }
        // Missed ticks would overlap only because they are late. So they run one after another,
        // whatever the setting is.
        let is_catching_up = tick < self.running_since.min(previous.create_time());
        if !is_catching_up {
            match self.schedule.spec.overlap {
                Overlap::Skip => return Ok(false),
                // A second cancel could interrupt the run's compensation.
                Overlap::Cancel if previous.is_canceling() => {}
                Overlap::Cancel => {
                    let reason = Some("its schedule's next tick has come".into());
                    let cancel = Command::Cancel(CancelOptions {
                        reason,
                        ..CancelOptions::default()
                    });
                    self.client
                        .submit(Envelope::new(key.clone(), cancel).from(self.sender(None)))
                        .await?;
                }
                Overlap::Queue | Overlap::Allow => {}
            }
        }
        loop {
            let run =
                retry_transient(|| self.client.show(key, Until::Closed, CLOSE_POLL_WAIT)).await?;
            if run.status.is_closed() {
                return Ok(true);
            }
        }
    }

    /// Starts the run of the cursor's newest tick, and records the result in the cursor.
    async fn start_run(&self, time: Time, cursor: &mut Cursor) -> Result<()> {
        let id = RunId::of_tick(&self.key.name, time);
        let start = Command::Start(Box::new(self.schedule.spec.start_options()));
        // The idempotency key prevents a second start even if the run has been deleted since.
        let sender = self.sender(Some(format!("tick {time}")));
        let envelope = Envelope::new(self.run_key(&id), start).from(sender);
        if let Err(error) = retry_transient(|| self.client.submit(envelope.clone())).await {
            if error.is_host_fault() {
                return Err(error);
            }
            // A repeated start is refused if the schedule has been edited since the first try. Then
            // the run exists, and the tick did start it.
            if !self.exists(&id).await? {
                tracing::warn!(schedule = %self.key.name, %error, "a tick's run was refused");
                cursor.recent[0] = Tick {
                    time,
                    outcome: TickOutcome::Refused,
                    run: None,
                    error: Some(error.message),
                };
                return self.write_cursor(cursor).await;
            }
        }
        cursor.recent[0] = Tick {
            time,
            outcome: TickOutcome::Started,
            run: Some(id.clone()),
            error: None,
        };
        cursor.run = Some(id);
        self.write_cursor(cursor).await
    }

    async fn write_cursor(&self, cursor: &Cursor) -> Result<()> {
        self.partition
            .put_engine_record(&cursor_key(&self.key), cursor)
            .await
    }

    async fn exists(&self, id: &RunId) -> Result<bool> {
        match self.client.load(&self.run_key(id)).await {
            Ok(_) => Ok(true),
            Err(error) if error.kind == ErrorKind::NotFound => Ok(false),
            Err(error) => Err(error),
        }
    }

    fn run_key(&self, id: &RunId) -> RunKey {
        RunKey {
            namespace: self.key.namespace.clone(),
            id: id.clone(),
        }
    }

    fn sender(&self, idempotency_key: Option<String>) -> ClientInfo {
        ClientInfo {
            name: Some(format!("schedule {}", self.key.name)),
            idempotency_key,
            ..Default::default()
        }
    }
}
