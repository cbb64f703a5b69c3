//! What a run has going on beside its turns: steps' attempts, and letters on their way.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use futures::FutureExt;
use reprise_core::command::{Command, Letter};
use reprise_core::event::{Action, Event, Site};
use reprise_core::run::{Changes, Hosted};
use reprise_core::{Digest, Failure, Json, Outcome, Result, Run, RunId, Time, kind};
use reprise_sandbox::{Attempt, Program};
use tokio::sync::Semaphore;
use tokio::task::{AbortHandle, JoinSet};
use tokio_util::sync::CancellationToken;
use tokio_util::task::task_tracker::TaskTrackerToken;

use crate::envelope::Origin;
use crate::native::{NativeAttempt, NativeOutcome, Posted};
use crate::programs::until_available;
use crate::shard::Shard;
use crate::{Engine, Envelope};

const LETTERS_AT_A_TIME: usize = 256;
const NATIVE_STEPS_AT_A_TIME: usize = 256;

#[derive(Default)]
pub(super) struct Jobs {
    running: JoinSet<Done>,
    /// An attempt that ended as soon as it began, and so needed no task.
    ended: Option<Done>,
    attempts: BTreeMap<Site, RunningAttempt>,
    /// Native steps whose attempts ended with no result, and which may have to begin again.
    released: Vec<Site>,
    /// Native steps whose results are in no commit yet.
    recorded: Vec<Posted>,
    /// Letters by receiver. Only the first to each is on its way, which keeps them in order.
    letters: BTreeMap<RunId, (VecDeque<u64>, TaskTrackerToken)>,
    /// Receivers whose first letter has arrived, which no commit says yet.
    arrived: Vec<RunId>,
    shares: Option<Arc<Shares>>,
}

/// How much one run may have going on at once, so that a wide fan-out holds up no other run.
struct Shares {
    hosted_steps: Semaphore,
    native_steps: Semaphore,
    letters: Semaphore,
}

/// An incarnation, and an attempt's number in it.
type AttemptId = (u64, u32);

struct RunningAttempt {
    id: AttemptId,
    task: Option<AbortHandle>,
    native: Option<Recall>,
}

/// Takes back a native step that still waits for a worker, when its run is suspended or moves to another version.
struct Recall {
    version: Digest,
    token: CancellationToken,
}

pub(super) enum Done {
    Native {
        site: Site,
        id: AttemptId,
        outcome: NativeOutcome,
    },
    Attempt {
        site: Site,
        id: AttemptId,
        began: Time,
        outcome: Outcome,
        attempt: Arc<Attempt>,
    },
    Letter {
        to: RunId,
        number: u64,
        answer: Option<Outcome>,
    },
}

/// What to begin and stop once a commit is durable.
#[derive(Default)]
pub(super) struct Orders {
    steps: Vec<(Site, Option<AttemptId>)>,
    letters: Vec<u64>,
    arrived: Vec<RunId>,
    /// Dropping these lets the task boards forget the results.
    _recorded: Vec<Posted>,
}

fn wanted(run: &Run, site: Site) -> Option<AttemptId> {
    if let Hosted::Run(number) = run.hosted(site) {
        Some((run.incarnation(), number))
    } else {
        None
    }
}

impl Jobs {
    pub fn has_attempts(&self) -> bool {
        !self.attempts.is_empty()
    }

    pub fn try_next(&mut self) -> Option<Done> {
        self.ended
            .take()
            .or_else(|| std::iter::from_fn(|| self.running.try_join_next()).find_map(finished))
    }

    pub async fn next(&mut self) -> Done {
        if let Some(done) = self.ended.take() {
            return done;
        }
        while let Some(joined) = self.running.join_next().await {
            if let Some(done) = finished(joined) {
                return done;
            }
        }
        std::future::pending().await
    }

    pub fn plan(&mut self, run: &Run, changes: &Changes) -> Orders {
        let mut sites = std::mem::take(&mut self.released);
        sites.extend(&changes.sites);
        if changes
            .events
            .iter()
            .any(|recorded| matches!(recorded.event, Event::Upgraded { .. }))
        {
            sites.extend(self.attempts.keys());
        }
        let steps = sites
            .into_iter()
            .map(|site| (site, wanted(run, site)))
            .collect();
        Orders {
            steps,
            letters: changes.letters.clone(),
            arrived: std::mem::take(&mut self.arrived),
            _recorded: std::mem::take(&mut self.recorded),
        }
    }

    pub fn carry_out(&mut self, shard: &Arc<Shard>, run: &Run, orders: Orders) {
        for (site, committed) in orders.steps {
            self.stop_if_unwanted(run, site);
            // The run may have moved on since the commit. Then a later commit has its own orders.
            if committed == wanted(run, site) {
                self.begin_attempt(shard, run, site);
            }
        }
        for to in orders.arrived {
            self.letters
                .get_mut(&to)
                .and_then(|(numbers, _)| numbers.pop_front());
            self.send_first(shard, run, &to);
        }
        for letter in orders
            .letters
            .into_iter()
            .filter_map(|number| Some((number, run.outbox().get(&number)?)))
        {
            let (number, Letter { to, .. }) = letter;
            let (numbers, _) = self
                .letters
                .entry(to.clone())
                .or_insert_with(|| (VecDeque::new(), shard.engine.letters.token()));
            numbers.push_back(number);
            if numbers.len() == 1 {
                self.send_first(shard, run, to);
            }
        }
    }

    fn stop_if_unwanted(&mut self, run: &Run, site: Site) {
        let Some(running) = self.attempts.get(&site) else {
            return;
        };
        let is_suspended = run.hosted(site) == Hosted::Drain;
        if wanted(run, site) != Some(running.id) && !is_suspended {
            if let Some(task) = &running.task {
                task.abort();
            }
            self.attempts.remove(&site);
        } else if let Some(recall) = &running.native {
            let has_moved = run
                .threads()
                .get(&site.0)
                .is_some_and(|thread| thread.version != recall.version);
            if is_suspended || has_moved {
                recall.token.cancel();
            }
        }
    }

    /// Begins the eager steps in the uncommitted events after the first `seen`.
    pub fn begin_eager(&mut self, shard: &Arc<Shard>, run: &Run, seen: usize) {
        for recorded in &run.uncommitted()[seen..] {
            let Event::Turn {
                thread, actions, ..
            } = &recorded.event
            else {
                continue;
            };
            for action in actions {
                if let Action::Start(id, operation) = action
                    && operation
                        .step()
                        .is_some_and(|step| step.options.eager == Some(true))
                {
                    self.begin_attempt(shard, run, Site(*thread, *id));
                }
            }
        }
    }

    pub fn record(&mut self, run: &mut Run, now: Time, done: Done) {
        match done {
            Done::Attempt {
                site,
                id,
                began,
                outcome,
                attempt,
            } => {
                if self.remove_attempt(run, site, id) {
                    let mut change = run.at(now);
                    change.print(&attempt.info.name, attempt.printed.take());
                    change.end_attempt(site, Some(began), outcome, attempt.take_heartbeat());
                }
            }
            Done::Native {
                site,
                id,
                outcome: NativeOutcome::Finished(finished, posted),
            } => {
                if self.remove_attempt(run, site, id)
                    && let Some(name) = run.attempt(site).map(|(step, ..)| step.name.clone())
                {
                    let mut change = run.at(now);
                    change.print(&name, finished.log);
                    change.ran_on_worker(site, finished.worker, finished.build);
                    change.end_attempt(site, finished.began, finished.outcome, finished.heartbeat);
                    self.recorded.push(posted);
                }
            }
            Done::Native {
                site,
                id,
                outcome: NativeOutcome::Released,
            } => {
                if self.remove_attempt(run, site, id) {
                    self.released.push(site);
                }
            }
            Done::Letter { to, number, answer } => {
                run.at(now).delivered(number, answer);
                self.arrived.push(to);
            }
        }
    }

    /// Forgets an attempt that has ended. Returns whether the run still waits for its result.
    fn remove_attempt(&mut self, run: &Run, site: Site, id: AttemptId) -> bool {
        if self
            .attempts
            .get(&site)
            .is_none_or(|running| running.id != id)
        {
            return false;
        }
        self.attempts.remove(&site);
        id.0 == run.incarnation()
    }

    fn shares(&mut self, engine: &Engine) -> Arc<Shares> {
        let shares = self.shares.get_or_insert_with(|| {
            Arc::new(Shares {
                hosted_steps: Semaphore::new((engine.config.instances as usize / 8).max(1)),
                native_steps: Semaphore::new(NATIVE_STEPS_AT_A_TIME),
                letters: Semaphore::new(LETTERS_AT_A_TIME),
            })
        });
        shares.clone()
    }

    fn begin_attempt(&mut self, shard: &Arc<Shard>, run: &Run, site: Site) {
        let Some(id) = wanted(run, site)
            .filter(|_| !self.attempts.contains_key(&site) && !shard.draining.is_cancelled())
        else {
            return;
        };
        let Some((step, version, info)) = run.attempt(site) else {
            return;
        };
        if shard
            .engine
            .goes_to_worker(&info, version, step.options.component.as_ref())
            && let Some(attempt) = NativeAttempt::of(run, site)
        {
            return self.begin_native(shard, site, id, version.clone(), attempt);
        }
        let (engine, shares) = (shard.engine.clone(), self.shares(&shard.engine));
        let (version, component, timeout) = (
            version.clone(),
            step.options.component.clone(),
            step.options.timeout,
        );
        let profiling = shard.profilers.take(&info);
        let attempt = Attempt::new(
            info,
            step.input.clone(),
            profiling.as_ref().map(|asked| asked.profile.clone()),
        );
        let mut job = Box::pin(async move {
            let _profiling = profiling;
            let _share = shares.hosted_steps.acquire().await;
            let program =
                until_available(|| engine.step_program(&attempt, &version, component.as_ref()))
                    .await;
            // Only now, so that a component which does not load holds up no other's steps.
            let _slot = engine.step_slots.acquire().await;
            let began = engine.now();
            let outcome = match program {
                Ok(program) => run_attempt(&*program, &attempt, timeout).await,
                Err(error) => Err(error.into()),
            };
            Done::Attempt {
                site,
                id,
                began,
                outcome,
                attempt,
            }
        });
        // A step that has the run to itself begins here. It gets a task once it waits, or has had its slice of CPU.
        let is_alone = self.attempts.is_empty() && self.ended.is_none();
        let task = match is_alone.then(|| job.as_mut().now_or_never()).flatten() {
            Some(done) => {
                self.ended = Some(done);
                None
            }
            None => Some(self.running.spawn(job)),
        };
        self.attempts.insert(
            site,
            RunningAttempt {
                id,
                task,
                native: None,
            },
        );
    }

    /// A native step takes none of the sandbox's slots, so steps that wait for a worker hold up no hosted step.
    fn begin_native(
        &mut self,
        shard: &Arc<Shard>,
        site: Site,
        id: AttemptId,
        version: Digest,
        attempt: NativeAttempt,
    ) {
        let recall = Recall {
            version,
            token: CancellationToken::new(),
        };
        let token = recall.token.clone();
        let shares = self.shares(&shard.engine);
        let shard = shard.clone();
        let task = self.running.spawn(async move {
            let outcome = match token
                .run_until_cancelled(shares.native_steps.acquire())
                .await
            {
                Some(_share) => attempt.run(&shard, &token).await,
                None => NativeOutcome::Released,
            };
            Done::Native { site, id, outcome }
        });
        self.attempts.insert(
            site,
            RunningAttempt {
                id,
                task: Some(task),
                native: Some(recall),
            },
        );
    }

    fn send_first(&mut self, shard: &Arc<Shard>, run: &Run, to: &RunId) {
        let first = self
            .letters
            .get(to)
            .and_then(|(numbers, _)| numbers.front().copied());
        let Some((number, letter)) =
            first.and_then(|number| Some((number, run.outbox().get(&number)?)))
        else {
            return drop(self.letters.remove(to));
        };
        let origin = Origin::Run {
            id: run.key().id.clone(),
            lineage: run.lineage(),
            number,
            site: letter.site,
        };
        let envelope = Envelope {
            origin,
            ..Envelope::new(run.key().sibling(to), letter.command.clone())
        };
        let (engine, shares, to) = (shard.engine.clone(), self.shares(&shard.engine), to.clone());
        self.running.spawn(async move {
            let _slot = shares.letters.acquire().await;
            let answer = until_available(|| engine.deliver_letter(&envelope)).await;
            Done::Letter {
                to,
                number,
                answer: answer.unwrap_or_else(|error| Some(Err(error.into()))),
            }
        });
    }
}

/// A job that was aborted has nothing to say. One that panicked takes its resident with it.
fn finished(joined: Result<Done, tokio::task::JoinError>) -> Option<Done> {
    joined
        .map_err(|error| error.try_into_panic().map(std::panic::resume_unwind))
        .ok()
}

#[tracing::instrument(level = "debug", name = "step", skip_all, err(level = "debug"), fields(
    reprise.namespace = %attempt.info.namespace, reprise.run = %attempt.info.run,
    reprise.workflow = %attempt.info.workflow, reprise.step = %attempt.info.step,
    reprise.name = %attempt.info.name, reprise.attempt = attempt.info.attempt,
))]
async fn run_attempt(
    program: &dyn Program,
    attempt: &Arc<Attempt>,
    timeout: Option<reprise_core::Duration>,
) -> Outcome {
    metrics::counter!("reprise_step_attempts_total").increment(1);
    let Some(timeout) = timeout else {
        return program.run_step(attempt.clone()).await;
    };
    tokio::time::timeout(timeout.into(), program.run_step(attempt.clone()))
        .await
        .unwrap_or_else(|_| {
            let message = format!(
                "step `{}` went over its `timeout` of {timeout}",
                attempt.info.name
            );
            Err(Failure::new(kind::TIMEOUT, message).retryable())
        })
}

impl Engine {
    /// Gives the outcome of the letter's operation, unless a reply will bring that.
    async fn deliver_letter(&self, envelope: &Envelope) -> Result<Option<Outcome>> {
        if let Some(reply) = self.try_query(envelope).await? {
            return Ok(Some(reply));
        }
        self.submit(envelope.clone()).await?;
        Ok(
            matches!(envelope.command, Command::Send { .. } | Command::Cancel(_))
                .then(|| Ok(Json::null())),
        )
    }
}
