//! Retries a request on a new connection when a pooled connection turns out to be closed.
//!
//! MinIO closes a connection after a 412 and does not announce it, so the next request on that
//! connection is reset. `object_store` does not retry a conditional write or a bulk delete after a
//! reset. Here that is safe: every writer already handles a write that was stored but whose retry
//! was refused, as happens after a 500.

use async_trait::async_trait;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};

#[derive(Debug)]
pub(crate) struct ReconnectingConnector;

impl HttpConnector for ReconnectingConnector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let pooled = ReqwestConnector::default().connect(options)?;
        Ok(HttpClient::new(Reconnecting {
            pooled,
            options: options.clone(),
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
    fn unpooled(&self) -> Option<&HttpClient> {
        let connect = || {
            ReqwestConnector::default()
                .connect(&self.options.clone().with_pool_max_idle_per_host(0))
                .ok()
        };
        self.unpooled.get_or_init(connect).as_ref()
    }
}

#[async_trait]
impl HttpService for Reconnecting {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let error = match self.pooled.execute(request.clone()).await {
            Ok(response) => return Ok(response),
            Err(error) => error,
        };
        if is_broken_connection(&error)
            && let Some(unpooled) = self.unpooled()
        {
            return unpooled.execute(request).await;
        }
        Err(error)
    }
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
            .with_http_connector(ReconnectingConnector)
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
