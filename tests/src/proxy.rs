//! A proxy on loopback that puts faults between the host and an S3 server.
//!
//! ```text
//! let proxy = Proxy::start(&BUCKET.endpoint());
//! proxy.fail_once("PUT", "/wal/", Fault::LoseResponse);
//! rig.cli(&["serve"]).env("AWS_ENDPOINT_URL", &proxy.url());
//! ```
//!
//! Each connection to the proxy has its own connection to the server, and they close together. So
//! the host still sees how the server treats connections.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};

/// What the proxy does to one request.
#[derive(Clone, Debug)]
pub enum Fault {
    /// The request goes on after this time.
    Delay(Duration),
    /// The server never gets the request, and the client gets no response.
    LoseRequest,
    /// The server handles the request, and the client gets no response.
    LoseResponse,
    /// The server gets half of the body. Its connection stays open even when the client's closes,
    /// as if the client's machine had lost power.
    StopMidBody,
    /// The proxy itself responds, with this status and this S3 error code.
    Refuse(u16, &'static str),
}

/// The request line and the headers of a request.
#[derive(Clone, Debug)]
pub struct RequestHead(String);

impl RequestHead {
    pub fn method(&self) -> &str {
        self.0.split(' ').next().unwrap_or_default()
    }

    /// The path and the query.
    pub fn target(&self) -> &str {
        self.0.split(' ').nth(1).unwrap_or_default()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.0.lines().filter_map(|line| line.split_once(':'));
        let (_, value) = headers.find(|(key, _)| key.eq_ignore_ascii_case(name))?;
        Some(value.trim())
    }
}

type Rule = Box<dyn FnMut(&RequestHead) -> Option<Fault> + Send>;

struct State {
    rule: Rule,
    faults: usize,
}

/// It stops when it is dropped.
pub struct Proxy {
    address: String,
    state: Arc<Mutex<State>>,
    _runtime: Runtime,
}

impl Proxy {
    /// `server` is a URL such as `http://127.0.0.1:9000`. At first, every request passes.
    pub fn start(server: &str) -> Self {
        let server = server
            .strip_prefix("http://")
            .expect("the proxy needs a server without TLS")
            .to_owned();
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let state = Arc::new(Mutex::new(State {
            rule: Box::new(|_| None),
            faults: 0,
        }));
        let shared = state.clone();
        runtime.spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(client, server.clone(), shared.clone()));
            }
        });
        Self {
            address,
            state,
            _runtime: runtime,
        }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Replaces the rule that sees each request, and chooses its fault.
    pub fn set_rule(&self, rule: impl FnMut(&RequestHead) -> Option<Fault> + Send + 'static) {
        self.state.lock().unwrap().rule = Box::new(rule);
    }

    /// Sets a rule that hits only the next request with this method, and this text in its target.
    pub fn fail_once(&self, method: &'static str, text: &'static str, fault: Fault) {
        let mut fault = Some(fault);
        self.set_rule(move |request| {
            fault.take_if(|_| request.method() == method && request.target().contains(text))
        });
    }

    /// How many requests have had a fault.
    pub fn faults(&self) -> usize {
        self.state.lock().unwrap().faults
    }
}

async fn relay(client: TcpStream, server: String, state: Arc<Mutex<State>>) -> io::Result<()> {
    let server = TcpStream::connect(server).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let (from_client, mut to_client) = client.into_split();
    let (mut from_server, mut to_server) = server.into_split();
    let mut from_client = BufReader::new(from_client);
    loop {
        // A client sends its next request only when it has the whole response to the last one.
        let (head, body) = tokio::select! {
            request = read_request(&mut from_client) => request?,
            closed = tokio::io::copy(&mut from_server, &mut to_client) => return closed.map(drop),
        };
        match choose_fault(&state, &head) {
            None => send(&mut to_server, &head, &body).await?,
            Some(Fault::Delay(delay)) => {
                tokio::time::sleep(delay).await;
                send(&mut to_server, &head, &body).await?;
            }
            Some(Fault::LoseRequest) => return wait_for_close(from_client).await,
            Some(Fault::LoseResponse) => {
                send(&mut to_server, &head, &body).await?;
                return wait_for_close(from_client).await;
            }
            Some(Fault::StopMidBody) => {
                send(&mut to_server, &head, &body[..body.len() / 2]).await?;
                return wait_for_close(BufReader::new(from_server)).await;
            }
            Some(Fault::Refuse(status, code)) => {
                let body = format!("<Error><Code>{code}</Code></Error>");
                let length = body.len();
                let mut response =
                    format!("HTTP/1.1 {status} Refused\r\ncontent-length: {length}\r\n\r\n");
                if head.method() != "HEAD" {
                    response += &body;
                }
                to_client.write_all(response.as_bytes()).await?;
            }
        }
    }
}

fn choose_fault(state: &Mutex<State>, head: &RequestHead) -> Option<Fault> {
    let mut state = state.lock().unwrap();
    let fault = (state.rule)(head)?;
    state.faults += 1;
    Some(fault)
}

/// The host's S3 client gives the length of every body.
async fn read_request(client: &mut BufReader<OwnedReadHalf>) -> io::Result<(RequestHead, Vec<u8>)> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        if client.read_line(&mut head).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    let head = RequestHead(head);
    let length = head.header("content-length").unwrap_or("0");
    let mut body = vec![0; length.parse().map_err(io::Error::other)?];
    client.read_exact(&mut body).await?;
    Ok((head, body))
}

async fn send(server: &mut OwnedWriteHalf, head: &RequestHead, body: &[u8]) -> io::Result<()> {
    server.write_all(&[head.0.as_bytes(), body].concat()).await
}

async fn wait_for_close(mut connection: BufReader<OwnedReadHalf>) -> io::Result<()> {
    tokio::io::copy(&mut connection, &mut tokio::io::sink()).await?;
    Ok(())
}
