//! The step process. Its main thread runs one attempt at a time, and another thread listens to the
//! `reprise` binary.

use std::backtrace::Backtrace;
use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::{env, panic, process, thread};

use serde::Deserialize;
use serde_json::{Value, json};

use super::{attempt, protocol};
use crate::{Failure, Json, Result, manifest, registry};

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "lowercase")]
enum Request {
    Run {
        id: u64,
        step: String,
        input: String,
        info: String,
    },
    Cancel {
        id: u64,
    },
    Ping,
}

/// The writing side of the socket, which both threads share.
struct Sender(Mutex<UnixStream>);

impl Sender {
    fn send(&self, message: &Value) {
        // The listener sees a broken socket too, and ends the process.
        let _ = protocol::write(
            &*self.0.lock().unwrap_or_else(PoisonError::into_inner),
            message,
        );
    }
}

struct Attempt {
    id: u64,
    step: String,
    input: String,
    info: String,
    sender: Arc<Sender>,
    cancel: Mutex<Cancel>,
}

#[derive(Default)]
struct Cancel {
    is_requested: bool,
    waker: Option<Waker>,
}

/// The `main` function of a step process.
pub fn serve_steps() {
    if let Err(error) = serve() {
        eprintln!("the step process has no connection to `reprise`, which must start it: {error}");
        process::exit(1);
    }
}

fn serve() -> io::Result<()> {
    let socket = UnixStream::connect(env::var_os("REPRISE_STEP_SOCKET").unwrap_or_default())?;
    let sender = Arc::new(Sender(Mutex::new(socket.try_clone()?)));
    sender.send(&json!({"type": "ready", "manifest": manifest::describe(false).text(), "concurrent": false}));
    record_panics();

    let (start, started) = sync_channel(1);
    thread::spawn(move || {
        listen(socket, &sender, &start);
        process::exit(0);
    });
    for attempt in started {
        attempt::set_current(Some(attempt.clone()));
        let result = attempt.run();
        attempt::set_current(None);
        // An unfinished line would otherwise end up in the log of the next attempt.
        let _ = io::stdout().flush();
        attempt.sender.send(&result);
    }
    Ok(())
}

/// Returns when the socket closes.
fn listen(socket: UnixStream, sender: &Arc<Sender>, start: &SyncSender<Arc<Attempt>>) {
    let mut latest: Option<Arc<Attempt>> = None;
    for line in BufReader::new(socket).lines().map_while(io::Result::ok) {
        match serde_json::from_str(&line) {
            Ok(Request::Run {
                id,
                step,
                input,
                info,
            }) => {
                let sender = Arc::clone(sender);
                let attempt = Arc::new(Attempt {
                    id,
                    step,
                    input,
                    info,
                    sender,
                    cancel: Mutex::default(),
                });
                latest = Some(Arc::clone(&attempt));
                if start.send(attempt).is_err() {
                    return;
                }
            }
            Ok(Request::Cancel { id }) => {
                if let Some(attempt) = latest.as_ref().filter(|attempt| attempt.id == id) {
                    attempt.request_cancel();
                }
            }
            Ok(Request::Ping) => sender.send(&json!({"type": "pong"})),
            Err(error) => {
                eprintln!("the step process ignores a message that it cannot read: {error}")
            }
        }
    }
}

impl Attempt {
    /// Gives the message that says how it ended.
    fn run(&self) -> Value {
        let checked = catch_panic(|| {
            let code = registry::step(&self.step)?;
            (code.check)(&self.input)?;
            Ok(code)
        });
        match checked {
            Ok(code) => protocol::done(self.id, catch_panic::<Json>(|| (code.run)(&self.input))),
            Err(failure) => json!({"type": "unfit", "id": self.id, "message": failure.message()}),
        }
    }

    fn cancel(&self) -> MutexGuard<'_, Cancel> {
        self.cancel.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn request_cancel(&self) {
        let mut cancel = self.cancel();
        cancel.is_requested = true;
        if let Some(waker) = cancel.waker.take() {
            waker.wake();
        }
    }
}

impl attempt::Attempt for Attempt {
    fn info(&self) -> String {
        self.info.clone()
    }

    fn heartbeat(&self, details: &str) -> bool {
        self.sender
            .send(&json!({"type": "heartbeat", "id": self.id, "details": details}));
        self.cancel().is_requested
    }

    fn emit(&self, stream: &str, value: &str) {
        let frame = json!({"type": "emit", "id": self.id, "stream": stream, "value": value});
        self.sender.send(&frame);
    }

    fn poll_canceled(&self, context: &Context<'_>) -> Poll<()> {
        let mut cancel = self.cancel();
        cancel.waker = Some(context.waker().clone());
        if cancel.is_requested {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }
}

thread_local! {
    static LAST_PANIC: Cell<Option<Failure>> = const { Cell::new(None) };
}

/// Only a hook can see a panic's place and stack. A panic that [`catch_panic`] will not get is
/// printed as usual.
fn record_panics() {
    let main_thread = thread::current().id();
    let print = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        if cfg!(panic = "abort") || thread::current().id() != main_thread {
            return print(panic);
        }
        LAST_PANIC.set(Some(
            Failure::from_panic(panic).with_stack(Some(Backtrace::force_capture().to_string())),
        ));
    }));
}

fn catch_panic<T>(call: impl FnOnce() -> Result<T>) -> Result<T> {
    LAST_PANIC.set(None);
    panic::catch_unwind(panic::AssertUnwindSafe(call)).unwrap_or_else(|_| {
        Err(LAST_PANIC
            .take()
            .unwrap_or_else(|| Failure::new("panic", "the step panicked")))
    })
}
