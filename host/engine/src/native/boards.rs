//! The task boards of one partition, and the long polls that wait on them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reprise_core::Result;
use tokio::time::{Instant, timeout, timeout_at};

use super::board::{Board, Opened};
use crate::protocol::{
    Assignments, Finished, ListWorkers, PollBoard, PostTask, ReportTask, ResourceKey, Roster,
    TakeProgress, TaskProgress, WithdrawTask,
};
use crate::services::{Clock, PartitionScope};

/// How often leases and grace periods are checked.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) struct Boards {
    clock: Arc<dyn Clock>,
    scope: Arc<PartitionScope>,
    opened: Opened,
    grace: Duration,
    state: Mutex<State>,
}

struct State {
    by_component: BTreeMap<ResourceKey, Board>,
    next_check: Instant,
}

impl Boards {
    pub fn new(clock: Arc<dyn Clock>, scope: Arc<PartitionScope>, grace: Duration) -> Self {
        let opened = Opened {
            instant: Instant::now(),
            time: clock.now(),
        };
        let state = State {
            by_component: BTreeMap::new(),
            next_check: opened.instant,
        };
        Self {
            clock,
            scope,
            opened,
            grace,
            state: Mutex::new(state),
        }
    }

    /// Returns how the task ended, or `None` if it has progress or has not ended within
    /// [`PostTask::WAIT`].
    pub async fn post(&self, request: PostTask) -> Result<Option<Box<Finished>>> {
        let PostTask {
            component,
            task,
            route,
        } = request;
        let id = task.id.clone();
        let finished = || self.with_board(&component, |board, _| board.finished(&id));
        let news = self.with_board(&component, |board, now| {
            board.post(task, route, now).notified_owned()
        });
        if let Some(finished) = finished() {
            return Ok(Some(finished));
        }
        if self.with_board(&component, |board, _| board.has_progress(&id)) {
            return Ok(None);
        }
        self.scope
            .unless_draining(timeout(PostTask::WAIT, news))
            .await?
            .ok();
        Ok(finished())
    }

    pub fn take_progress(&self, request: &TakeProgress) -> TaskProgress {
        self.with_board(&request.component, |board, _| {
            board.take_progress(&request.task)
        })
    }

    /// Returns whether the task is gone.
    pub fn withdraw(&self, request: &WithdrawTask) -> bool {
        self.with_board(&request.component, |board, _| {
            if request.only_if_waiting && board.is_handed_out(&request.task) {
                return false;
            }
            board.cancel(&request.task);
            true
        })
    }

    pub async fn poll(&self, request: &PollBoard) -> Result<Assignments> {
        let PollBoard {
            component,
            poll,
            wait,
        } = request;
        let deadline = Instant::now() + (*wait).into();
        self.with_board(component, |board, now| {
            board.begin_poll(poll, now, deadline)
        })?;
        let _open = OpenPoll {
            boards: self,
            request,
        };
        loop {
            let time = self.clock.now();
            // Both happen under one lock, so that no change between them is missed.
            let (assignments, changed) = self.with_board(component, |board, now| {
                (
                    board.assign(poll, now, time),
                    board.changed.clone().notified_owned(),
                )
            });
            if let Some(assignments) = assignments {
                return Ok(assignments);
            }
            if Instant::now() >= deadline {
                return Ok(Assignments::default());
            }
            let next_check = deadline.min(Instant::now() + CHECK_INTERVAL);
            self.scope
                .unless_draining(timeout_at(next_check, changed))
                .await?
                .ok();
        }
    }

    pub fn report(&self, request: ReportTask) -> Result<()> {
        self.with_board(&request.component, |board, _| board.report(request.report))
    }

    pub fn roster(&self, request: &ListWorkers) -> Roster {
        self.with_board(&request.component, |board, now| {
            board.roster(request.run.as_ref(), now)
        })
    }

    /// Leases are checked here, so that a partition with no native steps needs no timer for them.
    fn with_board<T>(
        &self,
        component: &ResourceKey,
        action: impl FnOnce(&mut Board, Instant) -> T,
    ) -> T {
        let mut state = self.state.lock();
        let now = Instant::now();
        if now >= state.next_check {
            state.next_check = now + CHECK_INTERVAL;
            for board in state.by_component.values_mut() {
                board.expire(now);
            }
            state.by_component.retain(|_, board| !board.is_empty());
        }
        let board = state
            .by_component
            .entry(component.clone())
            .or_insert_with(|| Board::new(self.opened, self.grace));
        action(board, now)
    }
}

/// Starts the worker's lease when its poll ends. This also happens when the request is dropped
/// because the worker has died.
struct OpenPoll<'a> {
    boards: &'a Boards,
    request: &'a PollBoard,
}

impl Drop for OpenPoll<'_> {
    fn drop(&mut self) {
        self.boards
            .with_board(&self.request.component, |board, now| {
                board.end_poll(&self.request.poll, now)
            });
    }
}
