//! A server that reads and writes HTTP by hand, so that a check can see how a request is framed,
//! and can get a reply that is damaged.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;

use reprise_tests::json;

const TLS_HANDSHAKE: u8 = 0x16;
const TLS_HANDSHAKE_FAILURE: [u8; 7] = [0x15, 3, 3, 0, 2, 2, 40];
const GZIP_HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3];
const GZIP_TRAILER_BYTES: usize = 8;
const GZIPPED: &str = "content-encoding: gzip\r\n";

/// The parts of `/events`. The second line is split inside a character.
const EVENTS: [&[u8]; 3] = [b"data: 1\r\ndata: \xc3", b"\xa9\n", b"\nend"];

/// The text of the pages below `/gzip`. It is longer than any client's buffer.
pub fn long_text() -> String {
    (0..20_000).map(|line| format!("é {line}\n")).collect()
}

/// It stops when it is dropped.
pub struct WireServer {
    pub port: u16,
    stopped: Arc<AtomicBool>,
}

/// Counts the requests for `/acknowledge` that `/events` has not used yet.
#[derive(Default)]
struct Acknowledgements {
    count: Mutex<usize>,
    changed: Condvar,
}

struct Request {
    method: String,
    target: String,
    headers: BTreeMap<String, String>,
}

impl WireServer {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self {
            port: listener.local_addr().unwrap().port(),
            stopped: Arc::default(),
        };
        let stopped = server.stopped.clone();
        let acknowledgements = Arc::new(Acknowledgements::default());
        thread::spawn(move || {
            for stream in listener.incoming() {
                if stopped.load(Ordering::Relaxed) {
                    return;
                }
                let acknowledgements = acknowledgements.clone();
                // An error only means that the client has hung up.
                thread::spawn(move || serve(&mut stream?, &acknowledgements));
            }
        });
        server
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub fn url(&self, target: &str) -> String {
        format!("http://{}{target}", self.address())
    }
}

impl Drop for WireServer {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::Relaxed);
        TcpStream::connect(self.address()).ok();
    }
}

fn serve(stream: &mut TcpStream, acknowledgements: &Acknowledgements) -> io::Result<()> {
    let mut first = [0];
    stream.peek(&mut first)?;
    if first == [TLS_HANDSHAKE] {
        stream.write_all(&TLS_HANDSHAKE_FAILURE)?;
        return io::copy(stream, &mut io::sink()).map(drop);
    }
    let request = read_head(stream)?;
    if request.target == "/reset" {
        // Closing a connection with unread data resets it.
        return stream.peek(&mut first).map(drop);
    }
    let length = request.headers.get("content-length");
    let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
    stream.read_exact(&mut body)?;

    let (path, query) = request
        .target
        .split_once('?')
        .unwrap_or((&request.target, ""));
    let segments: Vec<_> = path.split('/').skip(1).collect();
    match segments[..] {
        ["echo"] => {
            let body = String::from_utf8_lossy(&body);
            let seen = json!({"method": request.method, "headers": request.headers, "body": body});
            reply(stream, "200", "", seen.to_string().as_bytes())
        }
        ["redirect", status] => reply(stream, status, &format!("location: {query}\r\n"), b""),
        ["loop"] => reply(stream, "302", "location: /loop\r\n", b""),
        ["cut-off"] => {
            write_head(stream, "200", "content-length: 9\r\n")?;
            stream.write_all(b"half")
        }
        ["gzip", "head"] => write_head(stream, "200", &format!("{GZIPPED}content-length: 9\r\n")),
        ["gzip", "no-content"] => write_head(stream, "204", GZIPPED),
        ["gzip", "not-gzip"] => reply(stream, "200", GZIPPED, b"this is plain text"),
        ["gzip", "empty"] => reply(stream, "200", GZIPPED, b""),
        ["gzip", page] => reply(stream, "200", GZIPPED, &gzipped_page(page)),
        ["events", encoding] => send_events(stream, encoding == "gzip", acknowledgements),
        ["acknowledge"] => {
            *acknowledgements.count.lock().unwrap() += 1;
            acknowledgements.changed.notify_all();
            reply(stream, "200", "", b"")
        }
        _ => reply(stream, "404", "", b""),
    }
}

/// Reads one byte at a time, so that the body stays unread.
fn read_head(stream: &mut TcpStream) -> io::Result<Request> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        let mut byte = [0];
        stream.read_exact(&mut byte)?;
        head.push(byte[0].into());
    }
    let mut words = head.split(' ').map(String::from);
    let headers = head.lines().filter_map(|line| line.split_once(": "));
    Ok(Request {
        method: words.next().unwrap(),
        target: words.next().unwrap(),
        headers: headers
            .map(|(name, value)| (name.to_lowercase(), value.into()))
            .collect(),
    })
}

fn write_head(stream: &mut TcpStream, status: &str, headers: &str) -> io::Result<()> {
    let head = format!("HTTP/1.1 {status} Status\r\nconnection: close\r\n{headers}\r\n");
    stream.write_all(head.as_bytes())
}

fn reply(stream: &mut TcpStream, status: &str, headers: &str, body: &[u8]) -> io::Result<()> {
    let headers = format!("{headers}content-length: {}\r\n", body.len());
    write_head(stream, status, &headers)?;
    stream.write_all(body)
}

fn gzipped_page(page: &str) -> Vec<u8> {
    if page == "bomb" {
        return gzip(&vec![b'0'; 4 << 20]).repeat(256);
    }
    let mut bytes = gzip(long_text().as_bytes());
    let trailer = bytes.len() - GZIP_TRAILER_BYTES;
    match page {
        "whole" => {}
        "twice" => bytes = bytes.repeat(2),
        "half" => bytes.truncate(bytes.len() / 2),
        "no-trailer" => bytes.truncate(trailer),
        "wrong-checksum" => bytes[trailer] ^= 1,
        other => panic!("there is no page {other}"),
    }
    bytes
}

fn gzip(text: &[u8]) -> Vec<u8> {
    let mut gzip = Command::new("gzip")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = gzip.stdin.take().unwrap();
    thread::scope(|scope| {
        scope.spawn(move || input.write_all(text).unwrap());
        gzip.wait_with_output().unwrap().stdout
    })
}

/// Sends each part only when the client has acknowledged the line before it. So a client that
/// waits for the whole body never gets it.
fn send_events(
    stream: &mut TcpStream,
    is_gzipped: bool,
    acknowledgements: &Acknowledgements,
) -> io::Result<()> {
    write_head(stream, "200", if is_gzipped { GZIPPED } else { "" })?;
    if is_gzipped {
        stream.write_all(&GZIP_HEADER)?;
    }
    for (index, part) in EVENTS.into_iter().enumerate() {
        if index > 0 {
            let count = acknowledgements.count.lock().unwrap();
            let changed = &acknowledgements.changed;
            *changed.wait_while(count, |count| *count == 0).unwrap() -= 1;
        }
        if is_gzipped {
            write_stored_block(stream, part, false)?;
            // A compressor flushes with an empty block.
            write_stored_block(stream, b"", false)?;
        } else {
            stream.write_all(part)?;
        }
    }
    if is_gzipped {
        write_stored_block(stream, b"", true)?;
        let whole = gzip(&EVENTS.concat());
        stream.write_all(&whole[whole.len() - GZIP_TRAILER_BYTES..])?;
    }
    Ok(())
}

/// Writes a block of deflate that is not compressed.
fn write_stored_block(stream: &mut TcpStream, data: &[u8], is_last: bool) -> io::Result<()> {
    let length = u8::try_from(data.len()).unwrap();
    stream.write_all(&[is_last.into(), length, 0, !length, 0xff])?;
    stream.write_all(data)
}
