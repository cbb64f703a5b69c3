//! The proxy through which the operator sends the requests of steps.

use std::fmt;
use std::sync::Arc;

use http::{Method, StatusCode};
use percent_encoding::percent_decode_str;
use reprise_core::{Error, Result};
use url::{Position, Url};
use wasmtime_wasi_http::Error as WasiError;

use crate::HostPattern;

/// HTTP goes to the proxy in absolute form, and HTTPS through a `CONNECT` tunnel.
#[derive(Clone)]
pub struct HttpProxy {
    /// This has no credentials, so that no error or log can quote them.
    url: Url,
    credentials: Option<Credentials>,
    /// The hosts that are reached directly.
    exceptions: Vec<HostPattern>,
}

#[derive(Clone)]
struct Credentials {
    user: String,
    password: String,
}

impl HttpProxy {
    /// Reads `[http[s]://][USER:PASSWORD@]HOST[:PORT]`. An error does not quote the text.
    pub fn new(text: &str, exceptions: Vec<HostPattern>) -> Result<Self> {
        let parsed = if text.contains("://") {
            Url::parse(text)
        } else {
            Url::parse(&format!("http://{text}"))
        };
        let parsed = parsed.map_err(|_| invalid())?;
        let has_path = &parsed[Position::BeforePath..] != "/";
        if !matches!(parsed.scheme(), "http" | "https") || has_path {
            return Err(invalid());
        }
        let origin = parsed.origin().ascii_serialization();
        // reqwest would go around a proxy whose address this stricter parser refuses.
        origin.parse::<http::Uri>().map_err(|_| invalid())?;

        let mut credentials = None;
        if !parsed.username().is_empty() || parsed.password().is_some() {
            credentials = Some(Credentials {
                user: decode(parsed.username())?,
                password: decode(parsed.password().unwrap_or_default())?,
            });
        }
        Ok(Self {
            url: Url::parse(&origin).map_err(|_| invalid())?,
            credentials,
            exceptions,
        })
    }

    pub(super) fn handles(&self, url: &Url) -> bool {
        !self.exceptions.iter().any(|pattern| pattern.allows(url))
    }

    /// Refuses the methods that address the proxy itself. Its reply to a `TRACE` would quote the
    /// credentials.
    pub(super) fn check_request(&self, method: &Method, url: &Url) -> Result<(), WasiError> {
        let is_for_the_proxy = ["TRACE", "CONNECT"]
            .iter()
            .any(|name| method.as_str().eq_ignore_ascii_case(name));
        if is_for_the_proxy && url.scheme() == "http" {
            return Err(WasiError::InternalError(Some(format!(
                "a step may not send {method} through the daemon's `http_proxy`; use HTTPS, or \
                 list the host in `no_proxy`"
            ))));
        }
        Ok(())
    }

    /// Keeps the proxy's refusal from the guest, which cannot fix it. The page may also quote the
    /// credentials.
    pub(super) fn check_response(&self, response: &reqwest::Response) -> Result<(), WasiError> {
        if response.status() == StatusCode::PROXY_AUTHENTICATION_REQUIRED {
            let text = "proxy authorization required; check the user and password in the \
                        daemon's `http_proxy`";
            return Err(WasiError::InternalError(Some(text.into())));
        }
        Ok(())
    }

    pub(super) fn into_reqwest(self: Arc<Self>) -> reqwest::Proxy {
        let credentials = self.credentials.clone();
        let proxy = reqwest::Proxy::custom(move |url| self.handles(url).then(|| self.url.clone()));
        match credentials {
            Some(Credentials { user, password }) => proxy.basic_auth(&user, &password),
            None => proxy,
        }
    }
}

impl fmt::Debug for HttpProxy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("HttpProxy")
            .field("url", &self.url.as_str())
            .field("exceptions", &self.exceptions)
            .finish_non_exhaustive()
    }
}

fn decode(text: &str) -> Result<String> {
    let decoded = percent_decode_str(text).decode_utf8();
    Ok(decoded.map_err(|_| invalid())?.into_owned())
}

fn invalid() -> Error {
    Error::invalid(
        "`http_proxy` is not the address of an HTTP proxy; write it like \
         http://USER:PASSWORD@proxy.example.com:3128, and percent-encode the user and password",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_decoded_and_never_shown() {
        let proxy = HttpProxy::new("ada:hunter2%40%2F@proxy.test:3128", Vec::new()).unwrap();
        assert_eq!(proxy.url.as_str(), "http://proxy.test:3128/");
        assert!(!format!("{proxy:?}").contains("hunter2"));
        assert_eq!(proxy.credentials.unwrap().password, "hunter2@/");

        for text in [
            "socks5://ada:hunter2@proxy.test",
            "http://ada:hunter2@proxy.test/path",
            "http://ada:12/hunter2@proxy.test",
            "http://ada:hunter2@proxy.test:99999",
            "http://ada:hunter2%FF@proxy.test",
            "http://ada:hunter2@pro{xy.test",
            "",
        ] {
            let error = HttpProxy::new(text, Vec::new()).unwrap_err();
            assert!(!error.to_string().contains("hunter2"), "{text}");
        }
    }
}
