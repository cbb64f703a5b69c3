//! CPU profiles of guest code, in the Firefox Profiler's JSON format.

use bytes::Bytes;
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use reprise_core::event::{End, Event};
use reprise_core::manifest::STANDALONE_STEP_PREFIX;
use reprise_core::run::{Replay, Thread};
use reprise_core::{Duration, Error, Name, Namespace, Result, Run, RunKey};
use reprise_sandbox::Profile;

use crate::client::Client;
use crate::protocol::ProfileStep;
use crate::services::replay;

/// Profiles the next attempt of a step, in any run. The step must not be on a queue.
pub(crate) async fn profile_step(
    client: &Client,
    namespace: &Namespace,
    step: &Name,
    wait: Duration,
) -> Result<Bytes> {
    let catalog = client.catalog();
    let registered = catalog
        .namespace(namespace)?
        .workflow(&format!("{STANDALONE_STEP_PREFIX}{step}"))?;
    if registered.current.manifest.build_for(step).is_some() {
        return Err(Error::conflict(format!(
            "step `{step}` is native; use its own language's profiler on the worker"
        )));
    }
    let router = client.router();
    let request = ProfileStep {
        namespace: namespace.clone(),
        step: step.clone(),
        wait,
    };
    let mut responses: FuturesUnordered<_> = router
        .partitions()
        .map(|partition| router.send(partition, request.clone()))
        .collect();
    while let Some(response) = responses.next().await {
        if let Some(profile) = response? {
            return Ok(profile);
        }
    }
    Err(Error::conflict(format!(
        "no attempt at step `{step}` began and ended within {wait}; wait longer"
    )))
}

/// Profiles a replay of the run's latest state or update, or of the latest with the given name.
pub(crate) async fn profile_replay(
    client: &Client,
    key: &RunKey,
    name: Option<&Name>,
) -> Result<Bytes> {
    let run = client.load(key).await?;
    let Some(Journal { thread, end }) = find_journal(client, &run, name).await? else {
        let named = name.map(|name| format!(" `{name}`")).unwrap_or_default();
        return Err(Error::not_found(format!(
            "run `{}` has no state or update{named} to replay; see its history",
            key.id
        )));
    };
    let program = client.services().programs.get(&thread.version).await?;
    let profile = Profile::default();
    let journal = Replay::new(run.info(thread.entry.clone()), &thread, end.as_ref());
    // A replay that differs or goes over a limit has a profile too, which may be the one needed.
    replay(&*program, journal, Some(profile.clone())).await.ok();
    match profile.take() {
        Some(profile) => Ok(profile.into()),
        None => Err(Error::conflict(format!(
            "`{}` is not WebAssembly; profile a step",
            thread.entry.name()
        ))),
    }
}

/// A thread as it was at its last turn, and how it then ended.
struct Journal {
    thread: Thread,
    end: Option<End>,
}

/// A live thread comes first. A thread that has ended is found only if the history is not trimmed.
async fn find_journal(client: &Client, run: &Run, name: Option<&Name>) -> Result<Option<Journal>> {
    let is_wanted =
        |thread: &Thread| thread.has_begun() && name.is_none_or(|name| thread.entry.name() == name);
    if let Some(live) = run.threads().values().rfind(|thread| is_wanted(thread)) {
        return Ok(Some(Journal {
            thread: live.clone(),
            end: None,
        }));
    }

    let mut past_run: Option<Run> = None;
    let mut last_ended = None;
    let read = |recorded| {
        let Some(past) = &mut past_run else {
            past_run = Run::fold(run.key(), [&recorded]).ok();
            return;
        };
        if let Event::Ended { thread, end } = &recorded.event
            && let Some(thread) = past.threads().get(thread)
            && is_wanted(thread)
        {
            last_ended = Some(Journal {
                thread: thread.clone(),
                end: end.expected_in_replay(),
            });
        }
        past.apply(&recorded);
    };
    client
        .read_history(run.key(), run.first_seq(), read)
        .await?;
    Ok(last_ended)
}
