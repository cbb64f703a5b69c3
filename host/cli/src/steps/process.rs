//! One step process, the attempts that run in it, and the task that watches it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reprise_core::Json;
use reprise_engine::TaskResult;
use reprise_engine::sandbox::Attempt;
use tokio::io::AsyncWriteExt;
use tokio::net::unix::OwnedWriteHalf;
use tokio::sync::{Notify, mpsc, oneshot};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::launcher::{Launched, Launcher};
use super::output::{AttemptLog, WorkerLog};
use super::protocol::{self, Call, FromProcess, ToProcess};

const TICK: Duration = Duration::from_millis(250);
/// A process that does not reply to a ping for this long is blocked, so further attempts need
/// another process.
const BLOCKED_AFTER: Duration = Duration::from_millis(500);
/// A process that is blocked for this long with several attempts in it is killed, to free the
/// others.
const HUNG_AFTER: Duration = Duration::from_secs(15);

pub struct Process {
    launcher: Arc<Launcher>,
    is_concurrent: bool,
    state: Mutex<State>,
    /// The channel is unbounded, but holds at most one ping and two frames for each attempt, and
    /// the worker limits the number of attempts.
    outgoing: mpsc::UnboundedSender<ToProcess>,
    /// This is notified when the process can take another attempt, or has ended.
    changed: Arc<Notify>,
    kill: CancellationToken,
}

struct State {
    next_id: u64,
    attempts: BTreeMap<u64, Slot>,
    /// When the ping that still waits for its pong was sent.
    pinged: Option<Instant>,
    /// A retired process takes no more attempts, and is killed once its current attempts have
    /// ended.
    is_retired: bool,
    last_used: Instant,
}

struct Slot {
    attempt: Arc<Attempt>,
    log: AttemptLog,
    /// This is `None` once the attempt has been abandoned, though it may still be running.
    reply: Option<oneshot::Sender<Ending>>,
    /// This is set when the attempt is canceled. If it has not stopped by then, it is abandoned.
    abandon_at: Option<Instant>,
}

pub enum Ending {
    Returned(TaskResult),
    /// The attempt was canceled and did not stop in time.
    Abandoned,
    /// The process died with only this attempt in it. The text says how.
    Crashed(String),
    /// The process died or hung with several attempts in it, so any of them may be the cause.
    Suspected,
}

/// An attempt in a process. Dropping it early cancels the attempt.
pub struct Running {
    process: Arc<Process>,
    id: u64,
    ending: oneshot::Receiver<Ending>,
}

impl Running {
    pub async fn ending(&mut self) -> Ending {
        (&mut self.ending).await.unwrap_or(Ending::Suspected)
    }

    pub fn cancel(&self, grace: Duration) {
        let mut state = self.process.state.lock();
        if let Some(slot) = state.attempts.get_mut(&self.id)
            && slot.abandon_at.is_none()
        {
            slot.abandon_at = Some(Instant::now() + grace);
            self.process.send(ToProcess::Cancel { id: self.id });
            self.process.ping(&mut state);
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.cancel(Duration::from_secs(1));
    }
}

/// The methods that the pool calls.
impl Process {
    pub fn watch(
        launched: Launched,
        launcher: Arc<Launcher>,
        changed: Arc<Notify>,
        kill: CancellationToken,
    ) -> Arc<Self> {
        let (outgoing, to_send) = mpsc::unbounded_channel();
        let state = State {
            next_id: 0,
            attempts: BTreeMap::new(),
            pinged: None,
            is_retired: false,
            last_used: Instant::now(),
        };
        let is_concurrent = launched.is_concurrent;
        let process = Arc::new(Self {
            launcher,
            is_concurrent,
            state: Mutex::new(state),
            outgoing,
            changed,
            kill,
        });
        tokio::spawn(process.clone().run(launched, to_send));
        process
    }

    /// Begins an attempt if the process can take one now.
    pub fn try_begin(self: &Arc<Self>, attempt: &Arc<Attempt>) -> Option<Running> {
        let mut state = self.state.lock();
        if state.is_retired || state.pinged.is_some() || self.is_full(&state) {
            return None;
        }
        let id = state.next_id;
        state.next_id += 1;
        let (reply, ending) = oneshot::channel();
        let log = AttemptLog::new(attempt.printed.clone());
        state.attempts.insert(
            id,
            Slot {
                attempt: attempt.clone(),
                log,
                reply: Some(reply),
                abandon_at: None,
            },
        );
        self.send(ToProcess::Run(Call::new(id, attempt)));
        // If this step blocks the process, the next attempt must not queue behind it.
        self.ping(&mut state);
        Some(Running {
            process: self.clone(),
            id,
            ending,
        })
    }

    /// Returns whether the process is unlikely to take another attempt soon.
    pub fn is_busy(&self) -> bool {
        let state = self.state.lock();
        state.is_retired || self.is_full(&state) || state.is_unresponsive_for(BLOCKED_AFTER)
    }

    pub fn is_retired(&self) -> bool {
        self.state.lock().is_retired
    }

    pub fn is_idle_for(&self, time: Duration) -> bool {
        let state = self.state.lock();
        state.attempts.is_empty() && state.last_used.elapsed() >= time
    }

    pub fn retire(&self) {
        self.state.lock().is_retired = true;
    }

    fn is_full(&self, state: &State) -> bool {
        !self.is_concurrent && !state.attempts.is_empty()
    }

    fn send(&self, frame: ToProcess) {
        // If the process has gone, its watcher ends the attempts.
        self.outgoing.send(frame).ok();
    }

    /// A process that runs one attempt at a time is pinged only between attempts.
    fn ping(&self, state: &mut State) {
        if state.pinged.is_none() && !self.is_full(state) {
            state.pinged = Some(Instant::now());
            self.send(ToProcess::Ping);
        }
    }
}

impl State {
    fn is_unresponsive_for(&self, time: Duration) -> bool {
        self.pinged.is_some_and(|sent| sent.elapsed() >= time)
    }
}

/// Why the watcher stops.
enum Stop {
    /// The process has closed its socket or exited.
    Gone,
    /// The process must be killed, for this reason.
    Kill(String),
}

/// The task that watches the process.
impl Process {
    async fn run(self: Arc<Self>, launched: Launched, to_send: mpsc::UnboundedReceiver<ToProcess>) {
        let Launched {
            mut group,
            mut frames,
            socket,
            mut output,
            ..
        } = launched;
        let mut writing = std::pin::pin!(write_all(socket, to_send));
        let mut worker_log = WorkerLog::new();
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let stop = loop {
            tokio::select! {
                biased;
                () = self.kill.cancelled() => break Stop::Kill("its worker stopped".into()),
                () = &mut writing => {}
                _ = ticks.tick() => {
                    if let Some(reason) = self.check() {
                        break Stop::Kill(reason.into());
                    }
                }
                frame = frames.next() => match frame {
                    Ok(Some(frame)) => {
                        if let FromProcess::Done(_) = frame {
                            self.log_output(&output.take_written(), &mut worker_log);
                        }
                        self.receive(frame);
                    }
                    Ok(None) => break Stop::Gone,
                    Err(error) => break Stop::Kill(format!("{error:#}")),
                },
                bytes = output.next() => self.log_output(&bytes, &mut worker_log),
                // A process that a step forked can keep the socket open.
                _ = group.child.wait() => break Stop::Gone,
            }
        };

        let was_retired = std::mem::replace(&mut self.state.lock().is_retired, true);
        let how = match stop {
            Stop::Gone => {
                let how = format!("the step process ended ({})", group.end().await);
                // The process may have sent a result just before it exited.
                while let Ok(Ok(Some(frame))) = tokio::time::timeout(TICK, frames.next()).await {
                    self.log_output(&output.take_written(), &mut worker_log);
                    self.receive(frame);
                }
                how
            }
            Stop::Kill(reason) => {
                group.kill();
                group.end().await;
                format!("the step process was killed, because {reason}")
            }
        };
        self.log_output(&output.take_written(), &mut worker_log);
        worker_log.flush(self.launcher.secrets());
        if !was_retired && !self.kill.is_cancelled() {
            tracing::warn!("{how}");
        }
        self.end_all_attempts(&how);
    }

    fn log_output(&self, bytes: &[u8], worker_log: &mut WorkerLog) {
        let secrets = self.launcher.secrets();
        let mut state = self.state.lock();
        let is_alone = state.attempts.len() == 1;
        match state.attempts.values_mut().next() {
            Some(slot) if is_alone => slot.log.write(bytes, secrets),
            _ => {
                drop(state);
                worker_log.write(bytes, secrets);
            }
        }
    }

    fn receive(&self, frame: FromProcess) {
        let secrets = self.launcher.secrets();
        let limits = &self.launcher.environment.limits;
        match frame {
            FromProcess::Log { id, text } => {
                if let Some(slot) = self.state.lock().attempts.get_mut(&id) {
                    slot.log.write(text.as_bytes(), secrets);
                }
            }
            FromProcess::Heartbeat { id, details } => {
                if let Some(slot) = self.state.lock().attempts.get(&id)
                    && let Ok(details) = Json::parse(&details)
                {
                    slot.attempt.heartbeat(details);
                }
            }
            FromProcess::Emit { id, stream, value } => {
                if let Some(slot) = self.state.lock().attempts.get(&id) {
                    // The buffer keeps a failure, and the attempt ends with it.
                    slot.attempt.emitted.push(&stream, &value, limits).ok();
                }
            }
            FromProcess::Done(done) => {
                let id = done.id;
                match done.into_outcome(limits) {
                    Ok(output) => self.finish(id, TaskResult::Completed(output)),
                    Err(failure) => self.finish(
                        id,
                        TaskResult::Failed(secrets.mask_failure(failure).bounded()),
                    ),
                }
            }
            FromProcess::Unfit { id, message } => {
                self.finish(id, TaskResult::Unfit(secrets.mask(&message)))
            }
            FromProcess::Pong => {
                self.state.lock().pinged = None;
                self.changed.notify_waiters();
            }
            FromProcess::Ready { .. } => tracing::warn!("a step process sent `ready` twice"),
        }
    }

    fn finish(&self, id: u64, result: TaskResult) {
        let mut state = self.state.lock();
        let Some(mut slot) = state.attempts.remove(&id) else {
            return;
        };
        state.last_used = Instant::now();
        // A process may exit after a panic. The next attempt must not be blamed for that, so it
        // waits for a pong.
        self.ping(&mut state);
        slot.end(Ending::Returned(result), &self.launcher);
    }

    /// Abandons the canceled attempts that have not stopped in time. Returns a reason if the
    /// process should be killed.
    fn check(&self) -> Option<&'static str> {
        let mut state = self.state.lock();
        let now = Instant::now();
        let is_overdue =
            |slot: &Slot| slot.reply.is_some() && slot.abandon_at.is_some_and(|time| time <= now);
        let has_overdue = state.attempts.values().any(is_overdue);
        let is_hung = state.is_unresponsive_for(if has_overdue {
            BLOCKED_AFTER
        } else {
            HUNG_AFTER
        });
        if is_hung && state.attempts.len() != 1 {
            return Some("it stopped responding");
        }
        if has_overdue {
            // A single thread cannot be killed, so the step keeps running until the process's other
            // attempts have ended.
            state.is_retired = true;
            self.changed.notify_waiters();
            for slot in state.attempts.values_mut().filter(|slot| is_overdue(slot)) {
                slot.end(Ending::Abandoned, &self.launcher);
            }
        }
        if state.is_retired && state.attempts.values().all(|slot| slot.reply.is_none()) {
            return Some("it is no longer needed");
        }
        if !state.attempts.is_empty() {
            self.ping(&mut state);
        }
        None
    }

    fn end_all_attempts(&self, how: &str) {
        let attempts = std::mem::take(&mut self.state.lock().attempts);
        let is_alone = attempts.len() == 1;
        for mut slot in attempts.into_values() {
            let ending = if is_alone {
                Ending::Crashed(how.into())
            } else {
                Ending::Suspected
            };
            slot.end(ending, &self.launcher);
        }
        self.changed.notify_waiters();
    }
}

impl Slot {
    fn end(&mut self, ending: Ending, launcher: &Launcher) {
        self.log.flush(launcher.secrets());
        if let Some(reply) = self.reply.take() {
            // The caller may have gone.
            reply.send(ending).ok();
        }
    }
}

/// Never returns. If a write fails, the reader sees that the process has gone.
async fn write_all(mut socket: OwnedWriteHalf, mut to_send: mpsc::UnboundedReceiver<ToProcess>) {
    let mut batch = Vec::new();
    while to_send.recv_many(&mut batch, 16).await > 0 {
        let lines: String = batch
            .drain(..)
            .map(|frame| protocol::encode(&frame))
            .collect();
        socket.write_all(lines.as_bytes()).await.ok();
    }
    std::future::pending().await
}
