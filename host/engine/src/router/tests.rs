use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use reprise_core::catalog::{Edit, QueueSettings, Revision};
use reprise_core::{Error, ErrorKind, Namespace, Result, Time};
use reprise_store::{DaemonInfo, Store};
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::ownership::{LocalPartition, Ownership};
use super::routing::Router;
use super::transport::Transport;
use crate::protocol::{Count, PartitionHandler, Request, Response};
use crate::services::{CatalogCache, LeaseDeadline};
use crate::testing::{daemon, store};

const COUNT: Count = Count {
    indexes: Vec::new(),
};

/// Takes one second over each request, and responds with the number of requests so far.
#[derive(Default)]
struct Counter {
    requests: AtomicUsize,
}

#[async_trait]
impl PartitionHandler for Counter {
    async fn handle(&self, _: Request) -> Result<Response> {
        let requests = self.requests.fetch_add(1, Ordering::Relaxed) + 1;
        sleep(Duration::from_secs(1)).await;
        Ok(Response::Count(vec![requests as u64]))
    }

    fn loaded_runs(&self) -> usize {
        0
    }
}

enum Peer {
    Reachable(Arc<Router>),
    RefusesConnections,
    NeverResponds,
}

#[async_trait]
impl Transport for Peer {
    async fn call(&self, _: &DaemonInfo, frame: Bytes) -> Result<Option<Bytes>> {
        match self {
            Self::Reachable(router) => router.handle_peer_frame(&frame).await.map(Some),
            Self::RefusesConnections => Ok(None),
            Self::NeverResponds => std::future::pending().await,
        }
    }
}

fn router_on(catalog: Arc<CatalogCache>, peer: Peer) -> Arc<Router> {
    Arc::new(Router::new(
        daemon("me"),
        1,
        Arc::new(peer),
        catalog,
        CancellationToken::new(),
    ))
}

fn catalog(store: &Store) -> Arc<CatalogCache> {
    Arc::new(CatalogCache::new(store.clone()))
}

async fn router(peer: Peer) -> Arc<Router> {
    router_on(catalog(&store().await), peer)
}

fn serve(router: &Router) -> (Arc<Counter>, Arc<LeaseDeadline>) {
    let counter = Arc::new(Counter::default());
    let lease = Arc::new(LeaseDeadline::default());
    router.set_ownership(
        0,
        Ownership::Local(LocalPartition {
            handler: counter.clone(),
            lease: lease.clone(),
        }),
    );
    (counter, lease)
}

/// Sends a request, and makes the router the partition's owner two seconds later.
async fn send_and_take_over(router: &Router) -> (Result<Vec<u64>>, Arc<Counter>) {
    let take_over = async {
        sleep(Duration::from_secs(2)).await;
        serve(router).0
    };
    tokio::join!(router.send(0, COUNT), take_over)
}

#[tokio::test(start_paused = true)]
async fn a_request_waits_for_its_partition_to_get_an_owner() {
    let router = router(Peer::RefusesConnections).await;
    assert_eq!(send_and_take_over(&router).await.0, Ok(vec![1]));
}

#[tokio::test(start_paused = true)]
async fn a_request_fails_with_the_reason_why_its_partition_is_vacant() {
    let router = router(Peer::RefusesConnections).await;
    let reason = Error::corrupt("the manifest is damaged");
    router.set_ownership(0, Ownership::Vacant(Some(reason.clone())));
    assert_eq!(router.send(0, COUNT).await, Err(reason));
}

#[tokio::test(start_paused = true)]
async fn a_response_is_withheld_if_the_lease_has_expired_meanwhile() {
    let router = router(Peer::RefusesConnections).await;
    let (counter, lease) = serve(&router);
    lease.set(Instant::now() + Duration::from_millis(500));
    assert_eq!(
        router.send(0, COUNT).await.unwrap_err().kind,
        ErrorKind::Unavailable
    );
    // The second request does not even reach the partition.
    assert_eq!(
        router.send(0, COUNT).await.unwrap_err().kind,
        ErrorKind::Unavailable
    );
    assert_eq!(counter.requests.load(Ordering::Relaxed), 1);
}

#[tokio::test(start_paused = true)]
async fn a_request_that_certainly_did_not_arrive_goes_to_the_next_owner() {
    let former_owner = router(Peer::RefusesConnections).await;
    for peer in [Peer::RefusesConnections, Peer::Reachable(former_owner)] {
        let router = router(peer).await;
        router.set_ownership(0, Ownership::Remote(daemon("peer")));
        assert_eq!(send_and_take_over(&router).await.0, Ok(vec![1]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_that_may_have_arrived_is_never_repeated() {
    let router = router(Peer::NeverResponds).await;
    router.set_ownership(0, Ownership::Remote(daemon("peer")));
    let began = Instant::now();
    let (response, counter) = send_and_take_over(&router).await;
    assert_eq!(response.unwrap_err().kind, ErrorKind::Unavailable);
    assert_eq!(counter.requests.load(Ordering::Relaxed), 0);
    // The takeover ends the wait, long before the response timeout.
    assert_eq!(began.elapsed().as_secs(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_peer_reads_the_senders_catalog_before_it_handles_a_request() {
    let store = store().await;
    let peer_catalog = catalog(&store);
    let peer = router_on(peer_catalog.clone(), Peer::RefusesConnections);
    serve(&peer);
    let own_catalog = catalog(&store);
    let router = router_on(own_catalog.clone(), Peer::Reachable(peer));
    router.set_ownership(0, Ownership::Remote(daemon("peer")));

    let settings = QueueSettings {
        hosted: true,
        ..QueueSettings::default()
    };
    let edit = Edit::SetQueue {
        queue: "q".parse().unwrap(),
        settings,
    };
    let revision = Revision {
        namespace: Namespace::default(),
        edit,
        time: Time::default(),
        by: None,
    };
    assert_eq!(own_catalog.append(&revision).await, Ok(true));
    assert_eq!(peer_catalog.get().revision, 0);
    assert_eq!(router.send(0, COUNT).await, Ok(vec![1]));
    assert_eq!(peer_catalog.get().revision, 1);
}
