//! Repeats a request on a new connection when its connection is broken or has stalled.
//!
//! MinIO closes a connection after a 412 and does not announce it, so the next request on that
//! connection is reset. And any server may leave a request unanswered. `object_store` does not
//! repeat a conditional write in either case, because the first attempt may have been stored.
//!
//! Here that is safe, because every writer checks a refusal against what is stored, as it must
//! after a 500. SlateDB looks for its write's id in the object's metadata, and our own writers
//! compare the contents.

use std::time::Duration;

use async_trait::async_trait;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};
use tokio::time::{sleep, timeout};

/// AWS advises repeating a small request after this long.
const BASE_TIMEOUT: Duration = Duration::from_secs(2);
const TIMEOUT_PER_MIB: Duration = Duration::from_millis(250);
/// The timeouts of the first attempts are multiplied by these. The attempt after them has only the
/// client's own timeout of 30 seconds, so a slow link still works.
const TIMEOUT_FACTORS: [u32; 2] = [1, 2];
/// A response of up to this size is read as part of its attempt. A larger one is streamed.
const MAX_BUFFERED_BYTES: usize = 4 << 20;
const TOO_MANY_REQUESTS: u16 = 429;
/// R2 takes one write a second for each key. `object_store`'s own retries may all come sooner.
const RATE_LIMIT_DELAY: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(crate) struct ReconnectingConnector {
    /// The store's endpoint has no TLS. Its STS then need not have any either.
    pub allow_http: bool,
}

impl HttpConnector for ReconnectingConnector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let mut options = options.clone();
        if self.allow_http {
            options = options.with_allow_http(true);
        }
        Ok(HttpClient::new(Reconnecting {
            pooled: ReqwestConnector::default().connect(&options)?,
            options,
            unpooled: Default::default(),
        }))
    }
}

#[derive(Debug)]
struct Reconnecting {
    pooled: HttpClient,
    options: ClientOptions,
    /// This is created on first use, because loading the system's certificates takes longer than
    /// most commands do.
    unpooled: std::sync::OnceLock<Option<HttpClient>>,
}

impl Reconnecting {
    fn unpooled(&self) -> &HttpClient {
        let connect = || {
            ReqwestConnector::default()
                .connect(&self.options.clone().with_pool_max_idle_per_host(0))
                .ok()
        };
        let unpooled = self.unpooled.get_or_init(connect);
        unpooled.as_ref().unwrap_or(&self.pooled)
    }

    async fn send(&self, request: &HttpRequest) -> Result<HttpResponse, HttpError> {
        let mut client = &self.pooled;
        for factor in TIMEOUT_FACTORS {
            match attempt(client, request, factor).await {
                Some(Err(error)) if is_broken_connection(&error) => {}
                Some(result) => return result,
                None => metrics::counter!("reprise_store_stalled_requests_total").increment(1),
            }
            client = self.unpooled();
        }
        client.execute(request.clone()).await
    }
}

#[async_trait]
impl HttpService for Reconnecting {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let response = self.send(&request).await?;
        if response.status() != TOO_MANY_REQUESTS {
            return Ok(response);
        }
        sleep(RATE_LIMIT_DELAY).await;
        self.send(&request).await
    }
}

/// Returns `None` if the request has stalled. Its connection is then closed, which also makes MinIO
/// release its lock on the object.
async fn attempt(
    client: &HttpClient,
    request: &HttpRequest,
    factor: u32,
) -> Option<Result<HttpResponse, HttpError>> {
    let sending = client.execute(request.clone());
    if may_take_long(request) {
        return Some(sending.await);
    }
    let limit = factor * timeout_for(request.body().content_length());
    let response = match timeout(limit, sending).await.ok()? {
        Ok(response) => response,
        Err(error) => return Some(Err(error)),
    };
    match content_length(&response) {
        Some(length) if request.method() == "GET" && length <= MAX_BUFFERED_BYTES => {
            let limit = factor * timeout_for(length);
            timeout(limit, buffer(response)).await.ok()
        }
        _ => Some(Ok(response)),
    }
}

/// Completing an upload in parts may rightly take long, and cannot be repeated. S3 does that with a
/// POST, and Azure with a PUT. Azure's deletes are POSTs too, but they are quick.
fn may_take_long(request: &HttpRequest) -> bool {
    let query = request.uri().query().unwrap_or_default();
    let has_parameter = |wanted| query.split('&').any(|parameter| parameter == wanted);
    if request.method() == "POST" {
        return !has_parameter("comp=batch");
    }
    has_parameter("comp=blocklist")
}

fn timeout_for(bytes: usize) -> Duration {
    BASE_TIMEOUT + TIMEOUT_PER_MIB.mul_f64(bytes as f64 / f64::from(1 << 20))
}

fn content_length(response: &HttpResponse) -> Option<usize> {
    let header = response.headers().get("content-length")?;
    header.to_str().ok()?.parse().ok()
}

async fn buffer(response: HttpResponse) -> Result<HttpResponse, HttpError> {
    let (head, body) = response.into_parts();
    Ok(HttpResponse::from_parts(head, body.bytes().await?.into()))
}

/// The error's kind depends on whether the close is noticed before, while or after the request is
/// written.
fn is_broken_connection(error: &HttpError) -> bool {
    matches!(
        error.kind(),
        HttpErrorKind::Interrupted | HttpErrorKind::Request | HttpErrorKind::Unknown
    )
}

#[cfg(test)]
mod tests {
    use object_store::aws::AmazonS3Builder;
    use object_store::{ObjectStore, PutMode, RetryConfig};
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::{TcpListener, TcpStream};

    use super::*;

    /// Refuses the first request with a 412, and resets the connection when a second one comes.
    async fn refuse_and_reset(mut connection: TcpStream) {
        let mut request = Vec::new();
        while !request.ends_with(b"body") {
            request.push(connection.read_u8().await.unwrap());
        }
        connection
            .write_all(b"HTTP/1.1 412 Precondition Failed\r\ncontent-length: 0\r\n\r\n")
            .await
            .unwrap();
        // Closing a socket that has unread bytes sends a reset.
        connection.peek(&mut [0]).await.ok();
    }

    #[tokio::test]
    async fn a_conditional_write_after_a_412_gets_its_response() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let store = AmazonS3Builder::new()
            .with_endpoint(format!("http://{}", listener.local_addr().unwrap()))
            .with_allow_http(true)
            .with_bucket_name("bucket")
            .with_access_key_id("test")
            .with_secret_access_key("test")
            .with_retry(RetryConfig {
                max_retries: 0,
                ..RetryConfig::default()
            })
            .with_http_connector(ReconnectingConnector::default())
            .build()
            .unwrap();
        tokio::spawn(async move {
            while let Ok((connection, _)) = listener.accept().await {
                tokio::spawn(refuse_and_reset(connection));
            }
        });
        for _ in 0..5 {
            let refusal = store
                .put_opts(&"key".into(), "body".into(), PutMode::Create.into())
                .await
                .unwrap_err();
            assert!(
                matches!(refusal, object_store::Error::AlreadyExists { .. }),
                "{refusal}"
            );
        }
    }
}
