//! `reprise accept-loss`.

use std::num::NonZeroU32;

use anyhow::{Result, ensure};
use reprise_core::Json;
use reprise_engine::store::Store;
use reprise_engine::{Clock, SystemClock};
use serde_json::json;

use crate::config::{Flags, Settings};
use crate::output::{self, Line};
use crate::telemetry;

#[derive(clap::Args)]
pub struct AcceptLoss {
    /// How many partitions the store had, if `format` is lost [default: as many as are found]
    #[arg(long, value_name = "N")]
    partitions: Option<NonZeroU32>,
}

impl AcceptLoss {
    pub async fn run(self, flags: Flags) -> Result<()> {
        let settings = Settings::load(flags)?;
        ensure!(
            settings.server.is_none(),
            "`accept-loss` works on a store that no daemon serves; give --store"
        );
        telemetry::log_warnings(settings.log_format)?;
        let partitions = self.partitions.map(u32::from).or(settings.partitions);
        let lease = settings.lease.into();
        let accepted =
            Store::accept_loss(&settings.store, partitions, lease, SystemClock.now()).await?;

        let report = Json::of(&json!({ "accepted": accepted }));
        output::view(&settings, &report, || {
            let mut lines: Vec<Line> = accepted.iter().cloned().map(Line::from).collect();
            if lines.is_empty() {
                lines.push("the store has its format, and its logs and manifests are whole".into());
            } else {
                lines.push("now run `reprise verify`, to find runs that need what is lost".into());
            }
            Ok(lines)
        })
    }
}
