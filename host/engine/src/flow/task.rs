//! A step in a worker's hands, and what the worker can say about it.

use std::fmt;
use std::str::FromStr;

use reprise_core::command::{Command, Report};
use reprise_core::event::Site;
use reprise_core::guest::StepInfo;
use reprise_core::{
    BuildId, Digest, Duration, Error, Json, Name, Namespace, Result, RunId, RunKey,
};
use reprise_sandbox::Printed;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Answer, Client, Engine, Envelope};

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Task {
    pub token: TaskToken,
    pub input: Json,
    pub info: StepInfo,
    /// The digest of the workflow's component.
    pub digest: Digest,
    /// The step's `component` option.
    pub component: Option<Name>,
    /// The build that the step belongs to, if it is native.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub build: Option<BuildId>,
    /// The step's `timeout`, as a number, which every language can read.
    pub timeout_seconds: Option<f64>,
    /// The step's `heartbeat_timeout`.
    pub heartbeat_timeout_seconds: Option<f64>,
}

/// Good for one attempt's heartbeats, and for one answer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct TaskToken {
    run: RunId,
    site: Site,
    /// Drawn anew for each claim.
    ticket: u64,
}

impl utoipa::PartialSchema for TaskToken {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        String::schema()
    }
}

impl ToSchema for TaskToken {}

impl fmt::Display for TaskToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:016x}.{}.{}.{}",
            self.ticket, self.site.0, self.site.1, self.run
        )
    }
}

impl FromStr for TaskToken {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let mut parts = text.splitn(4, '.');
        let mut parse = || {
            let ticket = u64::from_str_radix(parts.next()?, 16).ok()?;
            let site = Site(parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
            Some(Self {
                run: parts.next()?.parse().ok()?,
                site,
                ticket,
            })
        };
        parse().ok_or_else(|| {
            Error::invalid("this is not a task's token; send it as the poll gave it")
        })
    }
}

impl From<TaskToken> for String {
    fn from(token: TaskToken) -> Self {
        token.to_string()
    }
}

impl TryFrom<String> for TaskToken {
    type Error = Error;
    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl TaskToken {
    pub(super) fn site(&self) -> Site {
        self.site
    }

    fn envelope(&self, namespace: &Namespace, command: Command) -> Envelope {
        Envelope::new(
            RunKey {
                namespace: namespace.clone(),
                id: self.run.clone(),
            },
            command,
        )
    }
}

impl Engine {
    pub(super) async fn claim_task(
        &self,
        run: RunKey,
        site: Site,
        worker: String,
        lease: Option<Duration>,
    ) -> Result<Task> {
        let ack = self
            .submit(Envelope::new(
                run,
                Command::Claim {
                    site,
                    worker,
                    lease,
                },
            ))
            .await?;
        let Answer::Task(task) = ack.answer else {
            return Err(Error::conflict("the task no longer waits"));
        };
        let (step, digest, info, ticket) = *task;
        let seconds =
            |limit: Option<Duration>| Some(std::time::Duration::from(limit?).as_secs_f64());
        let options = step.options;
        Ok(Task {
            build: self.native_build(&info, &digest, options.component.as_ref()),
            token: TaskToken {
                run: info.run.clone(),
                site,
                ticket,
            },
            input: step.input,
            info,
            digest,
            component: options.component,
            timeout_seconds: seconds(options.timeout),
            heartbeat_timeout_seconds: seconds(options.heartbeat_timeout),
        })
    }

    /// True if the worker should stop, and confirm the cancel.
    pub async fn heartbeat(
        &self,
        namespace: &Namespace,
        token: &TaskToken,
        details: Option<Json>,
    ) -> Result<bool> {
        let command = Command::Heartbeat {
            site: token.site,
            ticket: token.ticket,
            details,
        };
        Ok(matches!(
            self.submit(token.envelope(namespace, command))
                .await?
                .answer,
            Answer::Stop(true)
        ))
    }

    pub async fn report(
        &self,
        namespace: &Namespace,
        token: &TaskToken,
        report: Report,
        log: &str,
        client: Client,
    ) -> Result<()> {
        // A worker's log is cut as a guest's is.
        let printed = Printed::default();
        printed.write(log.as_bytes());
        let command = Command::Report {
            site: token.site,
            ticket: token.ticket,
            report,
            printed: printed.take(),
        };
        self.submit(token.envelope(namespace, command).from(client))
            .await
            .map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_carries_any_run_id() {
        let token = TaskToken {
            run: "a.b/ü 1.2".parse().unwrap(),
            site: Site(3, 40),
            ticket: u64::MAX,
        };
        assert_eq!(token.to_string().parse(), Ok(token));
    }
}
