//! Runs a query on a committed run.

use reprise_core::catalog::Component;
use reprise_core::guest::{BEHAVIOUR, Ending, Entry, Invocation, Request, Response};
use reprise_core::manifest::HandlerKind;
use reprise_core::{Failure, Name, Outcome, Result, Run};
use reprise_sandbox::Guest;

use super::replay::begin_guest;
use super::shared::Services;
use crate::protocol::{QueryResult, RunQuery};

pub(crate) async fn run_query(
    services: &Services,
    run: &Run,
    query: &RunQuery,
) -> Result<QueryResult> {
    let catalog = services.catalog.get();
    let catalog = catalog.namespace(&query.key.namespace)?;
    let entry = Entry::Handler(query.handler.clone());
    let component = services
        .programs
        .choose_version(catalog, run, &entry, &query.input)
        .await?;
    if !is_query(component, &run.start().workflow, &query.handler)? {
        return Ok(QueryResult::NotAQuery);
    }
    if run.is_starting() && !query.has_waited {
        return Ok(QueryResult::Starting);
    }
    let invocation = Invocation {
        info: run.info(entry),
        input: query.input.clone(),
        time: services.now(),
        seed: services.random.generate(),
        behaviour: BEHAVIOUR,
    };
    let program = services.programs.get(&component.digest).await?;
    let guest = begin_guest(&*program, invocation, None);
    Ok(QueryResult::Replied(run_guest(services, run, guest).await))
}

pub(crate) fn is_query(component: &Component, workflow: &str, handler: &Name) -> Result<bool> {
    let handler = component.manifest.workflow(workflow)?.handler(handler)?;
    Ok(handler.kind == HandlerKind::Query)
}

async fn run_guest(services: &Services, run: &Run, mut guest: Guest) -> Outcome {
    let mut response = Response::Done;
    loop {
        response = match guest.resume(response).await {
            Request::End(Ending::Complete(reply)) => {
                return services.limits().parse_value(&reply).map_err(Failure::from);
            }
            Request::End(Ending::Failed(failure) | Ending::OverLimit(failure)) => {
                return Err(failure.bounded());
            }
            request => run.read(&request)?,
        };
    }
}
