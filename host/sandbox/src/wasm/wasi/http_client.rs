//! Sends steps' requests over shared connections. It follows no redirect: the guest does, and is checked again.

use std::error::Error as _;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::stream;
use http::header::HOST;
use http_body_util::{BodyExt, StreamBody};
use reqwest::{Body, Client};
use tokio::sync::OnceCell;
use tokio::time::timeout;
use url::Url;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, default_send_request};

/// For each phase of a request, unless the guest says otherwise.
const PATIENCE: Duration = Duration::from_secs(600);

/// What must be polled for a response's body to arrive.
pub type Connection = Box<dyn Future<Output = Result<(), Error>> + Send>;
pub type Reply = (http::Response<WasiBody>, Connection);

/// Built on first use, since reading the system's certificates takes longer than most runs do.
#[derive(Clone, Default)]
pub struct HttpClient(Arc<OnceCell<Option<Client>>>);

impl HttpClient {
    pub async fn send(
        &self,
        url: Url,
        mut request: http::Request<WasiBody>,
        options: RequestOptions,
    ) -> Result<Reply, Error> {
        let Some(client) = self.0.get_or_init(build).await else {
            // The system has no certificates, as in a bare container. Wasmtime's client carries its own.
            *request.uri_mut() = url
                .as_str()
                .parse()
                .map_err(|_| Error::HttpRequestUriInvalid)?;
            let (response, connection) = default_send_request(request, Some(options)).await?;
            return Ok((response.map(BodyExt::boxed_unsync), Box::new(connection)));
        };
        let (mut head, body) = request.into_parts();
        head.headers.remove(HOST);
        let mut request = client.request(head.method, url).headers(head.headers);
        if !http_body::Body::is_end_stream(&body) {
            request = request.body(Body::wrap_stream(body.into_data_stream()));
        }
        let for_connecting = options.connect_timeout.unwrap_or_default();
        let for_head =
            for_connecting.saturating_add(options.first_byte_timeout.unwrap_or(PATIENCE));
        let response = timeout(for_head, request.send())
            .await
            .map_err(|_| Error::HttpResponseTimeout)?;
        let response = http::Response::from(response.map_err(explain)?);
        let for_frame = options.between_bytes_timeout.unwrap_or(PATIENCE);
        Ok((
            response.map(|body| paced(body, for_frame)),
            Box::new(async { Ok(()) }),
        ))
    }
}

async fn build() -> Option<Client> {
    let builder = Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .no_proxy()
        .http1_only();
    tokio::task::spawn_blocking(|| builder.pool_max_idle_per_host(32).build().ok())
        .await
        .ok()?
}

/// Fails the body if its next frame takes too long.
fn paced(body: Body, patience: Duration) -> WasiBody {
    let frames = stream::try_unfold(body, move |mut body| async move {
        let frame = timeout(patience, body.frame())
            .await
            .map_err(|_| Error::ConnectionReadTimeout)?;
        Ok(frame
            .transpose()
            .map_err(explain)?
            .map(|frame| (frame, body)))
    });
    StreamBody::new(futures::StreamExt::fuse(frames)).boxed_unsync()
}

/// WASI's error codes carry no words, so only the commonest gets one. The rest keep their cause as text.
fn explain(error: reqwest::Error) -> Error {
    let causes = || std::iter::successors(error.source(), |&cause| cause.source());
    if causes()
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|cause| cause.kind() == io::ErrorKind::ConnectionRefused)
    {
        return Error::ConnectionRefused;
    }
    Error::InternalError(Some(
        causes()
            .map(ToString::to_string)
            .collect::<Vec<_>>()
            .join(": "),
    ))
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn a_timeout_for_connecting_does_not_cut_off_a_slow_answer() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = Url::parse(&format!("http://{}/", listener.local_addr().unwrap())).unwrap();
        tokio::spawn(async move {
            let (mut stream, _) = listener.accept().await.unwrap();
            assert_ne!(stream.read(&mut [0; 1024]).await.unwrap(), 0);
            tokio::time::sleep(Duration::from_millis(1500)).await;
            stream
                .write_all(b"HTTP/1.1 204 No Content\r\n\r\n")
                .await
                .unwrap();
        });
        let request = http::Request::new(
            http_body_util::Empty::new()
                .map_err(|never| match never {})
                .boxed_unsync(),
        );
        let options = RequestOptions {
            connect_timeout: Some(Duration::from_secs(1)),
            ..RequestOptions::default()
        };
        let (response, _) = HttpClient::default()
            .send(url, request, options)
            .await
            .unwrap();
        assert_eq!(response.status(), 204);
    }
}
