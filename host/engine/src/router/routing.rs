//! The table of partitions' owners, and the sending of requests to them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures::future::{join_all, try_join_all};
use reprise_core::{Error, Namespace, Result, RunKey, partition_of};
use reprise_store::DaemonInfo;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use super::ownership::{Ownership, RESPONSE_TIMEOUT};
use super::transport::{EncodedRequest, Frame, Transport};
use crate::protocol::{Count, Request, ResourceKey, TypedRequest, decode, encode};
use crate::services::CatalogCache;

/// How long a request waits for its partition to get an owner.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(5);
const HANDOVER_RETRY_DELAY: Duration = Duration::from_millis(50);
const ANNOUNCE_TIMEOUT: Duration = Duration::from_secs(1);
const PROBE_TIMEOUT: Duration = Duration::from_secs(1);
/// The response to a frame with no request, from a daemon that wants no partitions yet.
const COMPILING: &[u8] = b"compiling";

/// The `cluster` module keeps the owners and the list of daemons up to date.
pub(crate) struct Router {
    me: DaemonInfo,
    /// The owner of each partition, by the partition's number.
    owners: Vec<watch::Sender<Ownership>>,
    /// The live daemons. They are unknown until this daemon's first heartbeat.
    daemons: watch::Sender<Option<Vec<DaemonInfo>>>,
    transport: Arc<dyn Transport>,
    catalog: Arc<CatalogCache>,
    stopping: CancellationToken,
    /// This daemon has started, and has not yet compiled the current components.
    is_compiling: AtomicBool,
}

impl Router {
    pub fn new(
        me: DaemonInfo,
        partitions: u32,
        transport: Arc<dyn Transport>,
        catalog: Arc<CatalogCache>,
        stopping: CancellationToken,
    ) -> Self {
        let owners = (0..partitions)
            .map(|_| watch::Sender::new(Ownership::Vacant(None)))
            .collect();
        Self {
            me,
            owners,
            daemons: watch::Sender::new(None),
            transport,
            catalog,
            stopping,
            is_compiling: AtomicBool::new(false),
        }
    }

    pub fn me(&self) -> &DaemonInfo {
        &self.me
    }

    /// The numbers of all partitions.
    pub fn partitions(&self) -> std::ops::Range<u32> {
        0..self.owners.len() as u32
    }

    pub fn partition_of(&self, namespace: &Namespace, name: &str) -> u32 {
        partition_of(namespace, name, self.owners.len() as u32)
    }

    pub fn ownership(&self, partition: u32) -> Ownership {
        self.owners[partition as usize].borrow().clone()
    }

    pub fn watch_ownership(&self, partition: u32) -> watch::Receiver<Ownership> {
        self.owners[partition as usize].subscribe()
    }

    pub fn set_ownership(&self, partition: u32, ownership: Ownership) {
        self.owners[partition as usize].send_replace(ownership);
    }

    pub fn daemons(&self) -> Option<Vec<DaemonInfo>> {
        self.daemons.borrow().clone()
    }

    /// Returns the live daemons, and waits for the first heartbeat if necessary.
    pub async fn wait_for_daemons(&self) -> Vec<DaemonInfo> {
        self.daemons
            .subscribe()
            .wait_for(Option::is_some)
            .await
            .ok();
        self.daemons().unwrap_or_default()
    }

    pub fn set_daemons(&self, daemons: Vec<DaemonInfo>) {
        self.daemons.send_replace(Some(daemons));
    }

    /// The live daemons other than this one.
    pub fn peers(&self) -> Vec<DaemonInfo> {
        let mut daemons = self.daemons().unwrap_or_default();
        daemons.retain(|daemon| *daemon != self.me);
        daemons
    }

    pub fn is_compiling(&self) -> bool {
        self.is_compiling.load(Ordering::Relaxed)
    }

    pub fn set_compiling(&self, is_compiling: bool) {
        self.is_compiling.store(is_compiling, Ordering::Relaxed);
    }

    /// Sends a request to the partition that owns a run.
    pub async fn send_to_run<R: TypedRequest>(
        &self,
        run: &RunKey,
        request: R,
    ) -> Result<R::Response> {
        self.send(self.partition_of(&run.namespace, &run.id), request)
            .await
    }

    /// Sends a request to the partition that owns a gate, queue, schedule or task board.
    pub async fn send_to_resource<R: TypedRequest>(
        &self,
        resource: &ResourceKey,
        request: R,
    ) -> Result<R::Response> {
        self.send(
            self.partition_of(&resource.namespace, &resource.name),
            request,
        )
        .await
    }

    /// Sends a request to every partition. The responses are in the order of the partitions.
    pub async fn send_to_all<R: TypedRequest + Clone>(
        &self,
        request: R,
    ) -> Result<Vec<R::Response>> {
        try_join_all(
            self.partitions()
                .map(|partition| self.send(partition, request.clone())),
        )
        .await
    }

    /// Sends a request to a partition's owner. If there is no owner, it waits a while for one.
    pub async fn send<R: TypedRequest>(&self, partition: u32, request: R) -> Result<R::Response> {
        let request: Request = request.into();
        let began = Instant::now();
        loop {
            let ownership = self.ownership(partition);
            match &ownership {
                Ownership::Local(local) => {
                    let response = local.handle(partition, request).await?;
                    return Ok(R::take_response(response).expect("a response matches its request"));
                }
                Ownership::Remote(peer) => {
                    // Boxed, so that a request to a local partition does not carry this future.
                    if let Some(response) =
                        Box::pin(self.send_to_peer(peer, partition, &request)).await?
                    {
                        return decode::<Result<R::Response>>(&response)?;
                    }
                }
                Ownership::Vacant(_) | Ownership::Opening | Ownership::Closing => {}
            }
            if began.elapsed() > HANDOVER_TIMEOUT || self.stopping.is_cancelled() {
                return Err(ownership.unserved_error(partition));
            }
            timeout(
                HANDOVER_RETRY_DELAY,
                self.watch_ownership(partition).changed(),
            )
            .await
            .ok();
        }
    }

    /// Returns `None` if the peer certainly did not act on the request, so it is safe to repeat.
    async fn send_to_peer(
        &self,
        peer: &DaemonInfo,
        partition: u32,
        request: &Request,
    ) -> Result<Option<Bytes>> {
        let frame = self.frame(Some(EncodedRequest {
            partition,
            name: request.name().into(),
            body: encode(request),
        }));
        let call = timeout(
            request.wait() + RESPONSE_TIMEOUT,
            self.transport.call(peer, frame),
        );
        let no_response = || {
            Error::unavailable(format!(
                "the daemon at {} did not respond; try again",
                peer.address
            ))
        };
        let response = tokio::select! {
            biased;
            response = call => response.map_err(|_| no_response())??,
            () = self.owner_replaced(partition, peer) => return Err(no_response()),
        };
        // An empty response means that the peer does not serve the partition.
        Ok(response.filter(|response| !response.is_empty()))
    }

    /// Resolves when a daemon other than `peer` serves the partition.
    async fn owner_replaced(&self, partition: u32, peer: &DaemonInfo) {
        let is_replaced = |ownership: &Ownership| match ownership {
            Ownership::Local(_) => true,
            Ownership::Remote(owner) => owner != peer,
            Ownership::Vacant(_) | Ownership::Opening | Ownership::Closing => false,
        };
        self.watch_ownership(partition)
            .wait_for(is_replaced)
            .await
            .ok();
    }

    /// Tells the other daemons to read the catalog now. A daemon that misses this reads the catalog
    /// at its next heartbeat.
    pub async fn announce_catalog(&self) {
        let frame = self.frame(None);
        let peers = self.peers();
        let calls = peers
            .iter()
            .map(|peer| self.transport.call(peer, frame.clone()));
        timeout(ANNOUNCE_TIMEOUT, join_all(calls)).await.ok();
    }

    /// Returns whether a peer responds for a partition. The request reads nothing from the store.
    pub async fn peer_serves(&self, peer: &DaemonInfo, partition: u32) -> bool {
        let request = Request::from(Count {
            indexes: Vec::new(),
        });
        let response = timeout(PROBE_TIMEOUT, self.send_to_peer(peer, partition, &request)).await;
        matches!(response, Ok(Ok(Some(_))))
    }

    /// Returns whether every peer can be reached, and has compiled its components.
    pub async fn peers_can_take_over(&self) -> bool {
        let frame = self.frame(None);
        for peer in self.peers() {
            match timeout(PROBE_TIMEOUT, self.transport.call(&peer, frame.clone())).await {
                Ok(Ok(Some(response))) if response != COMPILING => {}
                _ => return false,
            }
        }
        true
    }

    fn frame(&self, request: Option<EncodedRequest>) -> Bytes {
        encode(&Frame {
            revision: self.catalog.get().revision,
            request,
        })
    }

    /// Handles what a peer has sent. The response is empty if this daemon does not serve the
    /// request's partition.
    pub async fn handle_peer_frame(&self, frame: &[u8]) -> Result<Bytes> {
        let frame: Frame = decode(frame)?;
        if frame.revision > self.catalog.get().revision {
            self.catalog.refresh().await?;
        }
        let Some(EncodedRequest {
            partition,
            name,
            body,
        }) = frame.request
        else {
            if self.is_compiling() {
                return Ok(Bytes::from_static(COMPILING));
            }
            return Ok(Bytes::new());
        };
        if !self.partitions().contains(&partition) {
            return Ok(Bytes::new());
        }
        let Ownership::Local(local) = self.ownership(partition) else {
            return Ok(Bytes::new());
        };
        let request = Request::decode(&name, &body)?;
        Ok(encode(&local.handle(partition, request).await))
    }
}
