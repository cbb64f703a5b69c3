//! Sets and shows schedules. `flow/ticker.rs` starts their runs.

use reprise_core::catalog::{Edit, ScheduleSettings};
use reprise_core::guest::Entry;
use reprise_core::timetable::{Timetable, dialects};
use reprise_core::{Error, Json, Name, Result, Time};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::base::Client;
use crate::protocol::{ReadCursor, ResourceKey, Tick};

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Schedule)]
pub struct ScheduleView {
    pub name: Name,
    pub settings: ScheduleSettings,
    /// The next ticks. For a paused schedule, the ticks that it would have if it were not paused.
    pub upcoming: Vec<Time>,
    /// The last few ticks, newest first.
    pub recent: Vec<Tick>,
    /// What may not be as you meant in the settings.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Clone)]
pub struct ScheduleClient {
    client: Client,
}

impl ScheduleClient {
    pub(crate) fn new(client: Client) -> Self {
        Self { client }
    }

    /// Returns the schedule with its next `count` ticks.
    pub async fn show(&self, schedule: &ResourceKey, count: usize) -> Result<ScheduleView> {
        let settings = self
            .client
            .catalog()
            .namespace(&schedule.namespace)?
            .schedule(&schedule.name)?
            .spec
            .clone();
        let request = ReadCursor {
            schedule: schedule.clone(),
        };
        let cursor = self
            .client
            .router()
            .send_to_resource(schedule, request)
            .await?;
        let now = self.client.services().now();
        let upcoming = Timetable::of(&settings)?
            .ticks_after(now)
            .take(count)
            .collect();
        Ok(ScheduleView {
            name: schedule.name.clone(),
            warnings: Vec::from_iter(day_rule_warning(&settings)),
            settings,
            upcoming,
            recent: cursor.recent,
        })
    }

    /// Returns what a schedule with these settings would do, and stores nothing.
    ///
    /// It fails if the schedule would never tick, or if its runs could not start.
    pub async fn preview(
        &self,
        schedule: &ResourceKey,
        mut settings: ScheduleSettings,
        count: usize,
    ) -> Result<ScheduleView> {
        let services = self.client.services();
        let now = services.now();
        let mut warnings = Vec::from_iter(dialects::normalize(&mut settings)?);
        let timetable = Timetable::of(&settings)?;
        warnings.extend(day_rule_warning(&settings));
        if timetable.next_after(now).is_none() {
            return Err(Error::invalid(
                "this schedule would never tick; give a date that exists, or a shorter `every`",
            ));
        }

        let options = settings.start_options();
        services
            .catalog
            .refresh_if_missing(&schedule.namespace, Some(&options))
            .await?;
        options.check(services.limits(), now)?;
        settings.check_size()?;
        let catalog = self.client.catalog();
        let catalog = catalog.namespace(&schedule.namespace)?;
        let start = catalog.plan_start(options, 0, now)?;
        if settings.retries > 0 {
            services.peers.require_upgraded("a schedule's `retries`")?;
        }
        if let Some(feature) = start.new_feature() {
            services.peers.require_upgraded(feature)?;
        }
        let component = catalog.file(&start.version)?;
        services
            .programs
            .check_entry(
                component,
                &start.workflow,
                &Entry::State(start.state),
                &start.input,
            )
            .await?;

        let upcoming = timetable.ticks_after(now).take(count).collect();
        Ok(ScheduleView {
            name: schedule.name.clone(),
            settings,
            upcoming,
            recent: Vec::new(),
            warnings,
        })
    }

    /// Stores a schedule, and returns the warnings about its settings.
    pub async fn set(
        &self,
        schedule: &ResourceKey,
        settings: ScheduleSettings,
        by: Option<String>,
    ) -> Result<Vec<String>> {
        // An older daemon could not read some settings, and would stop.
        self.client.router().wait_for_daemons().await;
        let checked = self.preview(schedule, settings, 0).await?;
        if self.is_unchanged(schedule, &checked.settings).await? {
            return Ok(checked.warnings);
        }
        let edit = Edit::SetSchedule {
            name: checked.name,
            spec: Box::new(checked.settings),
        };
        self.client
            .edit_catalog(&schedule.namespace, edit, by)
            .await?;
        Ok(checked.warnings)
    }

    /// An edit drops the ticks that the schedule has yet to catch up on. So the same settings in
    /// another notation must not count as an edit.
    async fn is_unchanged(&self, key: &ResourceKey, settings: &ScheduleSettings) -> Result<bool> {
        self.client.services().catalog.refresh().await?;
        let catalog = self.client.catalog();
        let stored = catalog.namespace(&key.namespace)?.schedules.get(&key.name);
        Ok(stored.is_some_and(|stored| Json::of(&stored.spec).same_value(&Json::of(settings))))
    }
}

fn day_rule_warning(settings: &ScheduleSettings) -> Option<String> {
    dialects::day_rule_warning(settings.cron.as_deref()?)
}
