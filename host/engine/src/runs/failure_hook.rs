//! Queues and delivers the start of a failure hook.

use reprise_core::command::Command;
use reprise_core::{Error, Name, Result, Run, reason};
use serde::Deserialize;

use crate::client::Client;
use crate::protocol::{ClientInfo, Envelope};
use crate::services::Services;

/// The id of a hook's run is unique to its failure, so one key serves for all of them.
const IDEMPOTENCY_KEY: &str = "reprise:failure-hook";

pub(super) enum HookStart {
    Started,
    /// The hook's workflow refuses the start, for this reason.
    Blocked(String),
    /// The start was refused, and an admin has removed the hook since.
    Dropped,
}

/// Adds the hooks of the run's new failures to the commit that will record those failures.
pub(super) fn queue(services: &Services, run: &mut Run) {
    if !run.has_new_failures() {
        return;
    }
    let catalog = services.catalog.get();
    if let Ok(namespace) = catalog.namespace(&run.key().namespace) {
        run.at(services.now())
            .queue_failure_hooks(&namespace.failure_hooks, services.limits());
    }
}

/// Delivers a hook's start. If that is refused, the hook that is set now gets it instead. An error
/// is a fault of the host.
pub(super) async fn start(client: &Client, mut envelope: Envelope) -> Result<HookStart> {
    let Some(refusal) = try_start(client, envelope.clone()).await? else {
        return Ok(HookStart::Started);
    };
    let mut current = current_hook(client, &envelope)?;
    if current.is_none() {
        // A catalog that is out of date must not lose the start.
        client.services().catalog.refresh().await?;
        current = current_hook(client, &envelope)?;
    }
    if current.is_none() {
        return Ok(HookStart::Dropped);
    }
    if let Command::Start(options) = &mut envelope.command
        && options.workflow != current
    {
        options.workflow = current;
        return Ok(match try_start(client, envelope).await? {
            Some(refusal) => HookStart::Blocked(refusal.message),
            None => HookStart::Started,
        });
    }
    Ok(HookStart::Blocked(refusal.message))
}

/// Returns the refusal, if there is one.
async fn try_start(client: &Client, envelope: Envelope) -> Result<Option<Error>> {
    // An outbox's receipt is deleted with its run, but that of an idempotency key outlives the run.
    let mut envelope = envelope.from(ClientInfo {
        idempotency_key: Some(IDEMPOTENCY_KEY.into()),
        ..ClientInfo::default()
    });
    envelope.in_failure_hook = true;
    let options = envelope.command.start_options();
    client
        .refresh_if_missing(&envelope.key.namespace, options)
        .await?;
    // This passes the gate, so that a burst of failures waits in the store as pending runs, and not
    // in outboxes that are tried again and again.
    match client.deliver(envelope).await {
        Ok(_) => Ok(None),
        // A damaged component counts as a refusal, so that setting another hook gets past it.
        Err(error) if error.is_transient() => Err(error),
        Err(error) if has_started_another_hook(&error) => Ok(None),
        Err(refusal) => Ok(Some(refusal)),
    }
}

fn has_started_another_hook(error: &Error) -> bool {
    let name = error.reason.as_ref().map(|reason| reason.name.as_str());
    matches!(name, Some(reason::KEY_REUSED | reason::RUN_EXISTS))
}

fn current_hook(client: &Client, envelope: &Envelope) -> Result<Option<Name>> {
    /// The run may have been replaced by one of another workflow since it failed.
    #[derive(Deserialize)]
    struct Failed {
        workflow: Name,
    }
    let Some(options) = envelope.command.start_options() else {
        return Ok(None);
    };
    let Failed { workflow } = options.input.decode()?;
    let catalog = client.catalog();
    let hooks = &catalog.namespace(&envelope.key.namespace)?.failure_hooks;
    Ok(hooks.of(&workflow).cloned())
}

#[cfg(test)]
mod tests {
    use reprise_core::{Duration, ErrorKind};

    use super::*;
    use crate::protocol::Until;
    use crate::testing::{self, run_key, serve_partition};

    #[tokio::test(start_paused = true)]
    async fn a_repeated_delivery_starts_nothing_even_after_the_hook_is_deleted_or_changed() {
        let client = serve_partition().await;
        let key = run_key("hook");
        let deliver = async |options| {
            let started = start(&client, testing::start("hook", options)).await;
            assert!(matches!(started, Ok(HookStart::Started)));
        };
        deliver(r#"{"workflow": "done"}"#).await;
        let wait = Duration::from_secs(60);
        client.show(&key, Until::Closed, wait).await.unwrap();
        let delete = Envelope::new(key.clone(), Command::Delete);
        client.submit(delete).await.unwrap();

        deliver(r#"{"workflow": "done"}"#).await;
        deliver(r#"{"workflow": "waits"}"#).await;
        let missing = client.load(&key).await.unwrap_err();
        assert_eq!(missing.kind, ErrorKind::NotFound);
    }
}
