//! Sends a command to its run, through the workflow's gate if the command may start a limited run.

use reprise_core::options::StartOptions;
use reprise_core::view::RunView;
use reprise_core::{Duration, Namespace, Result, RunKey};

use super::base::Client;
use crate::protocol::{
    Ack, AckBody, ClientInfo, EnterGate, Envelope, JoinBurst, Origin, ResourceKey, Until,
    no_such_run,
};

impl Client {
    /// Sends a command to its run, and waits for the acknowledgement.
    pub async fn submit(&self, envelope: Envelope) -> Result<Ack> {
        // An outbox entry is already stored, so it is too late to refuse its features.
        if let Origin::Client(_) = envelope.origin
            && let Some(feature) = envelope.command.new_feature()
        {
            self.services().peers.require_upgraded(feature)?;
        }
        let start = envelope.command.start_options();
        self.services()
            .catalog
            .refresh_if_missing(&envelope.key.namespace, start)
            .await?;
        match self.pending_limit_for(&envelope) {
            Some(workflow) => self.submit_through_gate(workflow, envelope).await,
            None => self.deliver(envelope).await,
        }
    }

    /// Submits an envelope whose [`Until`] is acknowledged with the run, and returns the run.
    pub async fn submit_and_show(&self, envelope: Envelope) -> Result<RunView> {
        let key = envelope.key.clone();
        let Ack { receipt, body } = self.submit(envelope).await?;
        let AckBody::Run(mut view) = body else {
            return Err(no_such_run(&key));
        };
        view.warnings.extend(receipt.warnings);
        view.dropped_updates = receipt.dropped_updates;
        Ok(*view)
    }

    /// Sends a start that has `debounce` and no id to the run of the current burst for its
    /// workflow and key. Returns that run's key once the start is durable.
    pub async fn join_burst(
        &self,
        namespace: &Namespace,
        options: Box<StartOptions>,
        sender: ClientInfo,
    ) -> Result<RunKey> {
        let services = self.services();
        services.peers.require_upgraded("`debounce`")?;
        // A start that is sure to be refused must not leave a record of its burst.
        options.check(services.limits(), services.now())?;
        self.refresh_if_missing(namespace, Some(&options)).await?;
        let name = options.workflow()?;
        self.catalog()
            .namespace(namespace)?
            .version(name, options.version.as_ref())?;
        let workflow = ResourceKey {
            namespace: namespace.clone(),
            name: name.clone(),
        };
        let request = JoinBurst {
            workflow: workflow.clone(),
            options,
            sender,
        };
        self.router().send_to_resource(&workflow, request).await
    }

    /// Takes an envelope directly to its run, without checking any gate.
    pub(crate) async fn deliver(&self, envelope: Envelope) -> Result<Ack> {
        let partition = self
            .router()
            .partition_of(&envelope.key.namespace, &envelope.key.id);
        self.router().send(partition, envelope).await
    }

    /// Returns the workflow whose run this envelope may start, if that workflow has `max_pending`.
    fn pending_limit_for(&self, envelope: &Envelope) -> Option<ResourceKey> {
        let namespace = &envelope.key.namespace;
        let workflow = envelope.command.start_options()?.workflow.as_ref()?;
        let catalog = self.catalog();
        if catalog
            .namespace(namespace)
            .ok()?
            .limits(workflow)
            .max_pending
            .is_some()
        {
            return Some(ResourceKey {
                namespace: namespace.clone(),
                name: workflow.clone(),
            });
        }
        None
    }

    async fn submit_through_gate(
        &self,
        workflow: ResourceKey,
        mut envelope: Envelope,
    ) -> Result<Ack> {
        if envelope.wait == Duration::ZERO {
            return self.enter_gate(workflow, envelope).await;
        }
        // A client that waits must not block the gate. So the envelope is sent twice: first through
        // the gate with no wait, and then directly. The run recognises the second as a repeat, by
        // its idempotency key, and only waits.
        if let Origin::Client(client) = &mut envelope.origin
            && client.idempotency_key.is_none()
        {
            client.idempotency_key = Some(self.services().random.generate::<u128>().to_string());
        }
        let without_wait = envelope.clone().waiting(Until::Durable, Duration::ZERO);
        self.enter_gate(workflow, without_wait).await?;
        self.deliver(Envelope {
            must_not_start: true,
            ..envelope
        })
        .await
    }

    async fn enter_gate(&self, workflow: ResourceKey, envelope: Envelope) -> Result<Ack> {
        let request = EnterGate {
            workflow: workflow.clone(),
            envelope,
        };
        self.router().send_to_resource(&workflow, request).await
    }
}
