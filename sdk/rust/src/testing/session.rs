//! A `reprise test-server`, and the messages to and from it.

use std::collections::{HashMap, VecDeque};
use std::io::{self, BufRead, BufReader};
use std::panic::{self, AssertUnwindSafe};
use std::process::{Child, ChildStderr, ChildStdin, Command, Stdio};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::SystemTime;

use serde::Deserialize;
use serde_json::Value;

use super::mock::Mock;
use crate::Failure;
use crate::native::protocol;

/// How much of a server's standard error is kept, for when it fails to start.
const MAX_LOG_LINES: usize = 200;

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "lowercase")]
enum Message {
    Ready {
        url: String,
        #[serde(deserialize_with = "crate::time::deserialize")]
        now: SystemTime,
    },
    Reply {
        #[serde(deserialize_with = "crate::time::deserialize")]
        now: SystemTime,
        error: Option<String>,
    },
    Run {
        id: u64,
        input: String,
        mock: String,
    },
}

pub struct Session {
    pub url: String,
    process: Mutex<Child>,
    /// Closing it stops the server.
    input: Mutex<Option<ChildStdin>>,
    /// A request holds this until its reply comes, since the server answers in order anyway.
    replies: Mutex<Receiver<Option<String>>>,
    next_id: AtomicU64,
    now: Mutex<SystemTime>,
    mocks: Mutex<HashMap<String, Arc<Mutex<Mock>>>>,
    has_mock_panicked: AtomicBool,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Session {
    pub fn start(mut command: Command) -> Result<Arc<Self>, String> {
        let spawned = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn();
        let mut process = spawned.map_err(|error| {
            let binary = command.get_program().display();
            format!("cannot run `{binary}` ({error}); install Reprise, or set REPRISE_BIN to it")
        })?;
        let stderr = process.stderr.take().expect("it is piped");
        let log = thread::spawn(|| last_lines(stderr));
        let lines = BufReader::new(process.stdout.take().expect("it is piped"))
            .lines()
            .map_while(io::Result::ok);
        let mut messages = lines.filter_map(|line| serde_json::from_str(&line).ok());
        let Some(Message::Ready { url, now }) = messages.next() else {
            // The wait closes its input. What it printed says more than its status.
            let _ = process.wait();
            return Err(format!(
                "`reprise test-server` did not start:\n{}",
                log.join().unwrap_or_default()
            ));
        };

        let (reply, replies) = sync_channel(1);
        let session = Arc::new(Self {
            url,
            input: Mutex::new(process.stdin.take()),
            process: Mutex::new(process),
            replies: Mutex::new(replies),
            next_id: AtomicU64::new(1),
            now: Mutex::new(now),
            mocks: Mutex::default(),
            has_mock_panicked: AtomicBool::new(false),
        });
        let listener = Arc::clone(&session);
        thread::spawn(move || {
            for message in messages {
                listener.handle(message, &reply);
            }
        });
        Ok(session)
    }

    fn handle(self: &Arc<Self>, message: Message, reply: &SyncSender<Option<String>>) {
        match message {
            Message::Reply { now, error } => {
                *lock(&self.now) = now;
                // The session owns the receiver, so this cannot fail.
                let _ = reply.send(error);
            }
            Message::Run { id, input, mock } => {
                let session = Arc::clone(self);
                thread::spawn(move || session.run_mock(id, &mock, &input));
            }
            Message::Ready { .. } => {}
        }
    }

    fn run_mock(&self, id: u64, name: &str, input: &str) {
        let mock = Arc::clone(&lock(&self.mocks)[name]);
        let result =
            panic::catch_unwind(AssertUnwindSafe(|| lock(&mock)(input))).unwrap_or_else(|_| {
                self.has_mock_panicked.store(true, Ordering::Relaxed);
                Err(Failure::new("panic", format!("the mock of `{name}` panicked")).no_retry())
            });
        // A server that has gone fails the test's next request.
        let _ = self.send(&protocol::done(id, result));
    }

    fn send(&self, message: &Value) -> io::Result<()> {
        protocol::write(
            lock(&self.input)
                .as_ref()
                .ok_or(io::ErrorKind::BrokenPipe)?,
            message,
        )
    }

    pub fn request(&self, mut message: Value) -> Result<(), String> {
        const ENDED: &str = "`reprise test-server` has ended";
        let replies = lock(&self.replies);
        message["id"] = self.next_id.fetch_add(1, Ordering::Relaxed).into();
        self.send(&message).map_err(|_| ENDED)?;
        replies.recv().map_err(|_| ENDED)?.map_or(Ok(()), Err)
    }

    pub fn add_mock(&self, name: &str, mock: Mock) {
        lock(&self.mocks).insert(name.into(), Arc::new(Mutex::new(mock)));
    }

    pub fn now(&self) -> SystemTime {
        *lock(&self.now)
    }

    /// Also fails the test if an assertion in a mock has failed, which the workflow may have
    /// caught.
    pub fn stop(&self) {
        drop(lock(&self.input).take());
        let _ = lock(&self.process).wait();
        if self.has_mock_panicked.load(Ordering::Relaxed) && !thread::panicking() {
            panic!("a mock has panicked");
        }
    }
}

fn last_lines(stderr: ChildStderr) -> String {
    let mut lines = VecDeque::new();
    for line in BufReader::new(stderr)
        .split(b'\n')
        .map_while(io::Result::ok)
    {
        if lines.len() == MAX_LOG_LINES {
            lines.pop_front();
        }
        lines.push_back(String::from_utf8_lossy(&line).into_owned());
    }
    Vec::from(lines).join("\n")
}
