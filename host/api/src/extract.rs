//! Takes a request apart. Every route begins with a [`Request`] or a [`Caller`], so none can forget to check access.

use std::marker::PhantomData;
use std::str::FromStr;
use std::sync::Arc;

use axum::body::{Body, HttpBody};
use axum::extract::{FromRequest, FromRequestParts, RawPathParams};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use bytes::Bytes;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use reprise_core::command::Command;
use reprise_core::{Duration, Error, Json, Name, Namespace, Result, RunKey, hint, json, text};
use reprise_engine::ResourceKey;
use reprise_engine::{ClientInfo, Engine, Envelope};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::access::{Role, Token, authenticate};
use crate::problem::Problem;

const LONGEST_WAIT: Duration = Duration::from_secs(300);
const MOST_KEY_BYTES: usize = 255;
/// A smaller body is not counted against the daemon's room for bodies.
const SMALL_BODY: usize = 64 << 10;
const BODY_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(300);

/// What all routes share.
pub(crate) struct App {
    pub engine: Engine,
    pub tokens: Vec<Token>,
    /// A permit for each KiB of large request bodies in memory.
    pub room: Arc<Semaphore>,
}

impl App {
    fn identify(&self, headers: &HeaderMap) -> Result<&Token, Problem> {
        check_daemon(
            &self.engine,
            headers.get("reprise-daemon").map(|id| id.as_bytes()),
        )?;
        authenticate(&self.tokens, headers)
    }
}

/// Somebody with a valid token, on a route that lies in no one namespace.
pub(crate) struct Caller {
    pub app: Arc<App>,
    pub token: Token,
}

impl FromRequestParts<Arc<App>> for Caller {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Problem> {
        Ok(Self {
            app: app.clone(),
            token: app.identify(&parts.headers)?.clone(),
        })
    }
}

/// The role that a route needs.
pub(crate) trait Needs: Send + Sync {
    const ROLE: Role;
}

macro_rules! roles {
    ($($role:ident),*) => {$(
        pub(crate) struct $role;
        impl Needs for $role {
            const ROLE: Role = Role::$role;
        }
    )*};
}
roles!(Read, Operate, Work, Admin);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct NoParams {}

/// A request from somebody with role `R` in its namespace, and with the query parameters `P`.
pub(crate) struct Request<R, P = NoParams> {
    pub app: Arc<App>,
    pub namespace: Namespace,
    pub params: P,
    pub client: ClientInfo,
    pub role: Role,
    path: RawPathParams,
    body: parking_lot::Mutex<Option<Body>>,
    room: Option<OwnedSemaphorePermit>,
    needs: PhantomData<R>,
}

impl<R: Needs, P: DeserializeOwned> FromRequest<Arc<App>> for Request<R, P> {
    type Rejection = Problem;

    async fn from_request(
        request: axum::extract::Request,
        app: &Arc<App>,
    ) -> Result<Self, Problem> {
        let (mut parts, body) = request.into_parts();
        let path = RawPathParams::from_request_parts(&mut parts, app).await;
        let token = app.identify(&parts.headers)?;
        let path = path.map_err(|_| Error::invalid("the path is not percent-encoded UTF-8"))?;
        let (namespace, query) = split_namespace(parts.uri.query().unwrap_or_default())?;
        // A route that is about a namespace has it in the path.
        let namespace = path
            .iter()
            .find(|(key, _)| *key == "namespace")
            .map_or(Ok(namespace), |(_, name)| name.parse())?;
        token.check(R::ROLE, Some(&namespace))?;
        app.engine
            .client()
            .refresh_if_missing(&namespace, None)
            .await?;
        let params = serde_urlencoded::from_str(&query).map_err(|error| {
            Error::invalid(hint::simplify_parser_message(&error.to_string()))
                .about("the query string")
        })?;
        let key = parts.headers.get("idempotency-key").map(|key| {
            let key = key
                .to_str()
                .ok()
                .filter(|key| (1..=MOST_KEY_BYTES).contains(&key.len()))
                .map(str::to_owned);
            key.ok_or_else(|| {
                Error::invalid(format!(
                    "an Idempotency-Key has 1 to {MOST_KEY_BYTES} ASCII characters"
                ))
            })
        });
        let client = ClientInfo {
            name: Some(token.name.clone()),
            idempotency_key: key.transpose()?,
        };
        let (role, body) = (token.role, Some(body).into());
        Ok(Self {
            app: app.clone(),
            namespace,
            params,
            client,
            role,
            path,
            body,
            room: None,
            needs: PhantomData,
        })
    }
}

/// A client that found this address in a store says which daemon it means. Another may have the address by now.
pub(crate) fn check_daemon(engine: &Engine, meant: Option<&[u8]>) -> Result<()> {
    match meant {
        Some(id) if id == engine.me().id.as_bytes() => Ok(()),
        None if !engine.me().temporary => Ok(()),
        _ => Err(Error::unavailable(
            "the daemon that you mean is no longer at this address; look for it again",
        )),
    }
}

fn split_namespace(query: &str) -> Result<(Namespace, String)> {
    #[derive(Deserialize)]
    struct Scope {
        namespace: Namespace,
    }
    let (scope, rest): (Vec<&str>, Vec<&str>) = query
        .split('&')
        .partition(|pair| pair.starts_with("namespace="));
    let namespace = match scope[..] {
        [] => Namespace::default(),
        _ => {
            serde_urlencoded::from_str::<Scope>(&scope.join("&"))
                .map_err(|error| Error::invalid(format!("namespace: {error}")))?
                .namespace
        }
    };
    Ok((namespace, rest.join("&")))
}

/// How long to hold a reply.
pub(crate) fn wait(asked: Option<Duration>) -> Duration {
    asked.unwrap_or_default().min(LONGEST_WAIT)
}

/// A page's size.
pub(crate) fn limit(asked: Option<usize>, default: usize, most: usize) -> Result<usize> {
    match asked.unwrap_or(default) {
        limit if (1..=most).contains(&limit) => Ok(limit),
        limit => Err(Error::invalid(format!(
            "`limit` is 1 to {most}, not {limit}; go on with the next page for more"
        ))),
    }
}

impl<R, P> Request<R, P> {
    pub fn engine(&self) -> &Engine {
        &self.app.engine
    }

    /// The path's segment for `{name}`.
    pub fn segment<T: FromStr<Err = Error>>(&self, name: &str) -> Result<T> {
        self.path
            .iter()
            .find(|(key, _)| *key == name)
            .map_or("", |(_, value)| value)
            .parse()
            .map_err(|error: Error| error.about(name))
    }

    pub fn name(&self) -> Result<Name> {
        self.segment("name")
    }

    /// The gate, queue or schedule in the path.
    pub fn subject(&self) -> Result<ResourceKey> {
        Ok(ResourceKey {
            namespace: self.namespace.clone(),
            name: self.name()?,
        })
    }

    pub fn key(&self) -> Result<RunKey> {
        self.engine().catalog().namespace(&self.namespace)?;
        Ok(RunKey {
            namespace: self.namespace.clone(),
            id: self.segment("id")?,
        })
    }

    pub fn envelope(&self, command: Command) -> Result<Envelope> {
        Ok(Envelope::new(self.key()?, command).from(self.client.clone()))
    }

    /// The body, which is refused if it has more than `most` bytes. `limit` names that limit.
    pub async fn bytes(&mut self, limit: &str, most: usize) -> Result<Bytes, Problem> {
        let body = self.body.get_mut().take().unwrap_or_default();
        let too_large = || {
            let detail = format!(
                "the body is over the limit `{limit}` of {most}; send less, or raise it under [limits]"
            );
            Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail)
        };
        let size = body.size_hint().exact().map_or(most, |size| size as usize);
        if size > most {
            return Err(too_large());
        }
        if size > SMALL_BODY {
            let room = self
                .app
                .room
                .clone()
                .try_acquire_many_owned((size >> 10) as u32);
            self.room =
                Some(room.map_err(|_| {
                    Error::overloaded("many large requests are in hand; try again")
                })?);
        }
        let read = tokio::time::timeout(BODY_TIMEOUT, Limited::new(body, most).collect()).await;
        match read.map_err(|_| {
            Problem::new(
                StatusCode::REQUEST_TIMEOUT,
                "the body took too long to arrive",
            )
        })? {
            Ok(body) => {
                // A chunked body has room for the largest, which it must not keep while its request waits.
                let body = body.to_bytes();
                self.room = self
                    .room
                    .take()
                    .and_then(|mut room| room.split(body.len() >> 10));
                Ok(body)
            }
            Err(error) if error.is::<LengthLimitError>() => Err(too_large()),
            Err(error) => Err(Error::invalid(format!("cannot read the body: {error}")).into()),
        }
    }

    /// The body as one value. An empty one is null.
    pub async fn value(&mut self) -> Result<Json, Problem> {
        let limits = *self.engine().limits();
        let text = text::decode(&self.bytes("value_bytes", limits.value_bytes).await?)?;
        Ok(if text.trim().is_empty() {
            Json::null()
        } else {
            limits.parse_value(&text)?
        })
    }

    /// Refuses any option in a body that has not been read. To ignore one, such as `dry_run`, could do harm.
    pub async fn no_options(&mut self) -> Result<(), Problem> {
        self.options::<NoParams>().await.map(drop)
    }

    /// The body as options, which may hold a value. An empty one has none.
    pub async fn options<T: DeserializeOwned>(&mut self) -> Result<T, Problem> {
        let most = self.engine().limits().value_bytes + (1 << 20);
        let text = text::decode(&self.bytes("value_bytes", most).await?)?;
        Ok(
            json::decode(if text.trim().is_empty() { "{}" } else { &text })
                .map_err(|error| error.about("the body"))?,
        )
    }
}
