//! What an operator can set in the catalog.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::options::{StartOptions, TrueByDefault, options};
use crate::{Duration, Error, Json, Name, Result};

options!(NamespaceSettings {
    description: Option<String>,
    /// How long closed runs and old history are kept. Without this, they are never deleted.
    retention: Option<Duration>,
});

impl NamespaceSettings {
    pub fn check(&self) -> Result<()> {
        const MAX_DESCRIPTION_BYTES: usize = 4096;
        if self
            .description
            .as_ref()
            .is_some_and(|text| text.len() > MAX_DESCRIPTION_BYTES)
        {
            return Err(Error::invalid(format!(
                "a `description` has at most {MAX_DESCRIPTION_BYTES} bytes"
            )));
        }
        // In other systems, zero often means "no limit". Here it would delete everything.
        if self
            .retention
            .is_some_and(|retention| retention < Duration::from_secs(1))
        {
            return Err(Error::invalid(
                "`retention` is at least 1s; leave it out to keep everything",
            ));
        }
        Ok(())
    }
}

options!(WorkflowLimits {
    /// The maximum number of runs of the workflow that hold a slot.
    max_running: Option<u64>,
    /// The maximum number of runs with one key that hold a slot.
    max_running_per_key: Option<u64>,
    /// The maximum number of runs that wait for a slot. Further starts are refused.
    max_pending: Option<u64>,
});

impl WorkflowLimits {
    pub fn check(&self) -> Result<()> {
        if self.max_pending.is_some() && !self.has_slots() {
            return Err(Error::invalid(
                "`max_pending` needs `max_running` or `max_running_per_key`, without which no run \
                 waits for a slot",
            ));
        }
        if self.max_pending == Some(0) && self.max_running_per_key.is_some() {
            return Err(Error::invalid(
                "with `max_running_per_key`, `max_pending` is at least 1, because each run is \
                 pending at first",
            ));
        }
        Ok(())
    }

    /// Returns whether a run needs a slot before it begins.
    pub fn has_slots(&self) -> bool {
        self.max_running.is_some() || self.max_running_per_key.is_some()
    }
}

options!(QueueSettings {
    /// The maximum number of tasks that workers have at once.
    concurrency: Option<u64>,
    /// The maximum number of tasks that are given to workers each second.
    rate: Option<f64>,
    /// The maximum number of tasks with one key that workers have at once.
    concurrency_per_key: Option<u64>,
    /// The maximum number of tasks with one key that are given to workers each second.
    rate_per_key: Option<f64>,
    order: QueueOrder,
    /// The daemons serve the queue themselves, with the steps of each task's own component.
    hosted: bool,
});

impl QueueSettings {
    pub fn check(&self) -> Result<()> {
        if self
            .rate
            .is_some_and(|rate| !rate.is_finite() || rate <= 0.0)
        {
            return Err(Error::invalid(
                "`rate` is a number above 0; to pause a queue, set `concurrency` to 0",
            ));
        }
        // The store remembers a key's last task for a little over a day.
        const ONE_A_DAY: f64 = 1.0 / 86_400.0;
        if self
            .rate_per_key
            .is_some_and(|rate| !rate.is_finite() || rate < ONE_A_DAY)
        {
            return Err(Error::invalid(
                "`rate_per_key` is a number of tasks a second, and at least one a day, which is \
                 0.0000116",
            ));
        }
        Ok(())
    }

    /// Names the setting that the first release cannot read, if there is one.
    pub fn new_feature(&self) -> Option<&'static str> {
        if self.concurrency_per_key.is_some() || self.rate_per_key.is_some() {
            Some("limits by key")
        } else if self.order != QueueOrder::Oldest {
            Some("a queue's `order`")
        } else {
            None
        }
    }
}

/// Which of a queue's tasks go first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum QueueOrder {
    #[default]
    Oldest,
    /// The tasks of the runs with the highest `priority` go first, and among those the oldest.
    Priority,
}

options!(ScheduleSettings {
    /// Five fields, or six with seconds first, perhaps after `CRON_TZ=ZONE`; or `@every INTERVAL`.
    /// Give this or `every`.
    cron: Option<String>,
    /// The IANA name of the time zone for `cron`. The default is UTC.
    timezone: Option<String>,
    every: Option<Duration>,
    /// Required.
    workflow: Option<Name>,
    input: Json,
    metadata: Option<Json>,
    attributes: BTreeMap<Name, Json>,
    /// The timeout of each run.
    timeout: Option<Duration>,
    /// How many times a failed run starts again.
    retries: u32,
    /// Whether `retries` also applies after a failure that is not retryable.
    retry_final: TrueByDefault,
    overlap: Overlap,
    missed: Missed,
    paused: bool,
});

impl ScheduleSettings {
    /// Returns the options with which the schedule starts each run.
    pub fn start_options(&self) -> StartOptions {
        let Self {
            workflow,
            input,
            metadata,
            attributes,
            timeout,
            retries,
            retry_final,
            ..
        } = self.clone();
        StartOptions {
            workflow,
            input,
            metadata,
            attributes,
            timeout,
            retries,
            retry_final,
            ..StartOptions::default()
        }
    }

    /// Schedules must be small, because every daemon holds all of them in memory.
    pub fn check_size(&self) -> Result<()> {
        const MAX_BYTES: usize = 256 << 10;
        if Json::of(self).as_str().len() > MAX_BYTES {
            return Err(Error::invalid(format!(
                "a schedule has at most {MAX_BYTES} bytes; let its workflow fetch a large input \
                 in a step"
            )));
        }
        Ok(())
    }
}

/// What a tick does while the previous tick's run is open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Overlap {
    #[default]
    Skip,
    Allow,
    /// The tick waits for that run to close.
    Queue,
    /// The tick cancels that run, and waits for it to close.
    Cancel,
}

/// What happens to ticks that could not start on time, for example because no daemon was up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Missed {
    Skip,
    /// Only the last missed tick starts a run.
    #[default]
    Latest,
    All,
}
