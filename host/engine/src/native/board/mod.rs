//! One component's tasks and workers, and the rules that match them. It does no I/O, and is given
//! the time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use reprise_core::{BuildId, Error, Failure, Name, Result, RunId, Time, kind};
use tokio::sync::Notify;
use tokio::time::Instant;

use super::board_entry::{Entry, Posted, State, TASK_LEASE};
use crate::protocol::{
    Assignments, Finished, NativeTask, Roster, Route, TaskId, TaskProgress, TaskResult, TaskStatus,
};
use crate::protocol::{WorkerInfo, WorkerPoll, WorkerReport};

/// A worker that has had no poll open for this long is gone, and its tasks go to others.
pub(super) const WORKER_LEASE: Duration = Duration::from_secs(8);
/// After a failover, workers get this long to say what they are running before older tasks are
/// handed out.
const ANNOUNCE_WINDOW: Duration = Duration::from_secs(5);
const MAX_WORKERS: usize = 10_000;
const MAX_CAPACITY: usize = 10_000;
/// A reply takes no further task once its inputs have this size.
const MAX_REPLY_BYTES: usize = 8 << 20;
const MAX_LISTED_TASKS: usize = 1000;

/// When the partition was opened. The board knows nothing about workers from before that.
#[derive(Clone, Copy)]
pub(super) struct Opened {
    pub instant: Instant,
    pub time: Time,
}

pub(super) struct Board {
    opened: Opened,
    /// How long a task waits for a worker of its own build.
    grace: Duration,
    tasks: BTreeMap<TaskId, Entry>,
    /// The tasks that no worker has, oldest first.
    waiting: BTreeSet<(Time, TaskId)>,
    workers: BTreeMap<Name, Worker>,
    /// When each build last had a worker. An entry is dropped after the grace period.
    last_served: BTreeMap<BuildId, Instant>,
    /// Wakes the open polls.
    pub changed: Arc<Notify>,
}

struct Worker {
    info: WorkerInfo,
    poll: u64,
    expires: Instant,
    held: BTreeMap<TaskId, Hold>,
}

#[derive(Clone, Copy, PartialEq)]
enum Hold {
    Running,
    /// The task is canceled, and the worker has not confirmed that yet.
    ToCancel,
    /// The worker is stopping the task, which takes up capacity until then.
    Stopping,
}

/// What runs do.
impl Board {
    pub fn new(opened: Opened, grace: Duration) -> Self {
        Self {
            opened,
            grace,
            tasks: BTreeMap::new(),
            waiting: BTreeSet::new(),
            workers: BTreeMap::new(),
            last_served: BTreeMap::new(),
            changed: Arc::default(),
        }
    }

    /// Adds a task, or renews one that is already here. Returns what is notified when the task
    /// ends or has progress.
    pub fn post(&mut self, task: NativeTask, route: Route, now: Instant) -> Arc<Notify> {
        let entry = self
            .tasks
            .entry(task.id.clone())
            .or_insert_with(|| Entry::new(State::Waiting, now));
        if matches!(entry.state, State::Waiting) {
            self.waiting.insert((route.ready_since, task.id.clone()));
            self.changed.notify_waiters();
        }
        entry.posted = Some(Posted { task, route });
        entry.expires = now + TASK_LEASE;
        entry.news.clone()
    }

    /// Returns how a task ended. The task stays until its run has committed the result and
    /// withdrawn the task.
    pub fn finished(&self, id: &TaskId) -> Option<Box<Finished>> {
        match &self.tasks.get(id)?.state {
            State::Done(finished) => Some(finished.clone()),
            State::Waiting | State::Running { .. } => None,
        }
    }

    pub fn has_progress(&self, id: &TaskId) -> bool {
        self.tasks.get(id).is_some_and(Entry::has_progress_for_run)
    }

    pub fn take_progress(&mut self, id: &TaskId) -> TaskProgress {
        match self.tasks.get_mut(id) {
            Some(entry) => entry.progress.take_new(),
            None => TaskProgress::default(),
        }
    }

    pub fn is_handed_out(&self, id: &TaskId) -> bool {
        self.tasks
            .get(id)
            .is_some_and(|entry| !matches!(entry.state, State::Waiting))
    }

    /// Removes a task, and tells its worker to stop.
    pub fn cancel(&mut self, id: &TaskId) {
        let Some(entry) = self.tasks.remove(id) else {
            return;
        };
        if let Some(posted) = &entry.posted {
            self.waiting.remove(&(posted.route.ready_since, id.clone()));
        }
        if let State::Running { worker, .. } = &entry.state
            && let Some(worker) = self.workers.get_mut(worker)
        {
            worker.held.insert(id.clone(), Hold::ToCancel);
            self.changed.notify_waiters();
        }
    }
}

/// What workers do.
impl Board {
    /// Updates the board to match the tasks that the worker says it holds. The poll stays open
    /// until `until`.
    pub fn begin_poll(&mut self, poll: &WorkerPoll, now: Instant, until: Instant) -> Result<()> {
        let id = &poll.worker.id;
        if poll.held.len().max(poll.worker.capacity as usize) > MAX_CAPACITY {
            return Err(Error::invalid(format!(
                "a worker may have at most {MAX_CAPACITY} tasks at once"
            )));
        }
        let earlier = match self.workers.get_mut(id) {
            Some(worker) if poll.number < worker.poll => {
                return Err(Error::conflict("a later poll has come"));
            }
            Some(worker) => Some(std::mem::take(&mut worker.held)),
            None => None,
        };
        if earlier.is_none() && self.workers.len() >= MAX_WORKERS {
            return Err(Error::overloaded(format!(
                "the component already has {MAX_WORKERS} workers"
            )));
        }

        let is_new = earlier.is_none();
        let mut earlier = earlier.unwrap_or_default();
        let mut held = BTreeMap::new();
        for task in &poll.held {
            let hold = match earlier.remove(&task.id) {
                Some(Hold::Running) => Hold::Running,
                _ if task.canceled => Hold::Stopping,
                Some(hold) => hold,
                None if is_new => self.adopt(&task.id, id, now),
                // Its result has arrived since the worker sent this poll.
                None => continue,
            };
            held.insert(task.id.clone(), hold);
        }
        // The replies that carried these never reached the worker.
        self.requeue_all(earlier);

        let worker = Worker {
            info: poll.worker.clone(),
            poll: poll.number,
            expires: until + WORKER_LEASE,
            held,
        };
        self.workers.insert(id.clone(), worker);
        if poll.leaving {
            self.remove_worker(id, now);
        }
        Ok(())
    }

    /// Accepts that a worker which was unknown is running a task, unless another worker has it by
    /// now.
    fn adopt(&mut self, id: &TaskId, worker: &Name, now: Instant) -> Hold {
        let entry = self
            .tasks
            .entry(id.clone())
            .or_insert_with(|| Entry::new(State::Waiting, now));
        if !matches!(entry.state, State::Waiting) {
            return Hold::ToCancel;
        }
        entry.state = State::Running {
            worker: worker.clone(),
            began: None,
        };
        if let Some(posted) = &entry.posted {
            self.waiting.remove(&(posted.route.ready_since, id.clone()));
        }
        Hold::Running
    }

    /// Hands out what the worker of this poll may have. Returns `None` if the poll should stay
    /// open.
    pub fn assign(&mut self, poll: &WorkerPoll, now: Instant, time: Time) -> Option<Assignments> {
        let Some(worker) = self
            .workers
            .get(&poll.worker.id)
            .filter(|worker| worker.poll == poll.number)
        else {
            return Some(Assignments::default());
        };
        let mut reply = Assignments::default();
        for (id, hold) in &worker.held {
            if *hold == Hold::ToCancel {
                reply.cancel.push(id.clone());
            }
        }
        reply.tasks = self.choose_tasks(worker, now);

        for task in &reply.tasks {
            let entry = self.tasks.get_mut(&task.id)?;
            entry.state = State::Running {
                worker: poll.worker.id.clone(),
                began: Some(time),
            };
            self.waiting
                .remove(&(entry.posted.as_ref()?.route.ready_since, task.id.clone()));
            self.workers
                .get_mut(&poll.worker.id)?
                .held
                .insert(task.id.clone(), Hold::Running);
        }
        if reply.tasks.is_empty() && reply.cancel.is_empty() {
            return None;
        }
        Some(reply)
    }

    fn choose_tasks(&self, worker: &Worker, now: Instant) -> Vec<NativeTask> {
        let room = (worker.info.capacity as usize).saturating_sub(worker.held.len());
        let is_announcing = now < self.opened.instant + ANNOUNCE_WINDOW;
        let mut chosen = Vec::new();
        let mut bytes = 0;
        let mut held = worker.held.keys().filter_map(|id| self.tasks.get(id));
        let mut has_suspect = held.any(Entry::is_suspected);
        for (ready_since, id) in &self.waiting {
            if chosen.len() >= room || bytes >= MAX_REPLY_BYTES {
                break;
            }
            let may_be_running = is_announcing && *ready_since < self.opened.time;
            if may_be_running || worker.held.contains_key(id) {
                continue;
            }
            if let Some(entry) = self.tasks.get(id)
                && let Some(Posted { task, .. }) = &entry.posted
                && self.may_take(&worker.info, entry, now)
                && !(has_suspect && entry.is_suspected())
            {
                has_suspect |= entry.is_suspected();
                let mut task = task.clone();
                // If its last worker was lost, the step continues from its last heartbeat.
                task.info.heartbeat = entry.progress.heartbeat.clone().or(task.info.heartbeat);
                task.is_repeat |= entry.was_requeued || *ready_since < self.opened.time;
                bytes += task.input.as_str().len();
                chosen.push(task);
            }
        }
        chosen
    }

    fn may_take(&self, worker: &WorkerInfo, entry: &Entry, now: Instant) -> bool {
        let Some(Posted { task, route }) = &entry.posted else {
            return false;
        };
        if let Some(run) = &worker.only_run
            && *run != task.info.run
            && Some(run) != route.parent.as_ref()
        {
            return false;
        }
        if worker.build == route.build {
            return true;
        }
        let Some(fallback) = &route.fallback else {
            return false;
        };
        if entry.unfit.contains(&worker.build) || self.is_served(&route.build) {
            return false;
        }
        let last_served = self
            .last_served
            .get(&route.build)
            .unwrap_or(&self.opened.instant);
        worker.replaces_older || (worker.build == *fallback && now >= *last_served + self.grace)
    }

    fn is_served(&self, build: &BuildId) -> bool {
        self.workers
            .values()
            .any(|worker| worker.info.serves(build))
    }

    /// The poll has been answered, or its connection has closed.
    pub fn end_poll(&mut self, poll: &WorkerPoll, now: Instant) {
        if let Some(worker) = self.workers.get_mut(&poll.worker.id)
            && worker.poll == poll.number
        {
            worker.expires = now + WORKER_LEASE;
        }
    }

    /// A report about a task that the worker no longer holds is ignored: it is a repeat, or the
    /// task was canceled.
    pub fn report(&mut self, report: WorkerReport) -> Result<()> {
        let Some(worker) = self.workers.get_mut(&report.worker) else {
            return Err(Error::unavailable(
                "this daemon has not had the worker's poll yet; try again",
            ));
        };
        let Some(entry) = self.tasks.get_mut(&report.task) else {
            return Ok(());
        };
        let began = match &entry.state {
            State::Running { worker, began } if *worker == report.worker => *began,
            State::Running { .. } | State::Waiting | State::Done(_) => return Ok(()),
        };
        if let Some(details) = report.heartbeat {
            entry.progress.set_heartbeat(details);
        }
        entry.progress.add_log(report.log_offset, &report.log);
        let Some(result) = report.result else {
            if entry.has_progress_for_run() {
                entry.news.notify_waiters();
            }
            return Ok(());
        };

        worker.held.remove(&report.task);
        self.changed.notify_waiters();
        let build = worker.info.build.clone();
        let is_own_build = entry
            .posted
            .as_ref()
            .is_some_and(|posted| posted.route.build == build);
        if matches!(result, TaskResult::Unfit(_)) && !is_own_build {
            // The fault is not the run's, so the task waits for a build that can take it.
            entry.unfit.insert(build);
            self.requeue(&report.task);
            return Ok(());
        }
        let outcome = result.into_outcome();
        let worker = worker.info.name.clone();
        let heartbeat = entry.progress.heartbeat.take();
        entry.state = State::Done(Box::new(Finished {
            outcome,
            log: entry.progress.take_new().log,
            heartbeat,
            began,
            worker,
            build,
            is_given_up: false,
        }));
        entry.news.notify_waiters();
        Ok(())
    }

    fn remove_worker(&mut self, id: &Name, now: Instant) {
        let Some(worker) = self.workers.remove(id) else {
            return;
        };
        if worker.info.only_run.is_none() {
            self.last_served.insert(worker.info.build, now);
        }
        self.requeue_all(worker.held);
    }

    /// Counts a loss for each task of a worker that has gone silent, and gives up those that have
    /// reached their limit.
    fn count_losses(&mut self, worker: &Name) {
        let Some(worker) = self.workers.get_mut(worker) else {
            return;
        };
        for (id, hold) in &mut worker.held {
            if *hold != Hold::Running {
                continue;
            }
            let Some(entry) = self.tasks.get_mut(id) else {
                continue;
            };
            entry.losses += 1;
            if let Some(posted) = &entry.posted
                && entry.losses >= posted.route.max_losses
            {
                entry.state = State::Done(Box::new(Finished {
                    outcome: Err(Failure::new(kind::LOST, "the step's worker was lost")),
                    log: entry.progress.take_new().log,
                    heartbeat: None,
                    began: None,
                    worker: worker.info.name.clone(),
                    build: worker.info.build.clone(),
                    is_given_up: true,
                }));
                entry.news.notify_waiters();
                *hold = Hold::Stopping;
            }
        }
    }

    fn requeue_all(&mut self, held: BTreeMap<TaskId, Hold>) {
        for (id, hold) in held {
            if hold == Hold::Running {
                self.requeue(&id);
            }
        }
    }

    /// The task waits again, with no attempt spent.
    fn requeue(&mut self, id: &TaskId) {
        let Some(entry) = self.tasks.get_mut(id) else {
            return;
        };
        entry.state = State::Waiting;
        entry.was_requeued = true;
        entry.progress.forget_worker();
        if let Some(posted) = &entry.posted {
            self.waiting.insert((posted.route.ready_since, id.clone()));
            self.changed.notify_waiters();
        }
    }
}

/// Expiry and inspection.
impl Board {
    /// Drops the workers and tasks whose leases have expired.
    pub fn expire(&mut self, now: Instant) {
        let silent = self
            .workers
            .iter()
            .filter(|(_, worker)| worker.expires <= now);
        for id in silent.map(|(id, _)| id.clone()).collect::<Vec<_>>() {
            self.count_losses(&id);
            self.remove_worker(&id, now);
        }
        let unwanted = self.tasks.iter().filter(|(_, entry)| entry.expires <= now);
        for id in unwanted.map(|(id, _)| id.clone()).collect::<Vec<_>>() {
            self.cancel(&id);
        }
        // A worker that is draining does not serve its build, so the grace period counts from when
        // it stopped serving.
        for worker in self
            .workers
            .values()
            .filter(|worker| worker.info.serves(&worker.info.build))
        {
            self.last_served.insert(worker.info.build.clone(), now);
        }
        self.last_served.retain(|_, last| now < *last + self.grace);
    }

    pub fn is_empty(&self) -> bool {
        self.tasks.is_empty() && self.workers.is_empty() && self.last_served.is_empty()
    }

    /// Lists the workers, and the tasks of one run or of all runs.
    pub fn roster(&self, run: Option<&RunId>, now: Instant) -> Roster {
        let mut tasks = Vec::new();
        for entry in self.tasks.values() {
            let Some(Posted { task, route }) = &entry.posted else {
                continue;
            };
            if tasks.len() >= MAX_LISTED_TASKS || run.is_some_and(|run| *run != task.info.run) {
                continue;
            }
            let worker = match &entry.state {
                State::Waiting => None,
                State::Running { worker, .. } => self
                    .workers
                    .get(worker)
                    .map(|worker| worker.info.name.clone()),
                State::Done(finished) => Some(finished.worker.clone()),
            };
            let could_take = |worker: &Worker| {
                worker.info.capacity > 0 && self.may_take(&worker.info, entry, now)
            };
            tasks.push(TaskStatus {
                run: task.info.run.clone(),
                name: task.info.name.clone(),
                build: route.build.clone(),
                heartbeat: entry.progress.heartbeat.clone(),
                needs_worker: worker.is_none() && !self.workers.values().any(could_take),
                worker,
            });
        }
        Roster {
            workers: self
                .workers
                .values()
                .map(|worker| worker.info.clone())
                .collect(),
            tasks,
        }
    }
}

#[cfg(test)]
mod tests;
