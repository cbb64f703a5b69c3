//! Checks a step's HTTP requests against its grants, and sends those that are allowed.

use std::time::Duration;

use http::uri::Authority;
use http_body_util::BodyExt;
use url::Url;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpCtx, WasiHttpHooks};

use super::http_client::{HttpClient, RecentErrors, drain_body_if_dropped};
use crate::HostPattern;

/// This limits what the host buffers for each body, which is not part of the guest's own memory.
const BODY_CHUNK_BYTES: usize = 64 << 10;

/// Without this, a silent server would hold a step that has no timeout, and its slot, forever.
const DEFAULT_SILENCE_TIMEOUT: Duration = Duration::from_secs(600);

/// A future that wasmtime polls while a body is being transferred.
type Connection = Box<dyn Future<Output = Result<(), Error>> + Send>;

/// One instance's state for outgoing HTTP. By default it allows no host.
#[derive(Default)]
pub struct Outbound {
    pub context: WasiHttpCtx,
    pub filter: HostFilter,
}

#[derive(Default)]
pub struct HostFilter {
    client: HttpClient,
    allowed: Vec<HostPattern>,
    /// The `HOST:PORT` of the request that was just denied.
    pub denied: Option<String>,
    pub errors: RecentErrors,
    pub step_has_timeout: bool,
}

impl Outbound {
    pub fn new(client: HttpClient, allowed: Vec<HostPattern>) -> Self {
        Self {
            context: WasiHttpCtx::new(),
            filter: HostFilter {
                client,
                allowed,
                denied: None,
                errors: RecentErrors::default(),
                step_has_timeout: false,
            },
        }
    }
}

impl HostFilter {
    /// Returns the URL if its host is allowed. The request must go to exactly the URL that was
    /// checked, so that two parsers cannot disagree about its host.
    fn check_url(&mut self, uri: &http::Uri) -> Result<Url, Error> {
        let url = Url::parse(&uri.to_string()).map_err(|_| Error::HttpRequestUriInvalid)?;
        if self.allowed.iter().any(|pattern| pattern.allows(&url)) {
            return Ok(url);
        }
        self.denied = url
            .host()
            .zip(url.port_or_known_default())
            .map(|(host, port)| format!("{host}:{port}"));
        Err(Error::HttpRequestDenied)
    }

    fn with_default_timeouts(&self, mut options: RequestOptions) -> RequestOptions {
        if !self.step_has_timeout {
            options
                .first_byte_timeout
                .get_or_insert(DEFAULT_SILENCE_TIMEOUT);
            options
                .between_bytes_timeout
                .get_or_insert(DEFAULT_SILENCE_TIMEOUT);
        }
        options
    }
}

impl WasiHttpHooks for HostFilter {
    fn p2_outgoing_body_chunk_size(&mut self) -> usize {
        BODY_CHUNK_BYTES
    }

    fn send_request(
        &mut self,
        request: http::Request<WasiBody>,
        options: Option<RequestOptions>,
        _: Connection,
    ) -> Box<dyn Future<Output = Result<(http::Response<WasiBody>, Connection), Error>> + Send>
    {
        let request = drain_body_if_dropped(request);
        let client = self.client.clone();
        let url = self.check_url(request.uri());
        let options = self.with_default_timeouts(options.unwrap_or_default());
        let errors = self.errors.clone();
        let authority = request.uri().authority().cloned();
        let record = move |error: Error| {
            errors.record(authority.as_ref().map_or("", Authority::as_str), &error);
            error
        };
        Box::new(async move {
            let url = url.map_err(&record)?;
            let response = client.send(url, request, options).await.map_err(&record)?;
            let response = response.map(|body| body.map_err(record).boxed_unsync());
            // The client drives its own connections, so wasmtime has nothing to poll.
            let connection: Connection = Box::new(async { Ok(()) });
            Ok((response, connection))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn silence_has_a_default_limit_only_if_neither_the_step_nor_the_request_has_one() {
        let own = Some(Duration::from_secs(3600));
        for (step_has_timeout, expected) in [(false, Some(DEFAULT_SILENCE_TIMEOUT)), (true, None)] {
            let filter = HostFilter {
                step_has_timeout,
                ..HostFilter::default()
            };
            let options = filter.with_default_timeouts(RequestOptions {
                first_byte_timeout: own,
                ..RequestOptions::default()
            });
            assert_eq!(options.first_byte_timeout, own);
            assert_eq!(options.between_bytes_timeout, expected);
        }
    }
}
