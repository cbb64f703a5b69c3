use std::io::{Read, Write};
use std::path::Path;
use std::process::Command;

use bytes::Bytes;
use futures::StreamExt;
use http_body::Frame;
use reqwest::dns::{Name, Resolve, Resolving};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;

use super::*;

const NO_CONTENT: &[u8] = b"HTTP/1.1 204 No Content\r\n\r\n";

fn empty_request() -> http::Request<WasiBody> {
    let body = http_body_util::Empty::new().map_err(|never| match never {});
    http::Request::new(body.boxed_unsync())
}

fn using(client: Client) -> HttpClient {
    HttpClient {
        client: Arc::new(client.into()),
        proxy: None,
    }
}

/// A client that trusts only these certificates, and so need not read the system's.
fn through(proxy: Option<HttpProxy>, roots: Vec<Certificate>) -> HttpClient {
    let proxy = proxy.map(Arc::new);
    let builder = client_builder(proxy.clone()).tls_certs_only(roots);
    HttpClient {
        proxy,
        ..using(builder.build().unwrap())
    }
}

async fn send(
    client: &HttpClient,
    url: &str,
    request: http::Request<WasiBody>,
) -> Result<u16, String> {
    let options = RequestOptions::default();
    match client.send(url.parse().unwrap(), request, options).await {
        Ok(response) => Ok(response.status().as_u16()),
        Err(error) => Err(error.to_string()),
    }
}

async fn listen() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

async fn read_until(stream: &mut TcpStream, end: &str) -> String {
    let mut text = String::new();
    while !text.ends_with(end) {
        text.push(stream.read_u8().await.unwrap().into());
    }
    text
}

/// Answers one request. Returns the server's address, and a task that gives the request's text.
async fn serve_once(reply: &'static [u8]) -> (String, JoinHandle<String>) {
    let (listener, address) = listen().await;
    let server = tokio::spawn(async move {
        let (mut stream, _) = listener.accept().await.unwrap();
        let mut request = read_until(&mut stream, "\r\n\r\n").await;
        if request.contains("chunked") {
            request += &read_until(&mut stream, "0\r\n\r\n").await;
        }
        stream.write_all(reply).await.unwrap();
        request
    });
    (address, server)
}

/// A body as a guest writes it, whose length is unknown until it ends.
fn streamed(chunks: &'static [&'static str]) -> WasiBody {
    let frames = stream::iter(chunks).map(|chunk| Ok(Frame::data(Bytes::from(*chunk))));
    StreamBody::new(frames).boxed_unsync()
}

async fn received(method: &str, body: WasiBody) -> String {
    let (address, server) = serve_once(NO_CONTENT).await;
    let request = http::Request::builder().method(method).body(body).unwrap();
    let client = through(None, Vec::new());
    let status = send(&client, &format!("http://{address}/"), request).await;
    assert_eq!(status, Ok(204));
    server.await.unwrap()
}

#[tokio::test]
async fn an_empty_body_has_no_chunks_and_a_length_only_where_servers_expect_one() {
    for method in "GET HEAD DELETE OPTIONS PURGE POST PUT PATCH".split(' ') {
        for body in [empty_request().into_body(), streamed(&[])] {
            let request = received(method, body).await;
            let needs_length = matches!(method, "POST" | "PUT" | "PATCH");
            let has_length = request.contains("content-length: 0\r\n");
            assert_eq!(has_length, needs_length, "{request}");
            assert!(!request.contains("transfer-encoding"), "{request}");
            assert!(request.contains("user-agent: reprise/"), "{request}");
            assert!(!request.contains("accept-encoding"), "{request}");
        }
    }
}

#[tokio::test]
async fn a_body_of_unknown_length_is_sent_whole_with_any_method() {
    for method in ["GET", "DELETE", "POST"] {
        let request = received(method, streamed(&["a", "bc"])).await;
        let chunks = "\r\n\r\n1\r\na\r\n2\r\nbc\r\n0\r\n\r\n";
        assert!(request.ends_with(chunks), "{request}");
    }
}

#[tokio::test]
async fn a_get_is_sent_even_if_the_guest_never_finishes_its_body() {
    let request = received("GET", StreamBody::new(stream::pending()).boxed_unsync()).await;
    assert!(request.starts_with("GET / "), "{request}");
}

#[tokio::test]
async fn a_dns_failure_keeps_its_cause() {
    struct NoNames;
    impl Resolve for NoNames {
        fn resolve(&self, _: Name) -> Resolving {
            Box::pin(async { Err("the name is unknown".into()) })
        }
    }
    let builder = client_builder(None)
        .tls_certs_only([])
        .dns_resolver(NoNames);
    let client = using(builder.build().unwrap());
    let error = send(&client, "http://shop.test/?key=hunter2", empty_request());
    let error = error.await.unwrap_err();
    assert!(error.contains("dns error"), "{error}");
    assert!(error.ends_with("the name is unknown"), "{error}");
    assert!(!error.contains("hunter2"), "{error}");
}

#[tokio::test]
async fn the_connect_timeout_ends_a_handshake_that_stalls() {
    let (_silent, address) = listen().await;
    let options = RequestOptions {
        connect_timeout: Some(Duration::from_millis(50)),
        ..RequestOptions::default()
    };
    let url = format!("https://{address}/").parse().unwrap();
    let client = through(None, Vec::new());
    let error = client.send(url, empty_request(), options).await;
    assert!(matches!(error, Err(Error::ConnectionTimeout)), "{error:?}");
}

#[tokio::test]
async fn a_server_may_be_silent_for_hours() {
    let (listener, address) = listen().await;
    let be_silent = async || {
        tokio::time::pause();
        tokio::time::sleep(Duration::from_hours(3)).await;
        tokio::time::resume();
    };
    let (sender, head_arrived) = tokio::sync::oneshot::channel();
    let server = async {
        let (mut stream, _) = listener.accept().await.unwrap();
        read_until(&mut stream, "\r\n\r\n").await;
        be_silent().await;
        let head = b"HTTP/1.1 200 OK\r\ncontent-length: 4\r\n\r\n";
        stream.write_all(head).await.unwrap();
        head_arrived.await.unwrap();
        be_silent().await;
        stream.write_all(b"late").await.unwrap();
    };
    let step = async {
        let url = format!("http://{address}/").parse().unwrap();
        let client = through(None, Vec::new());
        let response = client.send(url, empty_request(), RequestOptions::default());
        let body = response.await.unwrap().into_body();
        sender.send(()).unwrap();
        assert_eq!(body.collect().await.unwrap().to_bytes(), "late");
    };
    tokio::join!(server, step);
}

#[tokio::test]
async fn https_goes_through_a_tunnel() {
    let folder = tempfile::tempdir().unwrap();
    let origin = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let target = origin.local_addr().unwrap();
    let certificate = Certificate::from_der(&serve_https(origin, folder.path())).unwrap();
    let (listener, address) = listen().await;
    let tunnel = tokio::spawn(async move {
        let (mut stream, _) = listener.accept().await.unwrap();
        let head = read_until(&mut stream, "\r\n\r\n").await;
        let mut upstream = TcpStream::connect(target).await.unwrap();
        stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await.unwrap();
        tokio::spawn(
            async move { tokio::io::copy_bidirectional(&mut stream, &mut upstream).await },
        );
        head
    });
    let proxy = HttpProxy::new(&format!("ada:secret@{address}"), Vec::new()).unwrap();
    let client = through(Some(proxy), vec![certificate]);
    let status = send(&client, &format!("https://{target}/"), empty_request()).await;
    assert_eq!(status, Ok(204));
    let head = tunnel.await.unwrap();
    assert!(head.starts_with(&format!("CONNECT {target} ")), "{head}");
    assert!(head.contains("Basic YWRhOnNlY3JldA=="), "{head}");
}

#[tokio::test]
async fn a_proxy_that_refuses_is_named_and_its_page_is_withheld() {
    const REFUSAL: &[u8] = b"HTTP/1.1 407 No\r\ncontent-length: 10\r\n\r\nada:secret";
    let (_origin, target) = listen().await;
    for scheme in ["http", "https"] {
        let (address, _) = serve_once(REFUSAL).await;
        let proxy = HttpProxy::new(&format!("ada:secret@{address}"), Vec::new()).unwrap();
        let client = through(Some(proxy), Vec::new());
        let url = format!("{scheme}://{target}/");
        let error = send(&client, &url, empty_request()).await.unwrap_err();
        assert!(error.contains("proxy authorization required"), "{error}");
        assert!(error.contains("`http_proxy`"), "{error}");
        assert!(!error.contains("secret"), "{error}");
    }
}

#[tokio::test]
async fn the_connect_timeout_does_not_apply_to_a_slow_response() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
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
    assert!(
        client_builder(None).build().is_err(),
        "the system has roots"
    );

    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = Url::parse(&format!("https://{}/", listener.local_addr().unwrap())).unwrap();
    let certificate = serve_https(listener, folder.path());
    let get = async |client: HttpClient| {
        let options = RequestOptions::default();
        client.send(url.clone(), empty_request(), options).await
    };

    let trusting = build_client(None, &[certificate]).unwrap();
    let response = get(using(trusting)).await.unwrap();
    assert_eq!(response.status(), 204);

    // The bundled roots load, and they do not include the test's certificate.
    let error = get(HttpClient::default()).await.unwrap_err();
    assert!(format!("{error:?}").contains("UnknownIssuer"), "{error:?}");
}
