//! Calls a run's handlers. An update goes to the run's actor. A query runs on the run's owner, on
//! the run's committed state.

use reprise_core::catalog::NamespaceCatalog;
use reprise_core::command::Command;
use reprise_core::event::Event;
use reprise_core::options::{IfExists, StartOptions};
use reprise_core::{
    Duration, Error, ErrorKind, Name, Outcome, Result, RunKey, Seq, ThreadId, reason,
};
use tokio::time::Instant;

use super::base::Client;
use crate::protocol::{AckBody, Envelope, QueryResult, RunQuery, Until, no_such_run};
use crate::services::{is_query, run_query};

/// How long a query waits for its run's constructor.
const CONSTRUCTOR_TIMEOUT: Duration = Duration::from_secs(20);
const EVENTS_PER_READ: usize = 512;

pub enum CallResult {
    Replied(Outcome),
    /// The update was accepted under this name, and has not ended yet.
    Accepted(Name),
}

impl Client {
    /// Makes the call in this envelope, and waits at most `wait` for an update's reply.
    pub async fn call(&self, envelope: Envelope, wait: Duration) -> Result<CallResult> {
        if let Some(reply) = self.try_query(&envelope).await? {
            return Ok(CallResult::Replied(reply));
        }
        let key = envelope.key.clone();
        let began = Instant::now();
        let ack = self.submit(envelope.waiting(Until::Replied, wait)).await?;
        if let AckBody::Reply(reply) = ack.body {
            return Ok(CallResult::Replied(reply));
        }
        let Some(call) = ack.receipt.call else {
            return Err(Error::conflict(
                "the idempotency key was used for a request that made no call",
            )
            .because(reason::KEY_REUSED));
        };
        if began.elapsed() >= std::time::Duration::from(wait) {
            return Ok(CallResult::Accepted(call.name));
        }
        // The request was a repeat, and its update had already ended.
        match self.find_reply(&key, ack.receipt.seq, call.thread).await? {
            Some(reply) => Ok(CallResult::Replied(reply)),
            None => Ok(CallResult::Accepted(call.name)),
        }
    }

    async fn find_reply(
        &self,
        key: &RunKey,
        mut from: Seq,
        call: ThreadId,
    ) -> Result<Option<Outcome>> {
        loop {
            let events = self.history(key, from, EVENTS_PER_READ).await?;
            let Some(last) = events.last() else {
                return Ok(None);
            };
            from = last.seq.next();
            for recorded in &events {
                if let Event::Ended { thread, end } = &recorded.event
                    && *thread == call
                {
                    return Ok(Some(end.reply()));
                }
            }
        }
    }

    /// Runs the envelope's call and returns its reply, if the handler is a query. Returns `None`
    /// for an update, and for any other command.
    pub(crate) async fn try_query(&self, envelope: &Envelope) -> Result<Option<Outcome>> {
        let Command::Call {
            handler,
            input,
            options,
        } = &envelope.command
        else {
            return Ok(None);
        };
        let key = &envelope.key;
        let services = self.services();
        services
            .catalog
            .refresh_if_missing(&key.namespace, options.create.as_deref())
            .await?;
        let catalog = self.catalog();
        let catalog = catalog.namespace(&key.namespace)?;
        if !catalog.queries.contains(handler) {
            return Ok(None);
        }
        services.limits().check_value(input)?;

        let mut query = RunQuery {
            key: key.clone(),
            handler: handler.clone(),
            input: input.clone(),
            has_waited: false,
        };
        let mut result = match (self.send_query(&query).await, &options.create) {
            (Ok(QueryResult::NoRun), Some(create)) => {
                if !would_be_query(catalog, create, handler)? {
                    return Ok(None);
                }
                self.create_if_missing(key, create).await?;
                self.send_query(&query).await?
            }
            (result, _) => result?,
        };
        loop {
            match result {
                QueryResult::Replied(reply) => return Ok(Some(reply)),
                QueryResult::NoRun => return Err(no_such_run(key)),
                QueryResult::NotAQuery => return Ok(None),
                QueryResult::Starting => {
                    self.show(key, Until::Started, CONSTRUCTOR_TIMEOUT).await?;
                    query.has_waited = true;
                    result = self.send_query(&query).await?;
                }
            }
        }
    }

    async fn send_query(&self, query: &RunQuery) -> Result<QueryResult> {
        if self.services().peers.are_upgraded() {
            return self.router().send_to_run(&query.key, query.clone()).await;
        }
        match self.load(&query.key).await {
            Ok(run) => run_query(self.services(), &run, query).await,
            Err(error) if error.kind == ErrorKind::NotFound => Ok(QueryResult::NoRun),
            Err(error) => Err(error),
        }
    }

    async fn create_if_missing(&self, key: &RunKey, options: &StartOptions) -> Result<()> {
        let options = StartOptions {
            if_exists: IfExists::Reject,
            ..options.clone()
        };
        match self
            .submit(Envelope::new(
                key.clone(),
                Command::Start(Box::new(options)),
            ))
            .await
        {
            Ok(_) => Ok(()),
            // Another request has just created the run.
            Err(error) if error.kind == ErrorKind::Conflict => Ok(()),
            Err(error) => Err(error),
        }
    }
}

/// Returns whether the handler is a query in the run that `create` would start.
fn would_be_query(
    catalog: &NamespaceCatalog,
    create: &StartOptions,
    handler: &Name,
) -> Result<bool> {
    let workflow = create.workflow()?;
    is_query(
        catalog.version(workflow, create.version.as_ref())?,
        workflow,
        handler,
    )
}
