//! The routes that start, show and delete a run.

use axum::Json;
use axum::http::StatusCode;
use reprise_core::command::Command;
use reprise_core::options::{OnParentCancel, OnParentClose, StartOptions};
use reprise_core::view::{RunView, StackView};
use reprise_core::{Duration, Error, ErrorKind, Name, Result, RunId, RunKey, Seq};
use reprise_engine::{Envelope, Until, unquote_key};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::app::Routes;
use crate::extract::{Operate, Read, Request};
use crate::params::wait;
use crate::problem::{JsonResult, Problem};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(start_run))
        .routes(routes!(show_stack))
        .routes(routes!(start_run_with_id, show_run, delete_run))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Wait {
    /// The longest time to delay the response.
    #[param(value_type = Option<String>)]
    wait: Option<Duration>,
    /// What to wait for.
    #[param(inline)]
    until: Option<UntilParam>,
    /// For `until=changed`: the value of the run's `events` that you last saw.
    events: Option<u64>,
}

#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum UntilParam {
    #[default]
    Stopped,
    Closed,
    Changed,
}

/// Combines the parameters `until` and `events`.
pub(super) fn until(param: Option<UntilParam>, events: Option<u64>) -> Result<Until> {
    match (param.unwrap_or_default(), events) {
        (UntilParam::Stopped, None) => Ok(Until::Stopped),
        (UntilParam::Closed, None) => Ok(Until::Closed),
        (UntilParam::Changed, Some(events)) => Ok(Until::Changed(Seq::new(events))),
        _ => Err(Error::invalid("`until=changed` and `events` go together")),
    }
}

impl Wait {
    fn until(&self) -> Result<Until> {
        until(self.until, self.events)
    }
}

impl Request<Read, Wait> {
    async fn show(&self) -> Result<RunView> {
        let key = self.run_key()?;
        let until = self.params.until()?;
        let wait = wait(self.params.wait);
        let mut run = self.client().show(&key, until, wait).await?;
        self.engine().workers().add_to_view(&mut run).await;
        self.client().mark_steps_without_slots(&mut run).await;
        Ok(run)
    }
}

impl Request<Operate, Wait> {
    /// Sends a command to the run that the path names, and responds with that run.
    pub(super) async fn command(mut self, command: Command) -> JsonResult<RunView> {
        self.no_options().await?;
        self.submit(self.envelope(command)?).await
    }

    /// The same idempotency key gives the same id, so a repeated request finds its run.
    pub(super) async fn start_with_new_id(
        &self,
        prefix: &Name,
        options: Box<StartOptions>,
    ) -> JsonResult<RunView> {
        let key = match &self.sender.idempotency_key {
            Some(text) => self.run_for_idempotency_key(prefix, text).await?,
            None => self.derived_key(prefix, &self.engine().random::<u128>().to_string()),
        };
        let envelope = Envelope::new(key, Command::Start(options)).from(self.sender.clone());
        self.submit(envelope).await
    }

    async fn join_burst(&self, options: Box<StartOptions>) -> JsonResult<RunView> {
        let until = self.params.until()?;
        let client = self.client();
        let sender = self.sender.clone();
        let key = client.join_burst(&self.namespace, options, sender).await?;
        Ok(Json(
            client.show(&key, until, wait(self.params.wait)).await?,
        ))
    }

    /// A key in quotes means the same run as the bare key. But the first release kept the quotes,
    /// so its id is used if that run exists, or if such a daemon may get the repeat.
    async fn run_for_idempotency_key(&self, prefix: &Name, text: &str) -> Result<RunKey> {
        let as_sent = self.derived_key(prefix, text);
        let Some(bare) = unquote_key(text) else {
            return Ok(as_sent);
        };
        let unquoted = self.derived_key(prefix, &bare);
        // Daemons learn of an upgrade at different times, so a run that exists decides first.
        if self.run_exists(&as_sent).await? {
            return Ok(as_sent);
        }
        if self.engine().peers_are_upgraded() || self.run_exists(&unquoted).await? {
            return Ok(unquoted);
        }
        Ok(as_sent)
    }

    async fn run_exists(&self, key: &RunKey) -> Result<bool> {
        match self
            .client()
            .show(key, Until::Stopped, Duration::ZERO)
            .await
        {
            Ok(_) => Ok(true),
            Err(error) if error.kind == ErrorKind::NotFound => Ok(false),
            Err(error) => Err(error),
        }
    }

    fn derived_key(&self, prefix: &Name, source: &str) -> RunKey {
        RunKey {
            namespace: self.namespace.clone(),
            id: RunId::derived(prefix, source),
        }
    }

    async fn submit(&self, envelope: Envelope) -> JsonResult<RunView> {
        let envelope = envelope.waiting(self.params.until()?, wait(self.params.wait));
        Ok(Json(self.client().submit_and_show(envelope).await?))
    }

    async fn start_options(&mut self) -> Result<Box<StartOptions>, Problem> {
        let options: Box<StartOptions> = self.options().await?;
        let has_child_policy = options.on_parent_close != OnParentClose::default()
            || options.on_parent_cancel != OnParentCancel::default();
        if options.id.is_some() || has_child_policy {
            return Err(Error::invalid(
                "`id`, `on_parent_close` and `on_parent_cancel` are for child runs; choose an id \
                 with PUT /v1/runs/{id}",
            )
            .into());
        }
        Ok(options)
    }
}

/// Start a run with a generated id
#[utoipa::path(
    post,
    path = "/v1/runs",
    params(Wait),
    request_body = StartOptions,
    responses((status = 200, body = RunView))
)]
async fn start_run(mut request: Request<Operate, Wait>) -> JsonResult<RunView> {
    let options = request.start_options().await?;
    if options.debounce.is_some() {
        return request.join_burst(options).await;
    }
    let workflow = options.workflow()?.clone();
    request.start_with_new_id(&workflow, options).await
}

/// Start a run with this id
#[utoipa::path(
    put,
    path = "/v1/runs/{id}",
    params(Wait),
    request_body = StartOptions,
    responses((status = 200, body = RunView))
)]
async fn start_run_with_id(mut request: Request<Operate, Wait>) -> JsonResult<RunView> {
    let options = request.start_options().await?;
    request.command(Command::Start(options)).await
}

/// Show a run
#[utoipa::path(
    get,
    path = "/v1/runs/{id}",
    params(Wait),
    responses((status = 200, body = RunView))
)]
async fn show_run(request: Request<Read, Wait>) -> JsonResult<RunView> {
    Ok(Json(request.show().await?))
}

/// Show a run's threads, with the file and line at which each waits
#[utoipa::path(
    get,
    path = "/v1/runs/{id}/stack",
    params(Wait),
    responses((status = 200, body = StackView))
)]
async fn show_stack(request: Request<Read, Wait>) -> JsonResult<StackView> {
    let mut run = request.show().await?;
    let key = request.run_key()?;
    request.engine().locate_waits(&key, &mut run.threads).await;
    Ok(Json(StackView {
        id: run.id,
        status: run.status,
        threads: run.threads,
    }))
}

/// Delete a closed run
#[utoipa::path(delete, path = "/v1/runs/{id}", responses((status = 204)))]
async fn delete_run(mut request: Request<Operate>) -> Result<StatusCode, Problem> {
    request.no_options().await?;
    let envelope = request.envelope(Command::Delete)?;
    request.client().submit(envelope).await?;
    Ok(StatusCode::NO_CONTENT)
}
