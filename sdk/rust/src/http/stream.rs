//! A response whose body is read as it arrives.

use std::{fmt, iter, mem};

use super::gzip::Gunzip;
use super::{Response, find_header, remove_headers};
use crate::Result;

/// The pieces of a body. Nothing reads on after an error or the end.
pub type Chunks = Box<dyn Iterator<Item = Result<Vec<u8>>> + Send>;

/// A response whose body is read once, as it arrives. Dropping it ends the connection.
pub struct StreamingResponse {
    /// The status code.
    pub status: u16,
    /// Names and values, in the order received.
    pub headers: Vec<(String, String)>,
    pub(super) body: Chunks,
}

impl StreamingResponse {
    /// The first header of this name.
    pub fn header(&self, name: &str) -> Option<&str> {
        find_header(&self.headers, name)
    }

    /// The body's bytes, in pieces of any size. An error is the last item.
    pub fn chunks(self) -> impl Iterator<Item = Result<Vec<u8>>> + Send {
        let mut body = Some(self.body);
        iter::from_fn(move || {
            let is_empty = |chunk: &Result<Vec<u8>>| chunk.as_ref().is_ok_and(Vec::is_empty);
            let next = body.as_mut()?.find(|chunk| !is_empty(chunk));
            if !matches!(next, Some(Ok(_))) {
                body = None;
            }
            next
        })
    }

    /// The body's lines, which must be UTF-8. A line ends with LF, CRLF or CR, as in server-sent
    /// events.
    pub fn lines(self) -> impl Iterator<Item = Result<String>> + Send {
        let mut lines = Lines {
            chunks: self.chunks(),
            unread: Vec::new().into_iter(),
            follows_cr: false,
        };
        iter::from_fn(move || lines.next_line().transpose())
    }

    /// Waits for the whole body.
    pub fn read(mut self) -> Result<Response> {
        let mut response = Response {
            status: self.status,
            headers: mem::take(&mut self.headers),
            body: Vec::new(),
        };
        for chunk in self.chunks() {
            response.body.extend(chunk?);
        }
        Ok(response)
    }

    /// Makes a compressed response look as if it had been sent plain.
    pub(super) fn decode_gzip(mut self) -> Self {
        let encoding = self.header("content-encoding").unwrap_or_default();
        if encoding.eq_ignore_ascii_case("gzip") || encoding.eq_ignore_ascii_case("x-gzip") {
            remove_headers(&mut self.headers, &["content-encoding", "content-length"]);
            self.body = Box::new(Gunzip::new(self.body));
        }
        self
    }
}

impl fmt::Debug for StreamingResponse {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("StreamingResponse")
            .field("status", &self.status)
            .field("headers", &self.headers)
            .finish_non_exhaustive()
    }
}

struct Lines<Source> {
    chunks: Source,
    /// The rest of the latest chunk.
    unread: std::vec::IntoIter<u8>,
    /// A line ends at once at a CR, because the next byte may be long in coming.
    follows_cr: bool,
}

impl<Source: Iterator<Item = Result<Vec<u8>>>> Lines<Source> {
    fn next_line(&mut self) -> Result<Option<String>> {
        let mut line = Vec::new();
        loop {
            for byte in self.unread.by_ref() {
                let follows_cr = mem::replace(&mut self.follows_cr, byte == b'\r');
                match byte {
                    b'\n' if follows_cr => {}
                    b'\n' | b'\r' => return Ok(Some(String::from_utf8(line)?)),
                    _ => line.push(byte),
                }
            }
            match self.chunks.next() {
                Some(chunk) => self.unread = chunk?.into_iter(),
                None if line.is_empty() => return Ok(None),
                None => return Ok(Some(String::from_utf8(line)?)),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Failure;

    fn lines(chunks: Vec<Result<Vec<u8>>>) -> Vec<Option<String>> {
        let response = StreamingResponse {
            status: 200,
            headers: Vec::new(),
            body: Box::new(chunks.into_iter()),
        };
        response.lines().map(Result::ok).collect()
    }

    #[test]
    fn lines_do_not_depend_on_where_chunks_end() {
        let text = "é\r\n\r\nb\rc\n\nd".as_bytes();
        for size in 1..=text.len() {
            let chunks = text.chunks(size).map(Vec::from).map(Ok).collect();
            let expected = ["é", "", "b", "c", "", "d"].map(|line| Some(line.to_owned()));
            assert_eq!(lines(chunks), expected);
        }
    }

    #[test]
    fn a_line_that_an_error_cuts_off_is_not_given() {
        let reset = Failure::new("http", "reset");
        let chunks = vec![Ok("a\nb".into()), Err(reset), Ok("c\n".into())];
        assert_eq!(lines(chunks), [Some("a".into()), None]);
    }
}
