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
/// The ticker thread checks for running guests only after this many ticks, so that a steady load
/// does not have to wake it again and again.
const LINGER_TICKS: u32 = 20;
/// Reading a thread's CPU clock is a system call. Most turns are shorter than this, and are timed
/// by the wall clock.
const SHORT_TURN: Duration = Duration::from_millis(2);

/// A thread that advances the engine's epoch while any guest runs, and sleeps otherwise.
pub struct EpochTicker {
    activity: Arc<Activity>,
    thread: Thread,
}

#[derive(Default)]
struct Activity {
    running: AtomicUsize,
    closed: AtomicBool,
}

impl EpochTicker {
    pub fn start(engine: Engine) -> std::io::Result<Self> {
        let activity = Arc::new(Activity::default());
        let shared = activity.clone();
        let handle = thread::Builder::new().name("epoch".into()).spawn(move || {
            while !shared.closed.load(SeqCst) {
                if shared.running.load(SeqCst) == 0 {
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

    /// Runs guest code. Only the time inside the future's polls is counted, so waits and yields are
    /// not.
    pub async fn run<T>(&self, meter: &CpuMeter, code: impl Future<Output = T>) -> T {
        let mut code = pin!(code);
        poll_fn(|context| {
            self.activity.running.fetch_add(1, SeqCst);
            self.thread.unpark();
            meter.0.lock().start_counting();
            let poll = code.as_mut().poll(context);
            meter.0.lock().stop_counting();
            self.activity.running.fetch_sub(1, SeqCst);
            poll
        })
        .await
    }
}

impl Drop for EpochTicker {
    fn drop(&mut self) {
        self.activity.closed.store(true, SeqCst);
        self.thread.unpark();
    }
}

/// Measures one instance's CPU time.
#[derive(Clone, Default)]
pub struct CpuMeter(Arc<Mutex<CpuUsage>>);

#[derive(Clone, Copy, Default)]
pub struct CpuUsage {
    pub in_turn: Duration,
    pub since_yield: Duration,
    counting_since: Option<StartTime>,
}

#[derive(Clone, Copy)]
enum StartTime {
    Wall(Instant),
    ThreadCpu(Duration),
}

impl CpuUsage {
    fn start_counting(&mut self) {
        let now = if self.in_turn < SHORT_TURN {
            StartTime::Wall(Instant::now())
        } else {
            StartTime::ThreadCpu(thread_cpu())
        };
        self.counting_since = Some(now);
    }

    fn stop_counting(&mut self) {
        let used = match self.counting_since.take() {
            Some(StartTime::Wall(start)) => start.elapsed().min(SHORT_TURN),
            Some(StartTime::ThreadCpu(start)) => thread_cpu().saturating_sub(start),
            None => Duration::ZERO,
        };
        self.in_turn += used;
        self.since_yield += used;
    }
}

impl CpuMeter {
    /// Call this only from code that runs inside [`EpochTicker::run`].
    pub fn read(&self) -> CpuUsage {
        let mut usage = self.0.lock();
        usage.stop_counting();
        usage.start_counting();
        *usage
    }

    pub fn begin_turn(&self) {
        self.0.lock().in_turn = Duration::ZERO;
    }

    pub fn yielded(&self) {
        self.0.lock().since_yield = Duration::ZERO;
    }
}

/// Returns this thread's CPU time. Unlike the wall clock, it does not advance while the machine is
/// busy with other work, or suspended.
fn thread_cpu() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime)
        .try_into()
        .unwrap_or_default()
}
