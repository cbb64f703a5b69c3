//! The calls that workers make to queues, and the calls that set and show queues.

use std::collections::BTreeSet;

use reprise_core::catalog::{Edit, QueueSettings};
use reprise_core::command::{Command, Report};
use reprise_core::event::OperationKey;
use reprise_core::{Duration, Error, Json, Name, Namespace, Result, RunKey, Time};
use reprise_sandbox::Printed;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::base::Client;
use crate::protocol::{
    AckBody, ClaimedStep, ClientInfo, Envelope, ListQueues, PollQueue, ResourceKey, Scan, Task,
    TaskToken,
};

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Queue)]
pub struct QueueView {
    pub name: Name,
    pub settings: QueueSettings,
    /// How many tasks wait for a worker.
    pub waiting: u64,
    /// How many tasks workers have claimed.
    pub running: u64,
    /// When the first task began to wait.
    pub waiting_since: Option<Time>,
}

#[derive(Clone)]
pub struct QueueClient {
    client: Client,
}

impl QueueClient {
    pub(crate) fn new(client: Client) -> Self {
        Self { client }
    }

    /// Claims the queue's next task, and waits at most `wait` for one.
    ///
    /// If the worker is then silent for `lease`, the task goes back to the queue, and no attempt is
    /// spent.
    pub async fn poll(
        &self,
        queue: &ResourceKey,
        worker: String,
        lease: Option<Duration>,
        wait: Duration,
    ) -> Result<Option<Task>> {
        let request = PollQueue {
            queue: queue.clone(),
            worker,
            lease,
            wait,
        };
        self.client.router().send_to_resource(queue, request).await
    }

    /// Claims one particular task. Only the queue's owner calls this, after it has checked the
    /// queue's limits.
    pub(crate) async fn claim(
        &self,
        run: RunKey,
        operation_key: OperationKey,
        worker: String,
        lease: Option<Duration>,
    ) -> Result<Task> {
        let command = Command::Claim {
            operation_key,
            worker,
            lease,
        };
        let ack = self.client.submit(Envelope::new(run, command)).await?;
        let AckBody::Task(claimed) = ack.body else {
            return Err(Error::conflict("the task no longer waits"));
        };
        let ClaimedStep {
            step,
            caller,
            info,
            ticket,
        } = *claimed;
        let catalog = &self.client.services().catalog;
        Ok(Task {
            build: catalog.native_build(&info, &caller, step.options.component.as_ref()),
            token: TaskToken {
                run: info.run.clone(),
                operation_key,
                ticket,
            },
            input: step.input,
            info,
            digest: caller,
            component: step.options.component,
            timeout_seconds: step.options.timeout.map(seconds),
            heartbeat_timeout_seconds: step.options.heartbeat_timeout.map(seconds),
        })
    }

    /// Returns true if the worker should stop the task, and report it as canceled.
    pub async fn heartbeat(
        &self,
        namespace: &Namespace,
        token: &TaskToken,
        details: Option<Json>,
    ) -> Result<bool> {
        let command = Command::Heartbeat {
            operation_key: token.operation_key,
            ticket: token.ticket,
            details,
        };
        let ack = self
            .client
            .submit(envelope(namespace, token, command))
            .await?;
        Ok(matches!(ack.body, AckBody::ShouldStop(true)))
    }

    /// Adds what a task has printed so far to its run's log. `name` is the step's name in its run.
    pub async fn print(
        &self,
        namespace: &Namespace,
        token: &TaskToken,
        name: Name,
        log: &str,
    ) -> Result<()> {
        let claim = Some((token.operation_key, token.ticket));
        self.print_as(claim, namespace, token, name, log).await
    }

    /// Without a `claim`, the text is accepted even if the task has timed out.
    pub(crate) async fn print_as(
        &self,
        claim: Option<(OperationKey, u64)>,
        namespace: &Namespace,
        token: &TaskToken,
        name: Name,
        log: &str,
    ) -> Result<()> {
        let peers = &self.client.services().peers;
        peers.require_upgraded("the log of a running task")?;
        let command = Command::Print {
            source: name,
            text: truncate_log(log),
            claim,
        };
        self.client
            .submit(envelope(namespace, token, command))
            .await?;
        Ok(())
    }

    /// Ends a task's attempt.
    pub async fn report(
        &self,
        namespace: &Namespace,
        token: &TaskToken,
        mut report: Report,
        log: &str,
        worker: ClientInfo,
    ) -> Result<()> {
        if let Report::Failed(failure) = &mut report {
            self.client.services().peers.prepare_to_forward(failure);
        }
        let command = Command::Report {
            operation_key: token.operation_key,
            ticket: token.ticket,
            report,
            printed: truncate_log(log),
        };
        self.client
            .submit(envelope(namespace, token, command).from(worker))
            .await?;
        Ok(())
    }

    pub async fn show(&self, queue: &ResourceKey) -> Result<QueueView> {
        let settings = self.settings(queue)?;
        let mut waiting = vec![queue.waiting_tasks()];
        // An old daemon does not know this index, and while it lives no task is in a line.
        if self.client.services().peers.are_upgraded() {
            waiting.push(queue.lined_tasks());
        }
        let all = [vec![queue.claimed_tasks()], waiting.clone()].concat();
        let counts = self.client.count_entries(all).await?;
        let first = self
            .client
            .scan(Scan {
                indexes: waiting,
                after: None,
                limit: 1,
            })
            .await?;
        Ok(QueueView {
            name: queue.name.clone(),
            settings,
            waiting: counts[1..].iter().sum(),
            running: counts[0],
            waiting_since: first.first().map(|task| task.time),
        })
    }

    /// Returns the names of the queues that have tasks or settings.
    pub async fn names(&self, namespace: &Namespace) -> Result<BTreeSet<Name>> {
        let mut names = BTreeSet::new();
        for (name, settings) in &self.client.catalog().namespace(namespace)?.queues {
            if *settings != QueueSettings::default() {
                names.insert(name.clone());
            }
        }
        let request = ListQueues {
            namespace: namespace.clone(),
        };
        for with_tasks in self.client.router().send_to_all(request).await? {
            names.extend(with_tasks);
        }
        Ok(names)
    }

    pub async fn set(
        &self,
        queue: &ResourceKey,
        settings: QueueSettings,
        by: Option<String>,
    ) -> Result<()> {
        settings.check()?;
        if let Some(feature) = settings.new_feature() {
            self.client.router().wait_for_daemons().await;
            self.client.services().peers.require_upgraded(feature)?;
        }
        let edit = Edit::SetQueue {
            queue: queue.name.clone(),
            settings,
        };
        self.client.edit_catalog(&queue.namespace, edit, by).await?;
        Ok(())
    }

    pub(crate) fn settings(&self, queue: &ResourceKey) -> Result<QueueSettings> {
        let catalog = self.client.catalog();
        let settings = catalog.namespace(&queue.namespace)?.queues.get(&queue.name);
        Ok(settings.cloned().unwrap_or_default())
    }
}

fn envelope(namespace: &Namespace, token: &TaskToken, command: Command) -> Envelope {
    Envelope::new(
        RunKey {
            namespace: namespace.clone(),
            id: token.run.clone(),
        },
        command,
    )
}

fn seconds(duration: Duration) -> f64 {
    std::time::Duration::from(duration).as_secs_f64()
}

/// A worker's log has the same size limit as what a guest prints.
pub(super) fn truncate_log(log: &str) -> String {
    let printed = Printed::default();
    printed.write(log.as_bytes());
    printed.take()
}
