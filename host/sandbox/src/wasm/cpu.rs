//! Interrupts busy guests, and counts the CPU time that they use.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::time::{ClockId, clock_gettime};
use wasmtime::Engine;

pub const TICK: Duration = Duration::from_millis(1);
/// The ticker goes on for this long after the last guest, so that a steady load does not keep waking it.
const LINGER_TICKS: u32 = 20;
/// Reading a thread's CPU clock is a system call. Most turns are shorter than this, and are timed by the wall clock.
const SHORT_TURN: Duration = Duration::from_millis(2);

/// A thread that advances the engine's epoch while any guest runs, and sleeps otherwise.
pub struct Ticker {
    activity: Arc<Activity>,
    thread: Thread,
}

#[derive(Default)]
struct Activity {
    running: AtomicUsize,
    closed: AtomicBool,
}

impl Ticker {
    pub fn start(engine: Engine) -> std::io::Result<Self> {
        let activity = Arc::new(Activity::default());
        let seen = activity.clone();
        let handle = thread::Builder::new().name("epoch".into()).spawn(move || {
            while !seen.closed.load(SeqCst) {
                if seen.running.load(SeqCst) == 0 {
                    thread::park();
                }
                for _ in 0..LINGER_TICKS {
                    thread::sleep(TICK);
                    engine.increment_epoch();
                }
            }
        })?;
        Ok(Self {
            activity,
            thread: handle.thread().clone(),
        })
    }

    /// Runs guest code. Only the time inside its polls counts, so neither waits nor yields do.
    pub async fn run<T>(&self, meter: &Meter, code: impl Future<Output = T>) -> T {
        let mut code = pin!(code);
        poll_fn(|context| {
            self.activity.running.fetch_add(1, SeqCst);
            self.thread.unpark();
            meter.0.lock().mark();
            let poll = code.as_mut().poll(context);
            meter.0.lock().settle();
            self.activity.running.fetch_sub(1, SeqCst);
            poll
        })
        .await
    }
}

impl Drop for Ticker {
    fn drop(&mut self) {
        self.activity.closed.store(true, SeqCst);
        self.thread.unpark();
    }
}

/// One instance's CPU time.
#[derive(Clone, Default)]
pub struct Meter(Arc<Mutex<Reading>>);

#[derive(Clone, Copy, Default)]
pub struct Reading {
    pub in_turn: Duration,
    pub since_yield: Duration,
    counted_until: Option<Mark>,
}

#[derive(Clone, Copy)]
enum Mark {
    Wall(Instant),
    ThreadCpu(Duration),
}

impl Reading {
    fn mark(&mut self) {
        let is_short = self.in_turn < SHORT_TURN;
        self.counted_until = Some(if is_short {
            Mark::Wall(Instant::now())
        } else {
            Mark::ThreadCpu(thread_cpu())
        });
    }

    fn settle(&mut self) {
        let used = match self.counted_until.take() {
            Some(Mark::Wall(then)) => then.elapsed().min(SHORT_TURN),
            Some(Mark::ThreadCpu(then)) => thread_cpu().saturating_sub(then),
            None => Duration::ZERO,
        };
        self.in_turn += used;
        self.since_yield += used;
    }
}

impl Meter {
    /// Only for use from inside [`Ticker::run`].
    pub fn read(&self) -> Reading {
        let mut reading = self.0.lock();
        reading.settle();
        reading.mark();
        *reading
    }

    pub fn begin_turn(&self) {
        self.0.lock().in_turn = Duration::ZERO;
    }

    pub fn yielded(&self) {
        self.0.lock().since_yield = Duration::ZERO;
    }
}

/// Unlike the wall clock, this stands still while the machine is busy with other work, or suspended.
fn thread_cpu() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime)
        .try_into()
        .unwrap_or_default()
}
