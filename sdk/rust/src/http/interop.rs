//! Lets the client take and give the types of the `http` crate.

use super::{Request, Response};
use crate::{Failure, Result};

/// Sends a request of the `http` crate, and follows redirects. Any status is a response.
///
/// ```no_run
/// # fn example() -> reprise::Result<()> {
/// let request = http::Request::put("https://api.example.com/pages/1").body("Hello")?;
/// let response = reprise::http::send(request)?;
/// assert_eq!(response.status(), http::StatusCode::CREATED);
/// # Ok(())
/// # }
/// ```
pub fn send<Body: Into<Vec<u8>>>(
    request: ::http::Request<Body>,
) -> Result<::http::Response<Vec<u8>>> {
    Request::try_from(request)?.send_unchecked()?.try_into()
}

/// Fails if a header's value is not UTF-8.
impl<Body: Into<Vec<u8>>> TryFrom<::http::Request<Body>> for Request {
    type Error = Failure;

    fn try_from(request: ::http::Request<Body>) -> Result<Self> {
        let (head, body) = request.into_parts();
        let mut headers = Vec::new();
        for (name, value) in &head.headers {
            let Ok(value) = str::from_utf8(value.as_bytes()) else {
                return Err(Failure::invalid(format!(
                    "the header `{name}` cannot be sent, because its value is not UTF-8"
                )));
            };
            headers.push((name.to_string(), value.to_owned()));
        }
        Ok(Self {
            method: head.method.to_string(),
            url: head.uri.to_string(),
            headers,
            body: body.into(),
        })
    }
}

/// Fails if the status or a header is not valid in HTTP.
impl TryFrom<Response> for ::http::Response<Vec<u8>> {
    type Error = Failure;

    fn try_from(response: Response) -> Result<Self> {
        let mut builder = ::http::Response::builder().status(response.status);
        for (name, value) in response.headers {
            builder = builder.header(name, value);
        }
        builder.body(response.body).map_err(|error| {
            Failure::new("http", format!("the response is not valid HTTP: {error}"))
        })
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Read, Write};
    use std::net::TcpListener;

    use super::*;

    const RESPONSE: &str = "HTTP/1.1 404 Not Found\r\nset-cookie: a\r\nset-cookie: b\r\n\
        content-length: 4\r\n\r\ngone";

    /// Responds to one request with a body of two bytes, and returns the request's text.
    fn serve_once(listener: &TcpListener) -> String {
        let mut connection = BufReader::new(listener.accept().unwrap().0);
        let mut request = String::new();
        while !request.ends_with("\r\n\r\n") {
            assert_ne!(connection.read_line(&mut request).unwrap(), 0);
        }
        connection
            .by_ref()
            .take(2)
            .read_to_string(&mut request)
            .unwrap();
        connection.get_mut().write_all(RESPONSE.as_bytes()).unwrap();
        request
    }

    #[test]
    fn a_request_and_its_response_keep_repeated_headers_and_any_status() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/pages?id=1", listener.local_addr().unwrap());
        let server = std::thread::spawn(move || serve_once(&listener));
        let request = ::http::Request::put(url)
            .header("tag", "x")
            .header("tag", "y")
            .body("hi")
            .unwrap();
        let response = send(request).unwrap();

        let received = server.join().unwrap();
        assert!(
            received.starts_with("PUT /pages?id=1 HTTP/1.1\r\n"),
            "{received}"
        );
        assert!(received.contains("tag: x\r\ntag: y\r\n"), "{received}");
        assert!(received.ends_with("\r\n\r\nhi"), "{received}");
        assert_eq!(response.status(), 404);
        let cookies: Vec<_> = response.headers().get_all("set-cookie").iter().collect();
        assert_eq!(cookies, ["a", "b"]);
        assert_eq!(response.body(), b"gone");
    }

    #[test]
    fn a_header_that_is_not_utf_8_is_refused_and_not_changed() {
        let request = ::http::Request::get("http://127.0.0.1/")
            .header("name", &b"caf\xe9"[..])
            .body("")
            .unwrap();
        let failure = Request::try_from(request).unwrap_err();
        assert!(failure.message().contains("`name`"), "{failure:?}");
    }
}
