//! A blocking HTTP client for steps. In WebAssembly, the operator must grant each host.
//!
//! A component that never calls it holds none of its code, and does not import `wasi:http`.

mod gzip;
#[cfg(feature = "http")]
mod interop;
#[cfg(all(feature = "native", not(target_family = "wasm")))]
pub(crate) mod native;
mod stream;
#[cfg_attr(not(target_family = "wasm"), allow(dead_code))]
mod transport;
mod url;

use serde::Serialize;
use serde::de::DeserializeOwned;

#[cfg(feature = "http")]
pub use self::interop::send;
#[cfg(all(feature = "native", not(target_family = "wasm")))]
use self::native::exchange;
pub use self::stream::StreamingResponse;
#[cfg(target_family = "wasm")]
use self::transport::exchange;
use self::url::Url;
use crate::json::decode;
use crate::{Failure, Json, Result};

const MAX_REDIRECTS: usize = 10;
const QUOTED_BYTES: usize = 500;

/// A request to [`send`](Self::send).
#[derive(Clone, Debug)]
#[must_use = "a request does nothing until it is sent"]
pub struct Request {
    method: String,
    url: String,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
}

/// A whole response.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Response {
    /// The status code.
    pub status: u16,
    /// Names and values, in the order received.
    pub headers: Vec<(String, String)>,
    /// The body's bytes.
    pub body: Vec<u8>,
}

/// A GET request.
pub fn get(url: impl Into<String>) -> Request {
    request("GET", url)
}

/// A POST request.
pub fn post(url: impl Into<String>) -> Request {
    request("POST", url)
}

/// A request with any method.
pub fn request(method: &str, url: impl Into<String>) -> Request {
    Request {
        method: method.to_ascii_uppercase(),
        url: url.into(),
        headers: Vec::new(),
        body: Vec::new(),
    }
}

impl Request {
    /// Sets a header, in place of any other of that name.
    pub fn header(mut self, name: &str, value: impl Into<String>) -> Self {
        remove_headers(&mut self.headers, &[name]);
        self.headers.push((name.to_owned(), value.into()));
        self
    }

    /// Authorizes the request with a bearer token.
    pub fn bearer(self, token: &str) -> Self {
        self.header("authorization", format!("Bearer {token}"))
    }

    /// Sets the body.
    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self {
            body: body.into(),
            ..self
        }
    }

    /// Sets the body to a value's JSON.
    pub fn json(self, value: &(impl Serialize + ?Sized)) -> Self {
        self.header("content-type", "application/json")
            .body(Json::new(value).into_text())
    }

    /// Sends the request and follows redirects. The step's `timeout` bounds the wait.
    ///
    /// A status of 400 or more is a failure of kind `http`, with the status as its details. It is
    /// final, unless the status is 408, 429, or 500 or more. Then the step's next attempt waits for
    /// as long as the response's `Retry-After` says.
    #[track_caller]
    pub fn send(self) -> Result<Response> {
        self.stream()?.read()
    }

    /// Like [`send`](Self::send), but any status is a response.
    pub fn send_unchecked(self) -> Result<Response> {
        self.stream_unchecked()?.read()
    }

    /// Like [`send`](Self::send), but returns as soon as the headers have arrived.
    #[track_caller]
    pub fn stream(self) -> Result<StreamingResponse> {
        let response = self.stream_unchecked()?;
        let status = response.status;
        if status < 400 {
            return Ok(response);
        }
        let retry_after = response.header("retry-after").map(str::to_owned);
        // The status matters more than a broken body.
        let bytes = response.chunks().map_while(Result::ok).flatten();
        let start: Vec<u8> = bytes.take(QUOTED_BYTES).collect();
        let excerpt = String::from_utf8_lossy(&start);
        let message = format!("the server answered {status} {}", excerpt.trim());
        let failure = Failure::new("http", message.trim_end()).with_details(&status);
        if !matches!(status, 408 | 429 | 500..) {
            return Err(failure.no_retry());
        }
        match retry_after {
            Some(header) => Err(failure.retry_after(header)),
            None => Err(failure),
        }
    }

    /// Like [`stream`](Self::stream), but any status is a response.
    pub fn stream_unchecked(self) -> Result<StreamingResponse> {
        // A caller that names an encoding decodes it too, and a range of a compressed body could
        // not be decoded.
        let has = |name| find_header(&self.headers, name).is_some();
        if has("accept-encoding") || has("range") || self.method == "HEAD" {
            return self.follow(exchange);
        }
        let response = self.header("accept-encoding", "gzip").follow(exchange)?;
        Ok(response.decode_gzip())
    }

    fn follow(
        mut self,
        mut exchange: impl FnMut(&Self, &Url) -> Result<StreamingResponse>,
    ) -> Result<StreamingResponse> {
        let mut url = Url::parse(&self.url)?;
        for _ in 0..=MAX_REDIRECTS {
            let response = exchange(&self, &url)?;
            let (301..=303 | 307 | 308, Some(location)) =
                (response.status, response.header("location"))
            else {
                return Ok(response);
            };
            let next = url.join(location)?;
            if !next.same_origin(&url) {
                remove_headers(
                    &mut self.headers,
                    &["authorization", "cookie", "proxy-authorization"],
                );
            }
            if matches!(
                (response.status, &*self.method),
                (301 | 302, "POST") | (303, _)
            ) && self.method != "HEAD"
            {
                remove_headers(
                    &mut self.headers,
                    &["content-type", "content-encoding", "content-length"],
                );
                self.method = "GET".into();
                self.body = Vec::new();
            }
            url = next;
        }
        Err(Failure::new(
            "http",
            format!(
                "{} redirected more than {MAX_REDIRECTS} times",
                url.authority
            ),
        )
        .no_retry())
    }
}

fn find_header<'a>(headers: &'a [(String, String)], name: &str) -> Option<&'a str> {
    headers
        .iter()
        .find(|(other, _)| other.eq_ignore_ascii_case(name))
        .map(|(_, value)| value.as_str())
}

fn remove_headers(headers: &mut Vec<(String, String)>, names: &[&str]) {
    headers.retain(|(name, _)| {
        !names
            .iter()
            .any(|unwanted| name.eq_ignore_ascii_case(unwanted))
    });
}

#[cfg(not(any(feature = "native", target_family = "wasm")))]
fn exchange(_: &Request, _: &Url) -> Result<StreamingResponse> {
    let remedy = r#"add `features = ["native", "tls"]` to the dependency `reprise` in Cargo.toml"#;
    Err(Failure::invalid(format!(
        "`reprise::http` needs a client in a native step; {remedy}"
    )))
}

impl Response {
    /// The first header of this name.
    pub fn header(&self, name: &str) -> Option<&str> {
        find_header(&self.headers, name)
    }

    /// The body, which must be UTF-8.
    pub fn text(&self) -> Result<&str> {
        Ok(str::from_utf8(&self.body)?)
    }

    /// The body, read as JSON.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        decode(self.text()?, "the response")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn redirect(status: u16, location: &str) -> StreamingResponse {
        StreamingResponse {
            status,
            headers: vec![("Location".into(), location.into())],
            body: Box::new(std::iter::empty()),
        }
    }

    #[test]
    fn a_redirect_keeps_only_what_the_next_server_should_get() {
        let mut replies = [
            redirect(307, "b"),
            redirect(308, "//two/c"),
            redirect(303, "/d"),
            redirect(201, "/e"),
        ]
        .into_iter()
        .map(Ok);
        let mut seen = Vec::new();
        let response = post("http://one/x/a")
            .bearer("secret")
            .json(&1)
            .follow(|request, url| {
                let names: Vec<_> = request
                    .headers
                    .iter()
                    .map(|(name, _)| name.as_str())
                    .collect();
                seen.push(format!(
                    "{} {}{} {names:?} {:?}",
                    request.method, url.authority, url.target, request.body
                ));
                replies.next().unwrap()
            });
        assert_eq!(response.unwrap().status, 201);
        let expected = [
            r#"POST one/x/a ["authorization", "content-type"] [49]"#,
            r#"POST one/x/b ["authorization", "content-type"] [49]"#,
            r#"POST two/c ["content-type"] [49]"#,
            "GET two/d [] []",
        ];
        assert_eq!(seen, expected);
    }

    #[test]
    fn a_redirect_loop_is_a_final_failure() {
        let failure = get("http://one/")
            .follow(|_, _| Ok(redirect(302, "/")))
            .unwrap_err();
        assert_eq!(
            (failure.message(), failure.is_retryable()),
            ("one redirected more than 10 times", false)
        );
    }
}
