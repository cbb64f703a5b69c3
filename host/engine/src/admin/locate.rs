//! Finds the file and line at which a run's code waits.
//!
//! A history holds no locations, so that runs pay nothing for them. Instead each thread is replayed
//! with an `info` that asks its SDK to report them.

use std::time::Duration;

use reprise_core::event::OperationKey;
use reprise_core::guest::{Info, Location};
use reprise_core::run::Replay;
use reprise_core::view::ThreadView;
use reprise_core::{Result, RunKey};
use tokio::time::timeout;

use crate::client::Client;
use crate::services::replay_and_locate;

const TIME_LIMIT: Duration = Duration::from_secs(10);
const MAX_LOCATION_BYTES: usize = 512;

/// Adds locations to the waits of these threads. A wait gets none if its SDK reports none, if it
/// has ended meanwhile, or if time runs out.
pub(crate) async fn locate_waits(client: &Client, key: &RunKey, threads: &mut [ThreadView]) {
    if threads.iter().all(|thread| thread.waits.is_empty()) {
        return;
    }
    if let Ok(Err(error)) = timeout(TIME_LIMIT, try_locate(client, key, threads)).await {
        tracing::debug!(run = %key, %error, "cannot locate the run's waits");
    }
}

async fn try_locate(client: &Client, key: &RunKey, views: &mut [ThreadView]) -> Result<()> {
    let services = client.services();
    let _permit = services.permits.locating.acquire().await;
    let run = client.load(key).await?;
    for view in views.iter_mut().filter(|view| !view.waits.is_empty()) {
        let Some(thread) = run.threads().get(&view.thread) else {
            continue;
        };
        let program = services.programs.get(&thread.version).await?;
        let info = Info {
            locate: true,
            ..run.info(thread.entry.clone())
        };
        let journal = Replay::new(info, thread, None);
        // A replay that differs has still located the operations before that point.
        replay_and_locate(&*program, journal, None, |found| add_location(view, found))
            .await
            .ok();
    }
    Ok(())
}

/// A later report replaces an earlier one, because code may wait after it has started an operation.
fn add_location(thread: &mut ThreadView, found: Location) {
    let id = Some(OperationKey::new(thread.thread, found.operation).to_string());
    if found.location.len() <= MAX_LOCATION_BYTES
        && let Some(wait) = thread.waits.iter_mut().find(|wait| wait.id == id)
    {
        wait.location = Some(found.location);
    }
}
