//! The state that all routes share.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use axum::http::HeaderMap;
use parking_lot::RwLock;
use reprise_core::{Error, Result};
use reprise_engine::Engine;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use utoipa_axum::router::OpenApiRouter;

use crate::access::{Access, Identity};
use crate::inbound::Inbound;
use crate::problem::Problem;

/// A client that has found an address in the store sends the id of the daemon that it expects
/// there.
pub(crate) const DAEMON_HEADER: &str = "reprise-daemon";

pub(crate) type Routes = OpenApiRouter<Arc<App>>;

pub(crate) struct App {
    pub engine: Engine,
    access: RwLock<Arc<Access>>,
    /// The daemon listens on all interfaces of a machine, advertises only loopback, and has never
    /// been ready.
    pub joins_without_address: AtomicBool,
    /// This is canceled when the daemon should get no more requests.
    pub stopping: CancellationToken,
    /// Bounds the memory of large request bodies. It has one permit for each KiB.
    pub body_memory: Arc<Semaphore>,
    /// Has one permit for each client that may follow a stream.
    pub stream_readers: Arc<Semaphore>,
    pub inbound: Inbound,
}

impl App {
    pub fn new(engine: Engine, access: Access, lacks_address: bool) -> Self {
        let limits = engine.limits();
        let max_bytes = 2 * limits.component_bytes.max(4 * limits.value_bytes);
        Self {
            body_memory: Arc::new(Semaphore::new(max_bytes / 1024)),
            stream_readers: Arc::new(Semaphore::new(
                limits.stream_readers.min(Semaphore::MAX_PERMITS),
            )),
            inbound: Inbound::new(limits),
            engine,
            access: RwLock::new(Arc::new(access)),
            joins_without_address: lacks_address.into(),
            stopping: CancellationToken::new(),
        }
    }

    pub fn access(&self) -> Arc<Access> {
        self.access.read().clone()
    }

    pub fn set_access(&self, access: Access) {
        *self.access.write() = Arc::new(access);
    }

    pub async fn authenticate(&self, headers: &HeaderMap) -> Result<Identity, Problem> {
        self.check_daemon_id(headers)?;
        self.access().authenticate(headers).await
    }

    /// Checks that the request is meant for this daemon, and not for an earlier one at this
    /// address.
    ///
    /// A temporary daemon serves only the requests that name it.
    pub fn check_daemon_id(&self, headers: &HeaderMap) -> Result<()> {
        let me = self.engine.me();
        let is_for_me = match headers.get(DAEMON_HEADER) {
            Some(id) => id.as_bytes() == me.id.as_bytes(),
            None => !me.temporary,
        };
        if !is_for_me {
            return Err(Error::unavailable(
                "the daemon that you mean is no longer at this address; look for it again",
            ));
        }
        Ok(())
    }
}
