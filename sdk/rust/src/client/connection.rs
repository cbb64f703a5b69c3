//! Requests to the HTTP API, and their retries.

use std::future::ready;
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant, SystemTime};

use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderValue, RETRY_AFTER};
use reqwest::{Method, Url};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::{Config, Error};
use crate::http::native::{NEEDS_TLS, lacks_tls};
use crate::json::decode;
use crate::{Failure, Json};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
/// A stream is opened again after this time, so a server that never replies cannot hold it for ever.
const STREAM_TIMEOUT: Duration = Duration::from_secs(300);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const MAX_PAUSE: Duration = Duration::from_secs(5);

pub type Query = Vec<(&'static str, String)>;

pub struct Request {
    method: Method,
    /// The segments after `/v1`.
    path: Vec<String>,
    query: Query,
    body: Option<Json>,
}

impl Request {
    pub fn new<'a>(method: Method, path: impl IntoIterator<Item = &'a str>) -> Self {
        Self {
            method,
            path: path.into_iter().map(String::from).collect(),
            query: Query::new(),
            body: None,
        }
    }

    pub fn query(self, query: Query) -> Self {
        Self { query, ..self }
    }

    pub fn body(self, body: Json) -> Self {
        Self {
            body: Some(body),
            ..self
        }
    }
}

pub struct Reply {
    pub status: u16,
    text: String,
    retry_after: Duration,
}

impl Reply {
    async fn read(response: reqwest::Response) -> reqwest::Result<Self> {
        let seconds = response
            .headers()
            .get(RETRY_AFTER)
            .and_then(|value| value.to_str().ok()?.parse().ok());
        Ok(Self {
            status: response.status().as_u16(),
            retry_after: Duration::from_secs(seconds.unwrap_or(0)),
            text: response.text().await?,
        })
    }

    pub fn decode<T: DeserializeOwned>(&self, what: &str) -> Result<T, Error> {
        decode(&self.text, what).map_err(Error::invalid)
    }

    fn refusal(&self) -> Error {
        #[derive(Deserialize)]
        struct Problem {
            detail: String,
            failure: Option<Failure>,
        }
        let status = self.status;
        match serde_json::from_str(&self.text) {
            Ok(Problem {
                failure: Some(failure),
                ..
            }) => Error::Failed(failure),
            Ok(Problem { detail, .. }) => Error::Problem { status, detail },
            // It comes from a proxy, or from another server.
            Err(_) => Error::Problem {
                status,
                detail: format!("the server answered {status} {:.200}", self.text),
            },
        }
    }
}

pub struct Connection {
    http: reqwest::Client,
    server: Url,
    config: Config,
}

impl Connection {
    pub fn new(config: Config) -> Result<Self, Error> {
        let server = Url::parse(&config.server)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"));
        let server = server.ok_or_else(|| {
            Error::Invalid(format!(
                "`{}` is not a server's URL, such as http://127.0.0.1:7420",
                config.server
            ))
        })?;
        let mut headers = HeaderMap::new();
        if let Some(token) = &config.token {
            let mut bearer = HeaderValue::try_from(format!("Bearer {token}")).map_err(|_| {
                Error::Invalid("the token has a line break or another control character".into())
            })?;
            bearer.set_sensitive(true);
            headers.insert(AUTHORIZATION, bearer);
        }
        let http = reqwest::Client::builder().default_headers(headers).build();
        Ok(Self {
            http: http.map_err(|error| Error::invalid(error.into()))?,
            server,
            config,
        })
    }

    /// Repeats the request, under one idempotency key, while the daemon is busy or absent.
    pub async fn send(&self, request: Request) -> Result<Reply, Error> {
        self.repeat(request, REQUEST_TIMEOUT, Reply::read).await
    }

    /// The same, for a reply whose body is read as it comes.
    pub async fn open(&self, request: Request) -> Result<reqwest::Response, Error> {
        self.repeat(request, STREAM_TIMEOUT, |response| ready(Ok(response)))
            .await
    }

    async fn repeat<T, F: Future<Output = reqwest::Result<T>>>(
        &self,
        request: Request,
        timeout: Duration,
        read: impl Fn(reqwest::Response) -> F,
    ) -> Result<T, Error> {
        let url = self.url(&request)?;
        let key = format!("{:016x}{:016x}", random(), random());
        let mut first_failure = None;
        let mut pause = FIRST_PAUSE;
        loop {
            let exchange = async {
                let response = self
                    .begin(&request, url.clone(), &key)
                    .timeout(timeout)
                    .send()
                    .await?;
                if response.status().is_success() {
                    return read(response).await.map(Ok);
                }
                Reply::read(response).await.map(Err)
            };
            let (error, retry_after) = match exchange.await {
                Ok(Ok(success)) => return Ok(success),
                Ok(Err(reply)) => (reply.refusal(), reply.retry_after),
                Err(error) => (self.no_answer(error), Duration::ZERO),
            };
            let failing_for = first_failure.get_or_insert_with(Instant::now).elapsed();
            let remaining = self.config.retry_for.saturating_sub(failing_for);
            if remaining.is_zero()
                || !matches!(
                    error,
                    Error::Problem {
                        status: 429 | 502..=504,
                        ..
                    }
                )
            {
                return Err(error);
            }
            let jittered = pause * (50 + (random() % 50) as u32) / 100;
            tokio::time::sleep(jittered.max(retry_after).min(remaining)).await;
            pause = MAX_PAUSE.min(pause * 2);
        }
    }

    fn url(&self, request: &Request) -> Result<Url, Error> {
        // A URL folds these away, and the request would go to another route.
        if let Some(name) = request
            .path
            .iter()
            .find(|name| matches!(name.as_str(), "" | "." | ".."))
        {
            return Err(Error::Invalid(format!(
                "`{name}` cannot be an id or a name"
            )));
        }
        let mut url = self.server.clone();
        url.path_segments_mut()
            .expect("an HTTP URL has a path")
            .pop_if_empty()
            .push("v1")
            .extend(&request.path);
        url.query_pairs_mut()
            .append_pair("namespace", &self.config.namespace)
            .extend_pairs(&request.query);
        Ok(url)
    }

    fn begin(&self, request: &Request, url: Url, key: &str) -> reqwest::RequestBuilder {
        let mut outgoing = self.http.request(request.method.clone(), url);
        if let Some(body) = &request.body {
            outgoing = outgoing
                .header(CONTENT_TYPE, "application/json")
                .header("idempotency-key", key);
            outgoing = outgoing.body(body.text().to_owned());
        }
        outgoing
    }

    fn no_answer(&self, error: reqwest::Error) -> Error {
        let cause = Failure::from(error.without_url());
        if lacks_tls(cause.message()) {
            return Error::Invalid(NEEDS_TLS.into());
        }
        let server = &self.config.server;
        let detail = format!(
            "no answer from {server} ({}); is `reprise serve` running there?",
            cause.message()
        );
        Error::Problem {
            status: 503,
            detail,
        }
    }
}

/// The operating system seeds each thread's `RandomState`. The time and the process set forked
/// copies apart.
fn random() -> u64 {
    RandomState::new().hash_one((SystemTime::now(), std::process::id()))
}
