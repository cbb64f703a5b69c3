//! Starting, showing and deleting runs.

use axum::Json;
use axum::http::StatusCode;
use reprise_core::command::Command;
use reprise_core::options::{OnParentClose, StartOptions};
use reprise_core::view::RunView;
use reprise_core::{Duration, Error, Name, Result, RunId, RunKey, Seq};
use reprise_engine::{Envelope, Until};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use crate::extract::{Operate, Read, Request, wait};
use crate::problem::{Problem, Reply};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(start_run)).routes(routes!(
        start_run_with_id,
        show_run,
        delete_run
    ))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Wait {
    /// The longest to hold the reply.
    #[param(value_type = Option<String>)]
    wait: Option<Duration>,
    /// What to wait for.
    #[param(inline)]
    until: Option<Moment>,
    /// With `until=changed`: the run's `events` when it was last seen.
    events: Option<u64>,
}

#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Moment {
    #[default]
    Stopped,
    Closed,
    Changed,
}

/// What the parameters `until` and `events` ask for.
pub(super) fn until(moment: Option<Moment>, events: Option<u64>) -> Result<Until> {
    match (moment.unwrap_or_default(), events) {
        (Moment::Stopped, None) => Ok(Until::Stopped),
        (Moment::Closed, None) => Ok(Until::Closed),
        (Moment::Changed, Some(events)) => Ok(Until::Changed(Seq::new(events))),
        _ => Err(Error::invalid("`until=changed` and `events` go together")),
    }
}

impl Wait {
    fn until(&self) -> Result<Until> {
        until(self.until, self.events)
    }
}

impl Request<Operate, Wait> {
    /// Has the run in the path carry out a command, and replies with that run.
    pub(super) async fn command(mut self, command: Command) -> Reply<RunView> {
        self.no_options().await?;
        self.submit(self.envelope(command)?).await
    }

    /// The id is the same for the same idempotency key.
    pub(super) async fn start_with_new_id(
        &self,
        prefix: &Name,
        options: Box<StartOptions>,
    ) -> Reply<RunView> {
        let source = self
            .client
            .idempotency_key
            .clone()
            .unwrap_or_else(|| self.engine().random::<u128>().to_string());
        let key = RunKey {
            namespace: self.namespace.clone(),
            id: RunId::derived(prefix, &source),
        };
        self.submit(Envelope::new(key, Command::Start(options)).from(self.client.clone()))
            .await
    }

    async fn submit(&self, envelope: Envelope) -> Reply<RunView> {
        Ok(Json(
            self.engine()
                .client()
                .submit_and_show(envelope.waiting(self.params.until()?, wait(self.params.wait)))
                .await?,
        ))
    }

    async fn start_options(&mut self) -> Result<Box<StartOptions>, Problem> {
        let options: Box<StartOptions> = self.options().await?;
        if options.id.is_some() || options.on_parent_close != OnParentClose::default() {
            return Err(Error::invalid(
                "`id` and `on_parent_close` are for child runs; choose an id with PUT /v1/runs/{id}",
            )
            .into());
        }
        Ok(options)
    }
}

/// Start a run with a generated id
#[utoipa::path(post, path = "/v1/runs", params(Wait), request_body = StartOptions, responses((status = 200, body = RunView)))]
async fn start_run(mut request: Request<Operate, Wait>) -> Reply<RunView> {
    let options = request.start_options().await?;
    request
        .start_with_new_id(&options.workflow()?.clone(), options)
        .await
}

/// Start a run with this id
#[utoipa::path(put, path = "/v1/runs/{id}", params(Wait), request_body = StartOptions, responses((status = 200, body = RunView)))]
async fn start_run_with_id(mut request: Request<Operate, Wait>) -> Reply<RunView> {
    let options = request.start_options().await?;
    request.command(Command::Start(options)).await
}

/// Show a run
#[utoipa::path(get, path = "/v1/runs/{id}", params(Wait), responses((status = 200, body = RunView)))]
async fn show_run(request: Request<Read, Wait>) -> Reply<RunView> {
    let mut run = request
        .engine()
        .client()
        .show(
            &request.key()?,
            request.params.until()?,
            wait(request.params.wait),
        )
        .await?;
    request.engine().workers().add_to_view(&mut run).await;
    Ok(Json(run))
}

/// Delete a closed run
#[utoipa::path(delete, path = "/v1/runs/{id}", responses((status = 204)))]
async fn delete_run(mut request: Request<Operate>) -> Result<StatusCode, Problem> {
    request.no_options().await?;
    request
        .engine()
        .client()
        .submit(request.envelope(Command::Delete)?)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}
