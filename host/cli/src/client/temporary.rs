//! A daemon in this process, for a store that no other serves.

use anyhow::Result;
use reprise_engine::store::{DaemonInfo, Store};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::config::Settings;
use crate::host;

pub struct Temporary {
    pub holder: DaemonInfo,
    ready: CancellationToken,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl Temporary {
    /// It takes the store once the leases are free, and shuts itself down when it has given way to `serve`.
    pub async fn start(settings: &Settings, store: Store) -> Result<Self> {
        let daemon = host::start_temporary_daemon(settings, store).await?;
        let holder = daemon.engine().me().clone();
        let (ready, stop) = (CancellationToken::new(), CancellationToken::new());
        let task = tokio::spawn({
            let (ready, stop) = (ready.clone(), stop.clone());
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
            holder,
            ready,
            stop,
            task,
        })
    }

    pub fn is_serving(&self) -> bool {
        self.ready.is_cancelled() && !self.has_left()
    }

    pub fn has_left(&self) -> bool {
        self.stop.is_cancelled()
    }

    /// Ends when it can serve, or will never.
    pub async fn settled(&self) {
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
