//! Calls to handlers. An update goes to the run's resident. A query runs here, on committed state.

use reprise_core::catalog::{Component, Space};
use reprise_core::command::Command;
use reprise_core::event::{Event, Recorded};
use reprise_core::guest::{BEHAVIOUR, Ending, Entry, Invocation, Request, Response};
use reprise_core::manifest::HandlerKind;
use reprise_core::options::IfExists;
use reprise_core::{
    Digest, Duration, ErrorKind, Failure, Json, Name, Outcome, Result, Run, RunKey, ThreadId,
};
use tokio::time::Instant;

use crate::{Answer, Engine, Envelope, Until, programs};

/// How long a query waits for its run's constructor.
const CONSTRUCTOR_PATIENCE: Duration = Duration::from_secs(20);

pub enum Called {
    Replied(Outcome),
    /// The update was accepted under this name, and has not ended yet.
    Accepted(Name),
}

impl Engine {
    /// Makes the call in this envelope, and waits at most `wait` for an update's reply.
    pub async fn call(&self, envelope: Envelope, wait: Duration) -> Result<Called> {
        if let Some(reply) = self.try_query(&envelope).await? {
            return Ok(Called::Replied(reply));
        }
        let (key, began) = (envelope.key.clone(), Instant::now());
        let ack = self.submit(envelope.waiting(Until::Replied, wait)).await?;
        if let Answer::Reply(reply) = ack.answer {
            return Ok(Called::Replied(reply));
        }
        let lost = || {
            reprise_core::Error::conflict(
                "the idempotency key was used for a request that made no call",
            )
        };
        let (thread, name) = ack.receipt.call.ok_or_else(lost)?;
        if began.elapsed() >= std::time::Duration::from(wait) {
            return Ok(Called::Accepted(name));
        }
        // This was a repeat, and the update had ended already.
        Ok(self
            .find_reply(&key, ack.receipt.seq, thread)
            .await?
            .map_or(Called::Accepted(name), Called::Replied))
    }

    async fn find_reply(
        &self,
        key: &RunKey,
        mut from: u64,
        call: ThreadId,
    ) -> Result<Option<Outcome>> {
        loop {
            let events = self.history(key, from, 512).await?;
            let reply = events
                .iter()
                .find_map(|Recorded { event, .. }| match event {
                    Event::Ended { thread, end } if *thread == call => Some(end.reply()),
                    _ => None,
                });
            match events.last() {
                Some(last) if reply.is_none() => from = last.seq + 1,
                _ => return Ok(reply),
            }
        }
    }

    /// The reply, if the envelope holds a call and its handler is a query.
    pub(crate) async fn try_query(&self, envelope: &Envelope) -> Result<Option<Outcome>> {
        let Command::Call {
            handler,
            input,
            options,
        } = &envelope.command
        else {
            return Ok(None);
        };
        self.catch_up_on(&envelope.key.namespace, envelope.start())
            .await?;
        let catalog = self.catalog();
        let space = catalog.space(&envelope.key.namespace)?;
        if !space.queries.contains(handler) {
            return Ok(None);
        }
        self.limits().check_value(input)?;
        let is_query = |component: &Component, workflow: &str| {
            Ok::<_, reprise_core::Error>(
                component
                    .manifest
                    .workflow(workflow)?
                    .handler(handler)?
                    .kind
                    == HandlerKind::Query,
            )
        };
        let mut run = match (self.load(&envelope.key).await, &options.create) {
            (Err(error), Some(create)) if error.kind == ErrorKind::NotFound => {
                if !is_query(
                    space.version(create.workflow()?, create.version.as_ref())?,
                    create.workflow()?,
                )? {
                    return Ok(None);
                }
                let create = reprise_core::options::StartOptions {
                    if_exists: IfExists::Reject,
                    ..(**create).clone()
                };
                match self
                    .submit(Envelope::new(
                        envelope.key.clone(),
                        Command::Start(Box::new(create)),
                    ))
                    .await
                {
                    Err(error) if error.kind != ErrorKind::Conflict => return Err(error),
                    _ => self.load(&envelope.key).await?,
                }
            }
            (loaded, _) => loaded?,
        };
        let entry = Entry::Handler(handler.clone());
        let component = self
            .version_for(space, &run, run.version(), &entry, input)
            .await?;
        if !is_query(component, &run.start().workflow)? {
            return Ok(None);
        }
        if run.is_starting() {
            self.show(&envelope.key, Until::Started, CONSTRUCTOR_PATIENCE)
                .await?;
            run = self.load(&envelope.key).await?;
        }
        self.query(&run, &component.digest, entry, input)
            .await
            .map(Some)
    }

    /// The version on which a state or handler begins: the current one, unless the run is pinned or it does not fit.
    pub(crate) async fn version_for<'a>(
        &self,
        space: &'a Space,
        run: &Run,
        old: &Digest,
        entry: &Entry,
        input: &Json,
    ) -> Result<&'a Component> {
        let workflow = &run.start().workflow;
        let current = space
            .workflows
            .get(workflow)
            .map(|registered| &*registered.current);
        let mut refusal = None;
        if let Some(current) =
            current.filter(|current| !run.start().pinned && current.digest != *old)
        {
            match self.check_entry(current, workflow, entry, input).await {
                Ok(()) => return Ok(current),
                Err(error) if error.is_passing() => return Err(error),
                Err(error) => refusal = Some(error),
            }
        }
        let old = space.file(old)?;
        match self.check_entry(old, workflow, entry, input).await {
            // If only the current version has the handler, its complaint is the useful one.
            Err(error) if error.kind == ErrorKind::NotFound => Err(refusal.unwrap_or(error)),
            checked => checked.map(|()| &**old),
        }
    }

    async fn query(
        &self,
        run: &Run,
        version: &Digest,
        entry: Entry,
        input: &Json,
    ) -> Result<Outcome> {
        let (info, input) = (run.info(entry), input.clone());
        let invocation = Invocation {
            info,
            input,
            time: self.now(),
            seed: self.random(),
            behaviour: BEHAVIOUR,
        };
        let mut guest = programs::begin(&*self.program(version).await?, invocation, None);
        let mut response = Response::Done;
        loop {
            response = match guest.resume(response).await {
                Request::End(Ending::Complete(reply)) => {
                    return Ok(self.limits().parse_value(&reply).map_err(Failure::from));
                }
                Request::End(Ending::Failed(failure) | Ending::OverLimit(failure)) => {
                    return Ok(Err(failure.bounded()));
                }
                request => match run.read(&request) {
                    Ok(response) => response,
                    Err(error) => return Ok(Err(error.into())),
                },
            };
        }
    }
}
