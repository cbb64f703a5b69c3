//! The task boards of one partition, and the requests that reach them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use reprise_core::{Result, RunId, Time};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout, timeout_at};

use super::board::{Board, Finished, Opened};
use super::protocol::{Assignments, NativeTask, Roster, Route, TaskId, WorkerPoll, WorkerReport};
use crate::flow::Subject;
use crate::routing::Question;
use crate::shard::Shard;

/// How often leases and grace periods are checked.
const TICK: Duration = Duration::from_millis(250);
/// How long a run waits before it posts its task again. This is well within the task's lease.
const POST_WAIT: Duration = Duration::from_secs(10);

pub(crate) struct Boards {
    opened: Opened,
    grace: Duration,
    state: Mutex<State>,
}

struct State {
    by_component: BTreeMap<Subject, Board>,
    next_expiry: Instant,
}

impl Boards {
    pub fn new(time: Time, grace: Duration) -> Self {
        let instant = Instant::now();
        let state = State {
            by_component: BTreeMap::new(),
            next_expiry: instant,
        };
        Self {
            opened: Opened { instant, time },
            grace,
            state: Mutex::new(state),
        }
    }

    /// Leases are checked here, so a partition with no native steps runs no timer for them.
    fn with<T>(&self, component: &Subject, action: impl FnOnce(&mut Board, Instant) -> T) -> T {
        let mut state = self.state.lock();
        let now = Instant::now();
        if now >= state.next_expiry {
            state.next_expiry = now + TICK;
            state.by_component.retain(|_, board| {
                board.expire(now);
                !board.is_empty()
            });
        }
        let board = state
            .by_component
            .entry(component.clone())
            .or_insert_with(|| Board::new(self.opened, self.grace));
        action(board, now)
    }
}

/// Ends a wait early when the partition is given up, so that the caller asks its next owner.
async fn unless_draining<T>(shard: &Shard, wait: impl Future<Output = T>) -> Result<T> {
    shard
        .draining
        .run_until_cancelled(wait)
        .await
        .ok_or_else(|| shard.changing_hands())
}

/// Puts a run's task on the board, and waits a while for it to end.
#[derive(Serialize, Deserialize)]
pub(crate) struct PostTask {
    pub component: Subject,
    pub task: NativeTask,
    pub route: Route,
}

#[async_trait]
impl Question for PostTask {
    const NAME: &'static str = "post_task";
    type Answer = Option<Box<Finished>>;

    fn wait(&self) -> Duration {
        POST_WAIT
    }

    async fn answer(self, shard: &Arc<Shard>) -> Result<Self::Answer> {
        let Self {
            component,
            task,
            route,
        } = self;
        let id = task.id.clone();
        let finished = || {
            shard
                .boards
                .with(&component, |board, _| board.finished(&id))
        };
        let done = shard.boards.with(&component, |board, now| {
            board.post(task, route, now).notified_owned()
        });
        if let Some(finished) = finished() {
            return Ok(Some(finished));
        }
        unless_draining(shard, timeout(POST_WAIT, done)).await?.ok();
        Ok(finished())
    }
}

/// Takes a task off the board. The answer says whether it is gone.
#[derive(Serialize, Deserialize)]
pub(crate) struct WithdrawTask {
    pub component: Subject,
    pub task: TaskId,
    /// Leaves the task alone if a worker has it.
    pub only_if_waiting: bool,
}

#[async_trait]
impl Question for WithdrawTask {
    const NAME: &'static str = "withdraw_task";
    type Answer = bool;

    async fn answer(self, shard: &Arc<Shard>) -> Result<bool> {
        Ok(shard.boards.with(&self.component, |board, _| {
            if self.only_if_waiting && board.is_handed_out(&self.task) {
                return false;
            }
            board.cancel(&self.task);
            true
        }))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PollBoard {
    pub component: Subject,
    pub poll: WorkerPoll,
    pub wait: reprise_core::Duration,
}

#[async_trait]
impl Question for PollBoard {
    const NAME: &'static str = "poll_board";
    type Answer = Assignments;

    fn wait(&self) -> Duration {
        self.wait.into()
    }

    async fn answer(self, shard: &Arc<Shard>) -> Result<Assignments> {
        let until = Instant::now() + self.wait();
        shard.boards.with(&self.component, |board, now| {
            board.begin_poll(&self.poll, now, until)
        })?;
        let _open = OpenPoll {
            boards: &shard.boards,
            request: &self,
        };
        loop {
            let time = shard.engine.now();
            let (reply, changed) = shard.boards.with(&self.component, |board, now| {
                (
                    board.assign(&self.poll, now, time),
                    board.changed.clone().notified_owned(),
                )
            });
            if let Some(reply) = reply {
                return Ok(reply);
            }
            if Instant::now() >= until {
                return Ok(Assignments::default());
            }
            unless_draining(shard, timeout_at(until.min(Instant::now() + TICK), changed))
                .await?
                .ok();
        }
    }
}

/// Starts the worker's lease when its poll ends, also if the request is dropped because the worker has died.
struct OpenPoll<'a> {
    boards: &'a Boards,
    request: &'a PollBoard,
}

impl Drop for OpenPoll<'_> {
    fn drop(&mut self) {
        self.boards.with(&self.request.component, |board, now| {
            board.end_poll(&self.request.poll, now)
        });
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ReportTask {
    pub component: Subject,
    pub report: WorkerReport,
}

#[async_trait]
impl Question for ReportTask {
    const NAME: &'static str = "report_task";
    type Answer = ();

    async fn answer(self, shard: &Arc<Shard>) -> Result<()> {
        shard
            .boards
            .with(&self.component, |board, _| board.report(self.report))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ListWorkers {
    pub component: Subject,
    /// Lists only this run's tasks.
    pub run: Option<RunId>,
}

#[async_trait]
impl Question for ListWorkers {
    const NAME: &'static str = "list_workers";
    type Answer = Roster;

    async fn answer(self, shard: &Arc<Shard>) -> Result<Roster> {
        Ok(shard.boards.with(&self.component, |board, now| {
            board.roster(self.run.as_ref(), now)
        }))
    }
}
