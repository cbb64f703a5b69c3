//! Exports the store as it was at one moment, while the daemons keep serving it.
//!
//! Runs in different partitions deliver outbox entries to each other. Snapshots from different
//! moments could lose an entry, or hold it twice. So each partition takes a snapshot and pauses its
//! writes, and none resumes before all have paused. A pause has a timeout, so on resuming each
//! partition also confirms that it has written nothing since its snapshot.

use std::collections::VecDeque;

use futures::future::join_all;
use reprise_core::Result;
use reprise_store::Export;
use tokio::io::AsyncWrite;

use crate::client::Client;
use crate::protocol::{ExportRequest, ExportStage};

/// The whole store at one moment, ready to be written out.
pub struct Backup {
    client: Client,
    export_id: u64,
}

impl Backup {
    pub(crate) async fn take(client: Client) -> Result<Self> {
        let backup = Self {
            export_id: client.services().random.generate(),
            client,
        };
        // The partitions that have paused must resume, even if another has failed to pause.
        let paused = send_to_all(&backup.client, backup.request(ExportStage::Pause)).await;
        let resumed = send_to_all(&backup.client, backup.request(ExportStage::Resume)).await;
        paused?;
        resumed?;
        Ok(backup)
    }

    pub async fn write_to(self, file: impl AsyncWrite + Unpin) -> Result<()> {
        let router = self.client.router();
        let mut export = Export::begin(&self.client.services().store, file).await?;
        // The partitions take turns, so that no snapshot is idle long enough to be dropped.
        let mut unfinished: VecDeque<u32> = router.partitions().collect();
        while let Some(partition) = unfinished.pop_front() {
            let rows = router
                .send(partition, self.request(ExportStage::Read))
                .await?;
            if !rows.is_empty() {
                unfinished.push_back(partition);
            }
            for row in rows {
                export.write_row(row).await?;
            }
        }
        export.finish().await
    }

    fn request(&self, stage: ExportStage) -> ExportRequest {
        ExportRequest {
            export_id: self.export_id,
            stage,
        }
    }
}

/// An open snapshot prevents sweeps, so the snapshots are released however the export ends.
impl Drop for Backup {
    fn drop(&mut self) {
        let client = self.client.clone();
        let request = self.request(ExportStage::End);
        tokio::spawn(async move { send_to_all(&client, request).await });
    }
}

/// Every partition gets the request, even if another partition fails.
async fn send_to_all(client: &Client, request: ExportRequest) -> Result<()> {
    let router = client.router();
    let requests = router
        .partitions()
        .map(|partition| router.send(partition, request));
    for response in join_all(requests).await {
        response?;
    }
    Ok(())
}
