//! Extracts a request's token, namespace, parameters and body.
//!
//! Every route takes a [`Request`] or a [`Caller`], so no route can forget to check access.

use std::marker::PhantomData;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::{FromRequest, FromRequestParts, RawPathParams};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use bytes::Bytes;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use parking_lot::Mutex;
use reprise_core::command::Command;
use reprise_core::{Error, Json, Name, Namespace, Result, RunKey, hint, json, text};
use reprise_engine::{Client, ClientInfo, Engine, Envelope, ResourceKey};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::sync::OwnedSemaphorePermit;

use crate::access::{Identity, Role};
use crate::app::App;
use crate::problem::Problem;

const MAX_IDEMPOTENCY_KEY_BYTES: usize = 255;
/// A body of at most this size is not counted against [`App::body_memory`].
const SMALL_BODY_BYTES: usize = 64 << 10;
/// A body of options may hold one value, and this much in addition.
pub(crate) const MAX_OPTIONS_BYTES: usize = 1 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(300);

/// Somebody with a valid token, on a route that does not belong to one namespace.
pub(crate) struct Caller {
    pub app: Arc<App>,
    pub token: Identity,
}

impl FromRequestParts<Arc<App>> for Caller {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Problem> {
        let token = app.authenticate(&parts.headers).await?;
        Ok(Self {
            app: app.clone(),
            token,
        })
    }
}

/// A marker type for the role that a route needs.
pub(crate) trait RequiredRole: Send + Sync {
    const ROLE: Role;
}

macro_rules! required_roles {
    ($($role:ident),*) => {$(
        pub(crate) struct $role;

        impl RequiredRole for $role {
            const ROLE: Role = Role::$role;
        }
    )*};
}

required_roles!(Read, Operate, Work, Admin);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct NoParams {}

/// A request whose sender has the role `R` in its namespace, with the query parameters `P`.
pub(crate) struct Request<R, P = NoParams> {
    pub app: Arc<App>,
    pub namespace: Namespace,
    pub params: P,
    pub sender: ClientInfo,
    pub role: Role,
    path: RawPathParams,
    /// The mutex only makes the request `Sync`.
    body: Mutex<Option<Body>>,
    body_permit: Option<OwnedSemaphorePermit>,
    required_role: PhantomData<R>,
}

impl<R: RequiredRole, P: DeserializeOwned> FromRequest<Arc<App>> for Request<R, P> {
    type Rejection = Problem;

    async fn from_request(
        request: axum::extract::Request,
        app: &Arc<App>,
    ) -> Result<Self, Problem> {
        let (mut parts, body) = request.into_parts();
        let path = RawPathParams::from_request_parts(&mut parts, app).await;
        let token = app.authenticate(&parts.headers).await?;
        let path = path.map_err(|_| Error::invalid("the path is not percent-encoded UTF-8"))?;
        let Query {
            mut namespace,
            other_params,
        } = Query::split(parts.uri.query().unwrap_or_default())?;
        // A route that is about a namespace has that namespace in its path.
        if let Some(name) = find_segment(&path, "namespace") {
            namespace = name.parse()?;
        }
        token.check(R::ROLE, Some(&namespace))?;
        app.engine
            .client()
            .refresh_if_missing(&namespace, None)
            .await?;

        let params = serde_urlencoded::from_str(&other_params).map_err(|error| {
            Error::invalid(hint::simplify_parser_message(&error.to_string()))
                .about("the query string")
        })?;
        let sender = ClientInfo {
            name: Some(token.name),
            idempotency_key: idempotency_key(&parts.headers)?,
            groups: token.groups,
            is_delivery: false,
            is_webhook: false,
        };
        Ok(Self {
            app: app.clone(),
            namespace,
            params,
            sender,
            role: token.role,
            path,
            body: Mutex::new(Some(body)),
            body_permit: None,
            required_role: PhantomData,
        })
    }
}

/// A query string, divided into the parameter that every route takes and the route's own.
struct Query {
    namespace: Namespace,
    other_params: String,
}

impl Query {
    fn split(query: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct NamespaceParam {
            #[serde(default)]
            namespace: Namespace,
        }
        let (ours, others): (Vec<&str>, Vec<&str>) = query
            .split('&')
            .partition(|pair| pair.starts_with("namespace="));
        let NamespaceParam { namespace } = serde_urlencoded::from_str(&ours.join("&"))
            .map_err(|error| Error::invalid(format!("namespace: {error}")))?;
        Ok(Self {
            namespace,
            other_params: others.join("&"),
        })
    }
}

fn find_segment<'a>(path: &'a RawPathParams, name: &str) -> Option<&'a str> {
    let (_, value) = path.iter().find(|(key, _)| *key == name)?;
    Some(value)
}

fn idempotency_key(headers: &HeaderMap) -> Result<Option<String>> {
    let Some(header) = headers.get("idempotency-key") else {
        return Ok(None);
    };
    match header.to_str() {
        Ok(key) if (1..=MAX_IDEMPOTENCY_KEY_BYTES).contains(&key.len()) => Ok(Some(key.into())),
        _ => Err(Error::invalid(format!(
            "an Idempotency-Key has 1 to {MAX_IDEMPOTENCY_KEY_BYTES} ASCII characters"
        ))),
    }
}

impl<R, P> Request<R, P> {
    pub fn engine(&self) -> &Engine {
        &self.app.engine
    }

    pub fn client(&self) -> &Client {
        self.app.engine.client()
    }

    /// The sender's name, which the catalog records with an edit.
    pub fn sender_name(&self) -> Option<String> {
        self.sender.name.clone()
    }

    /// Parses the segment of the path that the route calls `{name}`.
    pub fn segment<T: FromStr<Err = Error>>(&self, name: &str) -> Result<T> {
        let text = find_segment(&self.path, name).unwrap_or_default();
        text.parse().map_err(|error: Error| error.about(name))
    }

    pub fn name(&self) -> Result<Name> {
        self.segment("name")
    }

    /// The workflow, queue or schedule that the path names.
    pub fn resource_key(&self) -> Result<ResourceKey> {
        Ok(ResourceKey {
            namespace: self.namespace.clone(),
            name: self.name()?,
        })
    }

    /// The run that the path names.
    pub fn run_key(&self) -> Result<RunKey> {
        self.engine().catalog().namespace(&self.namespace)?;
        Ok(RunKey {
            namespace: self.namespace.clone(),
            id: self.segment("id")?,
        })
    }

    /// Wraps a command from this request's sender to the run that the path names.
    pub fn envelope(&self, command: Command) -> Result<Envelope> {
        Ok(Envelope::new(self.run_key()?, command).from(self.sender.clone()))
    }

    /// Reads the body, and refuses one of more than `max_bytes`. The error names `limit_name`.
    pub async fn bytes(&mut self, limit_name: &str, max_bytes: usize) -> Result<Bytes, Problem> {
        let body = self.body.get_mut().take().unwrap_or_default();
        let too_large = || {
            let detail = format!(
                "the body is over the limit `{limit_name}` of {max_bytes}; send less, or raise it \
                 under [limits]"
            );
            Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail)
        };
        // The size of a chunked body is unknown, so memory is reserved for the largest.
        let size = body
            .size_hint()
            .exact()
            .map_or(max_bytes, |size| size as usize);
        if size > max_bytes {
            return Err(too_large());
        }
        if size > SMALL_BODY_BYTES {
            self.reserve_memory(size)?;
        }

        let read = Limited::new(body, max_bytes).collect();
        let Ok(result) = tokio::time::timeout(BODY_TIMEOUT, read).await else {
            return Err(Problem::new(
                StatusCode::REQUEST_TIMEOUT,
                "the body took too long to arrive",
            ));
        };
        let body = match result {
            Ok(body) => body.to_bytes(),
            Err(error) if error.is::<LengthLimitError>() => return Err(too_large()),
            Err(error) => {
                return Err(Error::invalid(format!("cannot read the body: {error}")).into());
            }
        };
        // The request may now wait for a long time, so it keeps only the memory that it uses.
        if let Some(mut reserved) = self.body_permit.take() {
            self.body_permit = reserved.split(body.len() / 1024);
        }
        Ok(body)
    }

    fn reserve_memory(&mut self, bytes: usize) -> Result<()> {
        let permits = (bytes / 1024) as u32;
        let Ok(permit) = self.app.body_memory.clone().try_acquire_many_owned(permits) else {
            return Err(Error::overloaded(
                "too many large requests are in progress; try again",
            ));
        };
        self.body_permit = Some(permit);
        Ok(())
    }

    /// Reads the body as one JSON value. An empty body is null.
    pub async fn value(&mut self) -> Result<Json, Problem> {
        let limits = *self.engine().limits();
        let body = self.bytes("value_bytes", limits.value_bytes).await?;
        let text = text::decode(&body)?;
        if text.trim().is_empty() {
            return Ok(Json::null());
        }
        let value = Json::parse_input(&text)?;
        limits.check_value(&value)?;
        Ok(value)
    }

    /// Reads the body as a JSON object of options. An empty body has no options.
    pub async fn options<T: DeserializeOwned>(&mut self) -> Result<T, Problem> {
        let max_bytes = self.engine().limits().value_bytes + MAX_OPTIONS_BYTES;
        let body = self.bytes("value_bytes", max_bytes).await?;
        let text = text::decode(&body)?;
        let object = if text.trim().is_empty() { "{}" } else { &text };
        Ok(json::decode_input(object).map_err(|error| error.about("the body"))?)
    }

    /// Refuses any option in a body that has not been read yet. It could do harm to ignore an
    /// option such as `dry_run`.
    pub async fn no_options(&mut self) -> Result<(), Problem> {
        let NoParams {} = self.options().await?;
        Ok(())
    }
}
