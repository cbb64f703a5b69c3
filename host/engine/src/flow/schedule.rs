//! Setting and showing schedules. [`ticker`](super::ticker) starts their runs.

use std::sync::Arc;

use async_trait::async_trait;
use reprise_core::catalog::{Edit, Schedule, ScheduleSettings};
use reprise_core::guest::Entry;
use reprise_core::timetable::Timetable;
use reprise_core::{Error, Name, Result, RunId, Time};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Subject;
use crate::Engine;
use crate::routing::Question;
use crate::shard::Shard;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Schedule)]
pub struct ScheduleView {
    pub name: Name,
    pub settings: ScheduleSettings,
    /// Its next ticks, or those that it would have if it were not paused.
    pub upcoming: Vec<Time>,
    /// Its last few ticks, newest first.
    pub recent: Vec<Tick>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Tick {
    pub time: Time,
    pub outcome: TickOutcome,
    /// The run that it started, or for whose sake it was skipped.
    pub run: Option<RunId>,
    /// Why its run was refused.
    pub error: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum TickOutcome {
    /// It is kept, and its run may not exist yet.
    Starting,
    Started,
    Skipped,
    Refused,
}

/// How far a schedule has come. It is a note in the schedule's partition.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Cursor {
    /// The `since` of the schedule when this was written.
    pub since: Time,
    /// Newest first.
    pub recent: Vec<Tick>,
    /// The last run that it started.
    pub run: Option<RunId>,
}

impl Subject {
    fn cursor_key(&self) -> [&str; 3] {
        ["schedule", &self.namespace, &self.name]
    }
}

impl Shard {
    pub(super) async fn read_cursor(&self, schedule: &Subject) -> Result<Cursor> {
        Ok(self
            .partition
            .reader()
            .note(&schedule.cursor_key())
            .await?
            .unwrap_or_default())
    }

    pub(super) async fn write_cursor(&self, schedule: &Subject, cursor: &Cursor) -> Result<()> {
        self.partition
            .put_note(&schedule.cursor_key(), cursor)
            .await
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ReadCursor(Subject);

#[async_trait]
impl Question for ReadCursor {
    const NAME: &'static str = "cursor";
    type Answer = Cursor;

    async fn answer(self, shard: &Arc<Shard>) -> Result<Cursor> {
        shard.read_cursor(&self.0).await
    }
}

impl Engine {
    /// The schedule, with its next `count` ticks.
    pub async fn schedule(&self, subject: &Subject, count: usize) -> Result<ScheduleView> {
        let Schedule { spec, .. } = self
            .catalog()
            .space(&subject.namespace)?
            .schedule(&subject.name)?
            .clone();
        let Cursor { recent, .. } = self
            .ask_owner(
                &subject.namespace,
                &subject.name,
                ReadCursor(subject.clone()),
            )
            .await?;
        let upcoming = Timetable::of(&spec)?
            .ticks_after(self.now())
            .take(count)
            .collect();
        Ok(ScheduleView {
            name: subject.name.clone(),
            settings: spec,
            upcoming,
            recent,
        })
    }

    /// What the schedule would be. It is refused if it would never tick, or its runs could not start.
    pub async fn preview_schedule(
        &self,
        subject: &Subject,
        spec: ScheduleSettings,
        count: usize,
    ) -> Result<ScheduleView> {
        let (now, timetable) = (self.now(), Timetable::of(&spec)?);
        if timetable.next_after(now).is_none() {
            return Err(Error::invalid(
                "this schedule would never tick; give a date that exists, or a shorter `every`",
            ));
        }
        let options = spec.start_options();
        self.catch_up_on(&subject.namespace, Some(&options)).await?;
        let catalog = self.catalog();
        options.check(self.limits(), now)?;
        spec.check_size()?;
        let space = catalog.space(&subject.namespace)?;
        let start = space.plan_start(options, 0, now)?;
        self.check_entry(
            space.file(&start.version)?,
            &start.workflow,
            &Entry::State(start.state),
            &start.input,
        )
        .await?;
        let upcoming = timetable.ticks_after(now).take(count).collect();
        Ok(ScheduleView {
            name: subject.name.clone(),
            settings: spec,
            upcoming,
            recent: Vec::new(),
        })
    }

    pub async fn set_schedule(
        &self,
        subject: &Subject,
        spec: ScheduleSettings,
        by: Option<String>,
    ) -> Result<()> {
        let spec = Box::new(self.preview_schedule(subject, spec, 0).await?.settings);
        self.edit(
            &subject.namespace,
            Edit::SetSchedule {
                name: subject.name.clone(),
                spec,
            },
            by,
        )
        .await
        .map(drop)
    }
}
