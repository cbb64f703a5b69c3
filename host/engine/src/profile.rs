//! CPU profiles of guest code, in the Firefox Profiler's JSON.

use std::collections::VecDeque;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use parking_lot::Mutex;
use reprise_core::event::{End, Event};
use reprise_core::guest::StepInfo;
use reprise_core::manifest::LONE_STEP;
use reprise_core::run::{Replay, Thread};
use reprise_core::{Duration, Error, Name, Namespace, Result, Run, RunKey};
use reprise_sandbox::Profile;
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use crate::Engine;
use crate::replay::replay;
use crate::routing::Question;
use crate::shard::Shard;

const MOST_WAITING: usize = 64;

/// Waits for the next attempt at a step in one partition.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ProfileStep {
    namespace: Namespace,
    step: Name,
    wait: Duration,
}

/// Those who wait for a profile of a step.
#[derive(Default)]
pub(crate) struct Profilers(Mutex<VecDeque<(ProfileStep, Profiling)>>);

/// Drop it once the attempt is over, and the one who asked takes the profile.
pub(crate) struct Profiling {
    pub profile: Profile,
    asker: oneshot::Sender<()>,
}

impl Profilers {
    /// Whoever has waited longest for this attempt.
    pub fn take(&self, attempt: &StepInfo) -> Option<Profiling> {
        let mut waiting = self.0.lock();
        let place = waiting.iter().position(|(wanted, profiling)| {
            (&wanted.namespace, &wanted.step) == (&attempt.namespace, &attempt.step)
                && !profiling.asker.is_closed()
        })?;
        waiting.remove(place).map(|(_, profiling)| profiling)
    }

    fn add(&self, wanted: ProfileStep, profiling: Profiling) -> Result<()> {
        let mut waiting = self.0.lock();
        waiting.retain(|(_, profiling)| !profiling.asker.is_closed());
        if waiting.len() >= MOST_WAITING {
            return Err(Error::overloaded(format!(
                "{MOST_WAITING} profiles are being waited for; try again later"
            )));
        }
        waiting.push_back((wanted, profiling));
        Ok(())
    }
}

#[async_trait]
impl Question for ProfileStep {
    const NAME: &'static str = "profile";
    type Answer = Option<Bytes>;

    fn wait(&self) -> std::time::Duration {
        self.wait.into()
    }

    async fn answer(self, shard: &Arc<Shard>) -> Result<Option<Bytes>> {
        let (wait, profile, (asker, over)) = (self.wait(), Profile::default(), oneshot::channel());
        shard.profilers.add(
            self,
            Profiling {
                profile: profile.clone(),
                asker,
            },
        )?;
        tokio::time::timeout(wait, over).await.ok();
        Ok(profile.take().map(Bytes::from))
    }
}

impl Engine {
    /// Profiles the next attempt at a step that is on no queue, in any run.
    pub async fn profile_step(
        &self,
        namespace: &Namespace,
        step: &Name,
        wait: Duration,
    ) -> Result<Bytes> {
        let component = self
            .catalog()
            .space(namespace)?
            .workflow(&format!("{LONE_STEP}{step}"))?
            .current
            .clone();
        if component.manifest.build_for(step).is_some() {
            return Err(Error::conflict(format!(
                "step `{step}` is native; use its own language's profiler on the worker"
            )));
        }
        let question = ProfileStep {
            namespace: namespace.clone(),
            step: step.clone(),
            wait,
        };
        let mut answers: FuturesUnordered<_> = (0..self.store.partitions())
            .map(|partition| self.ask(partition, question.clone()))
            .collect();
        while let Some(answer) = answers.next().await {
            if let Some(profile) = answer? {
                return Ok(profile);
            }
        }
        Err(Error::conflict(format!(
            "no attempt at step `{step}` began and ended within {wait}; wait longer"
        )))
    }

    /// Profiles a replay of the run's latest state or update, or of the latest with this name.
    pub async fn profile_replay(&self, key: &RunKey, entry: Option<&Name>) -> Result<Bytes> {
        let run = self.load(key).await?;
        let is_wanted = |thread: &&Thread| {
            thread.has_begun() && entry.is_none_or(|name| thread.entry.name() == name)
        };
        let found = match run.threads().values().rfind(is_wanted) {
            Some(live) => Some((live.clone(), None)),
            None => self.last_ended(&run, is_wanted).await?,
        };
        let (thread, end) = found.ok_or_else(|| {
            let named = entry.map(|name| format!(" `{name}`")).unwrap_or_default();
            Error::not_found(format!(
                "run `{}` has no state or update{named} to replay; see its history",
                key.id
            ))
        })?;
        let (program, profile) = (self.program(&thread.version).await?, Profile::default());
        let journal = Replay::new(run.info(thread.entry.clone()), &thread, end.as_ref());
        // A replay that differs or goes over a limit has a profile too, and that may be just the one wanted.
        drop(replay(&*program, journal, Some(profile.clone())).await);
        let not_wasm = || {
            Error::conflict(format!(
                "`{}` is not WebAssembly; profile a step",
                thread.entry.name()
            ))
        };
        profile.take().map(Bytes::from).ok_or_else(not_wasm)
    }

    /// The last wanted thread that has ended, as it was then. There is none in a trimmed history.
    async fn last_ended(
        &self,
        run: &Run,
        is_wanted: impl Fn(&&Thread) -> bool,
    ) -> Result<Option<(Thread, Option<End>)>> {
        let (mut past, mut last) = (None::<Run>, None);
        self.read_history(run.key(), run.first_seq(), |recorded| {
            let Some(past) = &mut past else {
                return past = Run::fold(run.key(), [&recorded]).ok();
            };
            if let Event::Ended { thread, end } = &recorded.event
                && let Some(thread) = past.threads().get(thread).filter(&is_wanted)
            {
                last = Some((thread.clone(), end.if_decided()));
            }
            past.apply(&recorded);
        })
        .await?;
        Ok(last)
    }
}
