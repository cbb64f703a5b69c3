//! A connect timeout for each request. reqwest has only one for a whole client, and all steps share
//! a client.

use std::error::Error;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::future::BoxFuture;
use tower_layer::Layer;
use tower_service::Service;

type BoxError = Box<dyn Error + Send + Sync>;

tokio::task_local! {
    /// The client begins to connect while the request's own future is polled, and so can read this.
    static CONNECT_TIMEOUT: Option<Duration>;
}

#[derive(Debug, thiserror::Error)]
#[error("the connection was not ready in time")]
pub struct ConnectTimedOut;

/// Bounds the time that `request` may take for DNS, TCP, a proxy's tunnel and TLS together.
pub async fn with_connect_timeout<F: Future>(timeout: Option<Duration>, request: F) -> F::Output {
    CONNECT_TIMEOUT.scope(timeout, request).await
}

#[derive(Clone)]
pub struct ConnectTimeoutLayer;

impl<S> Layer<S> for ConnectTimeoutLayer {
    type Service = Connector<S>;

    fn layer(&self, inner: S) -> Connector<S> {
        Connector(inner)
    }
}

#[derive(Clone)]
pub struct Connector<S>(S);

impl<S, Target> Service<Target> for Connector<S>
where
    S: Service<Target, Error = BoxError, Future: Send + 'static>,
{
    type Response = S::Response;
    type Error = BoxError;
    type Future = BoxFuture<'static, Result<S::Response, BoxError>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, target: Target) -> Self::Future {
        let timeout = CONNECT_TIMEOUT.try_get().unwrap_or_default();
        let connecting = self.0.call(target);
        Box::pin(async move {
            let outcome = super::within(timeout, connecting).await;
            outcome.map_err(|_| ConnectTimedOut)?
        })
    }
}
