//! A proxy on loopback that counts the requests to an S3 server, and delays each.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;

/// Requests, as S3 prices them. Deletes are free.
#[derive(Clone, Copy, Debug, Default)]
pub struct Requests {
    pub puts: f64,
    pub lists: f64,
    pub gets: f64,
}

pub struct Meter {
    pub endpoint: String,
    requests: Arc<Mutex<Requests>>,
    _runtime: Runtime,
}

impl Meter {
    pub fn before(server: &str, delay: Duration) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()?;
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0"))?;
        let endpoint = format!("http://{}", listener.local_addr()?);
        let requests = Arc::<Mutex<Requests>>::default();
        let server = server.trim_start_matches("http://").to_owned();
        let counted = requests.clone();
        runtime.spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(client, server.clone(), delay, counted.clone()));
            }
        });
        Ok(Self {
            endpoint,
            requests,
            _runtime: runtime,
        })
    }

    /// The requests since the last call.
    pub fn take(&self) -> Requests {
        std::mem::take(&mut self.requests.lock())
    }
}

async fn relay(
    client: TcpStream,
    server: String,
    delay: Duration,
    requests: Arc<Mutex<Requests>>,
) -> Result<()> {
    let server = TcpStream::connect(server).await?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.into_split(), server.into_split());
    tokio::spawn(async move { tokio::io::copy(&mut from_server, &mut to_client).await });
    let mut buffer = vec![0; 256 << 10];
    loop {
        let read = from_client.read(&mut buffer).await?;
        if read == 0 {
            return Ok(());
        }
        // The client sends a request only once the last is answered, so each begins a read.
        let line = String::from_utf8_lossy(
            buffer[..read.min(2048)]
                .split(|&byte| byte == b'\r')
                .next()
                .unwrap_or_default(),
        );
        if line.ends_with(" HTTP/1.1") {
            match line.split(' ').next() {
                Some("GET") if line.contains("list-type=") => requests.lock().lists += 1.0,
                Some("GET" | "HEAD") => requests.lock().gets += 1.0,
                Some("PUT" | "POST") if !line.contains("?delete") => requests.lock().puts += 1.0,
                _ => {}
            }
            if !delay.is_zero() {
                tokio::time::sleep(delay).await;
            }
        }
        to_server.write_all(&buffer[..read]).await?;
    }
}
