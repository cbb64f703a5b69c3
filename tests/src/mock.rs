//! An HTTP server on loopback that stands in for the outside world.

use std::sync::{Arc, Mutex};

use axum::body::Bytes;
use axum::http::{HeaderMap, Method, Response, Uri};
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};

/// A request that a [`Mock`] got.
#[derive(Clone, Debug)]
pub struct Received {
    pub method: Method,
    pub uri: Uri,
    pub headers: HeaderMap,
    pub body: String,
}

/// It stops when it is dropped.
pub struct Mock {
    /// Such as `127.0.0.1:40123`.
    pub address: String,
    received: Arc<Mutex<Vec<Received>>>,
    _runtime: Runtime,
}

impl Mock {
    /// `respond` gets a request, and all that came before it.
    pub fn start(respond: fn(&Received, &[Received]) -> Response<String>) -> Self {
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let received = Arc::new(Mutex::new(Vec::new()));
        let earlier = received.clone();
        let handler = move |method: Method, uri: Uri, headers: HeaderMap, body: Bytes| async move {
            let request = Received {
                method,
                uri,
                headers,
                body: String::from_utf8_lossy(&body).into(),
            };
            let mut earlier = earlier.lock().unwrap();
            let response = respond(&request, &earlier);
            earlier.push(request);
            response
        };
        runtime.spawn(axum::serve(listener, axum::Router::new().fallback(handler)).into_future());
        Self {
            address,
            received,
            _runtime: runtime,
        }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn received(&self) -> Vec<Received> {
        self.received.lock().unwrap().clone()
    }
}
