//! The routes for callback URLs. The URL itself is what lets a sender in.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::put;
use reprise_core::callback::{self, CallbackTarget, CallbackToken, CallbackView, Question};
use reprise_core::run::not_asked_yet;
use reprise_core::{Error, Result, text};
use reprise_engine::{Answerer, FoundCallback};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::access::Role;
use crate::address::is_loopback_url;
use crate::app::{App, Routes};
use crate::ask_page::{self, Entries, Faults, Field, QuestionPage};
use crate::extract::{Read, Request};
use crate::inbound::{describe_request, hide_fault, is_form};
use crate::problem::{JsonResult, Problem};

pub(crate) const PATH: &str = "/v1/callbacks/{token}";

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_callbacks))
        .routes(routes!(show_callback, post_callback))
        .route(PATH, put(post_callback).patch(post_callback))
}

#[derive(Serialize, ToSchema)]
struct Callbacks {
    callbacks: Vec<CallbackView>,
}

/// The request is durable.
#[derive(Serialize, ToSchema)]
struct CallbackAccepted {}

/// List a run's live callback URLs, oldest first
#[utoipa::path(get, path = "/v1/runs/{id}/callbacks", responses((status = 200, body = Callbacks)))]
async fn list_callbacks(request: Request<Read>) -> JsonResult<Callbacks> {
    let mut callbacks = request.client().callbacks(&request.run_key()?).await?;
    // A URL is all that it takes to act on the run, which a reader must not do.
    if request.role == Role::Read {
        for callback in &mut callbacks {
            callback.url = None;
        }
    }
    Ok(Json(Callbacks { callbacks }))
}

/// Show a callback URL's page, which for an ask has its form. This changes nothing
#[utoipa::path(
    get,
    path = PATH,
    responses((status = 200, body = String, content_type = "text/html"))
)]
async fn show_callback(State(app): State<Arc<App>>, parts: Parts) -> Response {
    let callback = match find(&app, &parts).await {
        Ok(callback) => callback,
        Err(error) => return refuse(&parts.headers, error.into()),
    };
    let question = match &callback.target {
        CallbackTarget::Ask(question) => question,
        CallbackTarget::FutureAsk => {
            let text = "There is nothing to answer yet. Load this page again in a moment.";
            return ask_page::notice(StatusCode::OK, "Not ready yet", text);
        }
        CallbackTarget::Channel => {
            let text = "This address takes POST requests. Opening it has changed nothing.";
            return ask_page::notice(StatusCode::OK, "Nothing to do here", text);
        }
    };
    let root = Field::of_form(question.form.as_ref());
    let answerer = identify(&app, &parts.headers, &callback, question).await;
    let page = QuestionPage {
        question,
        root: &root,
        entries: &Entries::initial(&root, question.data.as_ref()),
        needs_token: answerer.is_err(),
        faults: Faults::default(),
    };
    ask_page::question(StatusCode::OK, &page)
}

/// Deliver a request to a callback URL's channel, or answer its ask. It takes any content type
#[utoipa::path(
    post,
    path = PATH,
    request_body = reprise_core::Json,
    responses((status = 200, body = CallbackAccepted))
)]
async fn post_callback(State(app): State<Arc<App>>, request: axum::extract::Request) -> Response {
    let (parts, body) = request.into_parts();
    match accept(&app, &parts, body).await {
        Ok(response) => response,
        Err(problem) => refuse(&parts.headers, problem),
    }
}

async fn accept(app: &App, parts: &Parts, body: axum::body::Body) -> Result<Response, Problem> {
    // The lookup comes first, so that no body is read for a URL that does not work.
    let callback = find(app, parts).await?;
    let body = app.inbound.read_body(callback.token.digest(), body).await?;
    let client = app.engine.client();
    match &callback.target {
        CallbackTarget::FutureAsk => return Err(not_asked_yet().into()),
        CallbackTarget::Channel => {
            let request = describe_request(parts, &body.bytes, app.engine.limits());
            let sent = client.send_by_callback(&callback, &request).await;
            sent.map_err(hide_fault)?;
        }
        CallbackTarget::Ask(question) => {
            let answer = parse_answer(&body.bytes);
            // `curl -d` calls JSON a form, and a form with no fields is empty.
            if is_form(&parts.headers) && (answer.is_err() || body.bytes.is_empty()) {
                return submit_form(app, &parts.headers, &callback, question, &body.bytes).await;
            }
            let answerer = identify(app, &parts.headers, &callback, question).await?;
            let answered = client.answer_by_callback(&callback, answer?, answerer);
            answered.await.map_err(hide_fault)?;
        }
    }
    Ok(Json(CallbackAccepted {}).into_response())
}

async fn find(app: &App, parts: &Parts) -> Result<FoundCallback> {
    let client = app.engine.client();
    let text = parts.uri.path().strip_prefix(callback::PATH);
    let token = text.unwrap_or_default().parse::<CallbackToken>();
    match &token {
        Ok(token) if client.has_made_callback(token) => {
            app.inbound.limiter.admit(token.digest())?;
        }
        Ok(_) | Err(_) => app.inbound.limiter.admit_junk()?,
    }
    client.find_callback(token?).await.map_err(hide_fault)
}

/// An empty body is null.
fn parse_answer(body: &[u8]) -> Result<reprise_core::Json> {
    let text = text::decode(body)?;
    if text.trim().is_empty() {
        return Ok(reprise_core::Json::null());
    }
    reprise_core::Json::parse_input(&text)
}

/// Answers with what a person has entered. After a refusal, they get the form back as they left it.
async fn submit_form(
    app: &App,
    headers: &HeaderMap,
    callback: &FoundCallback,
    question: &Question,
    body: &[u8],
) -> Result<Response, Problem> {
    let mut entries = Entries::submitted(body)?;
    let mut credentials = headers.clone();
    let token = entries.take_token();
    if let Some(token) = &token {
        let bearer = HeaderValue::try_from(format!("Bearer {token}"));
        let invalid = HeaderValue::from_static("");
        credentials.insert(header::AUTHORIZATION, bearer.unwrap_or(invalid));
    }
    let root = Field::of_form(question.form.as_ref());
    let answer = async {
        let answerer = identify(app, &credentials, callback, question).await?;
        let answer = entries.to_answer(&root)?;
        let client = app.engine.client();
        let answered = client.answer_by_callback(callback, answer, answerer).await;
        Ok::<(), Problem>(answered.map_err(hide_fault)?)
    };
    let Err(problem) = answer.await else {
        let text = "Your answer has been recorded. You can close this page.";
        return Ok(ask_page::notice(StatusCode::OK, "Thank you", text));
    };
    let status = problem.status();
    if status == StatusCode::NOT_FOUND || !wants_page(headers) {
        return Err(problem);
    }
    let is_about_token = matches!(status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN);
    let mut reason = problem.detail();
    if !problem.errors().is_empty() {
        reason = "correct the marked fields";
    }
    let page = QuestionPage {
        question,
        root: &root,
        entries: &entries,
        needs_token: token.is_some() || is_about_token,
        faults: Faults {
            summary: Some(format!("Your answer was not accepted: {reason}.")),
            fields: problem.errors().to_vec(),
        },
    };
    Ok(ask_page::question(status, &page))
}

/// Returns who answers. For an ask with no assignees, the URL alone is enough.
async fn identify(
    app: &App,
    headers: &HeaderMap,
    callback: &FoundCallback,
    question: &Question,
) -> Result<Option<Answerer>, Problem> {
    let access = app.access();
    if access.is_open() {
        if !question.has_assignees {
            return Ok(None);
        }
        // A proxy may make a request from anywhere look like that of a local admin.
        if !app.engine.public_url().is_some_and(is_loopback_url) {
            let message = "only an assignee may answer, and the daemon has no tokens by which to \
                           know one; ask its operator to add some";
            return Err(Error::forbidden(message).into());
        }
    }
    let identity = match access.authenticate(headers).await {
        Ok(identity) => identity,
        Err(_) if !question.has_assignees => return Ok(None),
        Err(problem) if problem.status() == StatusCode::UNAUTHORIZED => {
            let detail = "only an assignee may answer, so give a valid token";
            return Err(Problem::new(StatusCode::UNAUTHORIZED, detail));
        }
        Err(problem) => return Err(problem),
    };
    if question.has_assignees {
        identity.check(Role::Operate, Some(&callback.run.namespace))?;
    }
    Ok(Some(Answerer {
        is_admin: identity.role == Role::Admin,
        name: identity.name,
        groups: identity.groups,
    }))
}

fn wants_page(headers: &HeaderMap) -> bool {
    let accept = headers.get(header::ACCEPT).and_then(|it| it.to_str().ok());
    accept.is_some_and(|accept| accept.contains("text/html"))
}

/// A browser gets a page, and a program gets a problem document.
fn refuse(headers: &HeaderMap, problem: Problem) -> Response {
    if !wants_page(headers) {
        return problem.into_response();
    }
    if problem.status() == StatusCode::NOT_FOUND {
        let text = "It has expired, it is incomplete, or its question has already been answered.";
        return ask_page::notice(problem.status(), "This link no longer works", text);
    }
    let text = format!("The reason: {}.", problem.detail());
    ask_page::notice(problem.status(), "That did not work", &text)
}
