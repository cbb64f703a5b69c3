//! Checks a message against the channels that a workflow declares.

use std::collections::BTreeSet;

use reprise_core::catalog::NamespaceCatalog;
use reprise_core::hint::suggest;
use reprise_core::{Digest, Error, Json, Name, Result, Run};

use crate::services::Programs;

/// For `check-input`, this prefix and a channel's name stand for that channel.
const CHANNEL_ENTRY_PREFIX: &str = "channel:";

/// The code that may read a message.
pub(super) struct Readers<'a> {
    workflow: &'a Name,
    versions: BTreeSet<&'a Digest>,
    /// A thread waits on the channel, so its name is right even if it is not declared.
    is_awaited: bool,
}

impl<'a> Readers<'a> {
    pub fn of_new_run(workflow: &'a Name, version: &'a Digest) -> Self {
        Self {
            workflow,
            versions: BTreeSet::from([version]),
            is_awaited: false,
        }
    }

    /// If the message is next in line for a waiting thread, that thread's version reads it.
    /// Otherwise any version that the run is on, or may move to, can read it.
    pub fn of_run(catalog: &'a NamespaceCatalog, run: &'a Run, channel: &Name) -> Self {
        let workflow = &run.start().workflow;
        let mut versions = run.receiving_versions(channel);
        let is_awaited = !versions.is_empty();
        if !is_awaited || run.channel_length(channel) > 0 {
            versions.insert(run.version());
            versions.extend(run.threads().values().map(|thread| &thread.version));
            if let Some(registered) = catalog.workflows.get(workflow)
                && !run.start().pinned
            {
                versions.insert(&registered.current.digest);
            }
        }
        Self {
            workflow,
            versions,
            is_awaited,
        }
    }

    /// Refuses a message that no version can decode. Returns a warning if the workflow declares
    /// channels, but not this one.
    pub async fn check(
        &self,
        programs: &Programs,
        channel: &Name,
        message: &Json,
    ) -> Result<Option<String>> {
        let workflow = self.workflow;
        let entry = format!("{CHANNEL_ENTRY_PREFIX}{channel}");
        let mut all_declared = BTreeSet::new();
        let mut refusal = None;
        for version in &self.versions {
            let declared = declared_channels(programs, version, workflow).await?;
            if declared.is_empty() {
                // This version may read any message from any channel.
                return Ok(None);
            }
            if declared.contains(channel) {
                let program = programs.get(version).await?;
                match program.check_input(workflow, &entry, message).await {
                    Ok(()) => return Ok(None),
                    Err(reason) => refusal = Some(reason),
                }
            }
            all_declared.extend(declared);
        }
        if let Some(reason) = refusal {
            return Err(Error::invalid(format!(
                "the message {} does not fit channel `{channel}` of `{workflow}`: {reason}",
                message.excerpt()
            )));
        }
        if self.is_awaited {
            return Ok(None);
        }
        let hint = suggest(channel, all_declared.iter().map(Name::as_str));
        Ok(Some(format!(
            "`{workflow}` declares no channel `{channel}`, so the message may never be read; {hint}"
        )))
    }
}

/// A run must get its messages even if its component cannot be loaded or described. Such a
/// component counts as declaring no channels.
async fn declared_channels(
    programs: &Programs,
    version: &Digest,
    workflow: &Name,
) -> Result<Vec<Name>> {
    let schemas = match programs.get(version).await {
        Ok(program) => program.schemas().await,
        Err(error) => Err(error),
    };
    match schemas {
        Ok(schemas) => match schemas.of(workflow) {
            Some(schemas) => Ok(schemas.channels.keys().cloned().collect()),
            None => Ok(Vec::new()),
        },
        Err(error) if error.is_transient() => Err(error),
        Err(error) => {
            tracing::debug!(%workflow, %error, "a message is accepted without a check");
            Ok(Vec::new())
        }
    }
}

#[cfg(test)]
mod tests {
    use reprise_core::{Duration, ErrorKind, json};

    use crate::protocol::{Envelope, Origin, Until};
    use crate::testing::{run_key, serve_partition};

    /// Sends to the run `r`, which is created as `waits` if it does not exist.
    fn send(channel: &str, message: &str) -> Envelope {
        let command = format!(
            r#"{{"send": {{"channel": "{channel}", "message": {message},
                "options": {{"create": {{"workflow": "waits"}}}}}}}}"#
        );
        Envelope::new(run_key("r"), json::decode(&command).unwrap())
            .waiting(Until::Stopped, Duration::ZERO)
    }

    #[tokio::test(start_paused = true)]
    async fn a_message_must_fit_its_channel_and_an_undeclared_channel_gives_a_warning() {
        let client = serve_partition().await;
        let refusal = client.submit(send("go", "7")).await.unwrap_err();
        assert_eq!(refusal.kind, ErrorKind::Invalid);
        assert!(refusal.message.ends_with("expected null"), "{refusal}");
        let missing = client.load(&run_key("r")).await.unwrap_err();
        assert_eq!(missing.kind, ErrorKind::NotFound);

        let run = client.submit_and_show(send("goo", "7")).await.unwrap();
        assert!(run.warnings[0].ends_with("did you mean `go`?"));

        let from_run = Envelope {
            origin: Origin::Run {
                id: "other".parse().unwrap(),
                lineage: 1,
                number: 0,
                operation_key: None,
                incarnation: None,
                lender: None,
            },
            ..send("go", "7")
        };
        assert_eq!(client.submit(from_run).await.unwrap_err(), refusal);
        let run = client.submit_and_show(send("go", "null")).await.unwrap();
        assert!(run.warnings.is_empty());
    }
}
