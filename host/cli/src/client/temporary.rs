//! A daemon that runs in this process, for a store that no other daemon serves.

use anyhow::Result;
use reprise_engine::store::{DaemonInfo, Store};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::config::Settings;
use crate::host;

pub struct TemporaryDaemon {
    pub info: DaemonInfo,
    ready: CancellationToken,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl TemporaryDaemon {
    /// Starts the daemon. It acquires the store once the leases are free, and shuts itself down
    /// after it has handed the store over to `reprise serve`.
    pub async fn start(settings: &Settings, store: Store) -> Result<Self> {
        let daemon = host::start_temporary_daemon(settings, store).await?;
        let info = daemon.engine().me().clone();
        let ready = CancellationToken::new();
        let stop = CancellationToken::new();
        let task = tokio::spawn({
            let ready = ready.clone();
            let stop = stop.clone();
            async move {
                let announce = async {
                    daemon.ready().await;
                    ready.cancel();
                    std::future::pending().await
                };
                tokio::select! {
                    () = announce => {}
                    _ = daemon.engine().stopped() => stop.cancel(),
                    () = stop.cancelled() => {}
                }
                daemon.shut_down().await;
            }
        });
        Ok(Self {
            info,
            ready,
            stop,
            task,
        })
    }

    pub fn is_serving(&self) -> bool {
        self.ready.is_cancelled() && !self.has_stopped()
    }

    pub fn has_stopped(&self) -> bool {
        self.stop.is_cancelled()
    }

    /// Waits until the daemon can serve, or has stopped.
    pub async fn ready_or_stopped(&self) {
        self.stop.run_until_cancelled(self.ready.cancelled()).await;
    }

    /// If this is interrupted, it can be called again.
    pub async fn shut_down(&mut self) {
        self.stop.cancel();
        if let Err(error) = (&mut self.task).await {
            tracing::warn!("the temporary daemon did not shut down cleanly: {error}");
        }
    }
}
