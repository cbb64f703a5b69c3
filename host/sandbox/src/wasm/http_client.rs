//! Sends the HTTP requests of steps over shared connections.
//!
//! The client follows no redirect. The guest follows it, so that the new host is checked too.

use std::error::Error as _;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::stream;
use http::header::HOST;
use http_body_util::{BodyExt, StreamBody};
use reqwest::{Body, Certificate, Client, ClientBuilder};
use tokio::sync::OnceCell;
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use url::Url;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody};
use webpki_root_certs::TLS_SERVER_ROOT_CERTS;

/// This applies to each phase of a request for which the guest sets no timeout.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(600);

/// The client is built on first use, because reading the system's certificates takes longer than
/// most runs do.
#[derive(Clone, Default)]
pub struct HttpClient(Arc<OnceCell<Client>>);

impl HttpClient {
    pub async fn send(
        &self,
        url: Url,
        request: http::Request<WasiBody>,
        options: RequestOptions,
    ) -> Result<http::Response<WasiBody>, Error> {
        let client = self.client().await?;
        let (mut head, body) = request.into_parts();
        head.headers.remove(HOST);
        let mut request = client.request(head.method, url).headers(head.headers);
        if !http_body::Body::is_end_stream(&body) {
            request = request.body(Body::wrap_stream(body.into_data_stream()));
        }

        let connect_timeout = options.connect_timeout.unwrap_or_default();
        let first_byte_timeout = options.first_byte_timeout.unwrap_or(DEFAULT_TIMEOUT);
        let head_timeout = connect_timeout.saturating_add(first_byte_timeout);
        let response = timeout(head_timeout, request.send())
            .await
            .map_err(|_| Error::HttpResponseTimeout)?
            .map_err(to_wasi_error)?;

        let frame_timeout = options.between_bytes_timeout.unwrap_or(DEFAULT_TIMEOUT);
        Ok(http::Response::from(response).map(|body| with_frame_timeout(body, frame_timeout)))
    }

    async fn client(&self) -> Result<&Client, Error> {
        let build = || async {
            match spawn_blocking(|| build_client(TLS_SERVER_ROOT_CERTS)).await {
                Ok(built) => built.map_err(to_wasi_error),
                Err(error) => Err(Error::InternalError(Some(error.to_string()))),
            }
        };
        self.0.get_or_try_init(build).await
    }
}

/// Builds a client that trusts the system's root certificates. If the system has none, as in a bare
/// container, the client trusts `fallback_roots`, which are in DER.
fn build_client(fallback_roots: &[impl AsRef<[u8]>]) -> reqwest::Result<Client> {
    if let Ok(client) = client_builder().build() {
        return Ok(client);
    }
    let mut roots = Vec::new();
    for root in fallback_roots {
        roots.push(Certificate::from_der(root.as_ref())?);
    }
    client_builder().tls_certs_only(roots).build()
}

fn client_builder() -> ClientBuilder {
    Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .no_proxy()
        .http1_only()
        .pool_max_idle_per_host(32)
}

/// Makes the body fail if its next frame takes too long.
fn with_frame_timeout(body: Body, frame_timeout: Duration) -> WasiBody {
    let frames = stream::try_unfold(body, move |mut body| async move {
        match timeout(frame_timeout, body.frame()).await {
            Ok(Some(Ok(frame))) => Ok(Some((frame, body))),
            Ok(Some(Err(error))) => Err(to_wasi_error(error)),
            Ok(None) => Ok(None),
            Err(_) => Err(Error::ConnectionReadTimeout),
        }
    });
    StreamBody::new(futures::StreamExt::fuse(frames)).boxed_unsync()
}

/// WASI's specific error codes carry no text. So only the most common error gets its own code, and
/// the others keep their causes as text.
fn to_wasi_error(error: reqwest::Error) -> Error {
    let mut texts = Vec::new();
    for cause in std::iter::successors(error.source(), |&cause| cause.source()) {
        if let Some(io_error) = cause.downcast_ref::<io::Error>()
            && io_error.kind() == io::ErrorKind::ConnectionRefused
        {
            return Error::ConnectionRefused;
        }
        texts.push(cause.to_string());
    }
    Error::InternalError(Some(texts.join(": ")))
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::path::Path;
    use std::process::Command;

    use rustls::pki_types::pem::PemObject;
    use rustls::pki_types::{CertificateDer, PrivateKeyDer};
    use rustls::{ServerConfig, ServerConnection, StreamOwned};
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    const NO_CONTENT: &[u8] = b"HTTP/1.1 204 No Content\r\n\r\n";

    fn empty_request() -> http::Request<WasiBody> {
        let body = http_body_util::Empty::new().map_err(|never| match never {});
        http::Request::new(body.boxed_unsync())
    }

    #[tokio::test]
    async fn the_connect_timeout_does_not_apply_to_a_slow_response() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = Url::parse(&format!("http://{}/", listener.local_addr().unwrap())).unwrap();
        tokio::spawn(async move {
            let (mut stream, _) = listener.accept().await.unwrap();
            assert_ne!(stream.read(&mut [0; 1024]).await.unwrap(), 0);
            tokio::time::sleep(Duration::from_millis(1500)).await;
            stream.write_all(NO_CONTENT).await.unwrap();
        });
        let options = RequestOptions {
            connect_timeout: Some(Duration::from_secs(1)),
            ..RequestOptions::default()
        };
        let client = HttpClient::default();
        let response = client.send(url, empty_request(), options).await.unwrap();
        assert_eq!(response.status(), 204);
    }

    /// Serves HTTPS on loopback with a new self-signed certificate, and returns that certificate.
    fn serve_https(listener: std::net::TcpListener, folder: &Path) -> CertificateDer<'static> {
        let openssl = Command::new("openssl")
            .current_dir(folder)
            .args("req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test".split(' '))
            .args(["-addext", "subjectAltName=IP:127.0.0.1"])
            .args(["-addext", "basicConstraints=critical,CA:FALSE"])
            .args(["-out", "certificate.pem", "-keyout", "key.pem"])
            .output()
            .unwrap();
        assert!(openssl.status.success(), "{openssl:?}");
        let certificate = CertificateDer::from_pem_file(folder.join("certificate.pem")).unwrap();
        let key = PrivateKeyDer::from_pem_file(folder.join("key.pem")).unwrap();
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![certificate.clone()], key)
            .unwrap();
        let config = Arc::new(config);
        std::thread::spawn(move || {
            for socket in listener.incoming() {
                let connection = ServerConnection::new(config.clone()).unwrap();
                let mut stream = StreamOwned::new(connection, socket.unwrap());
                // The read fails if the client refuses the certificate.
                if stream.read(&mut [0; 1024]).is_ok() {
                    stream.write_all(NO_CONTENT).unwrap();
                    stream.flush().unwrap();
                }
            }
        });
        certificate
    }

    /// Only on Linux can variables hide the system's certificates.
    #[cfg(target_os = "linux")]
    #[tokio::test]
    async fn https_uses_the_fallback_roots_if_the_system_has_none() {
        let folder = tempfile::tempdir().unwrap();
        // Tests share their process's variables. So this test runs itself in a process of its own.
        if std::env::var_os("SSL_CERT_FILE") != Some("/dev/null".into()) {
            let child = Command::new(std::env::current_exe().unwrap())
                .arg("https_uses_the_fallback_roots_if_the_system_has_none")
                .env("SSL_CERT_FILE", "/dev/null")
                .env("SSL_CERT_DIR", folder.path())
                .output()
                .unwrap();
            let printed = String::from_utf8_lossy(&child.stdout);
            assert!(printed.contains("ok. 1 passed"), "{printed}");
            return;
        }
        assert!(client_builder().build().is_err(), "the system has roots");

        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let url = Url::parse(&format!("https://{}/", listener.local_addr().unwrap())).unwrap();
        let certificate = serve_https(listener, folder.path());
        let get = async |client: HttpClient| {
            let options = RequestOptions::default();
            client.send(url.clone(), empty_request(), options).await
        };

        let trusting = build_client(&[certificate]).unwrap();
        let response = get(HttpClient(Arc::new(trusting.into()))).await.unwrap();
        assert_eq!(response.status(), 204);

        // The bundled roots load, and they do not include the test's certificate.
        let error = get(HttpClient::default()).await.unwrap_err();
        assert!(format!("{error:?}").contains("UnknownIssuer"), "{error:?}");
    }
}
