//! Decodes a gzip body as it arrives.

use std::io::{self, Write};
use std::mem;

use flate2::write::MultiGzDecoder;

use super::stream::Chunks;
use crate::{Failure, Result};

/// The most input to decode at once. It can grow a thousandfold.
const PIECE_BYTES: usize = 4096;

/// This pushes its input into the decoder. A decoder that pulls would wait for more input while it
/// still holds output.
pub struct Gunzip {
    source: Chunks,
    /// The chunk that is being decoded, and how much of it has been.
    input: Vec<u8>,
    position: usize,
    decoder: MultiGzDecoder<Vec<u8>>,
}

impl Gunzip {
    pub fn new(source: Chunks) -> Self {
        Self {
            source,
            input: Vec::new(),
            position: 0,
            decoder: MultiGzDecoder::new(Vec::new()),
        }
    }

    fn next_chunk(&mut self) -> Result<Option<Vec<u8>>> {
        while self.position == self.input.len() {
            let Some(chunk) = self.source.next().transpose()? else {
                // No input at all is an empty body.
                if !self.input.is_empty() {
                    self.decoder.try_finish().map_err(not_gzip)?;
                }
                return Ok(None);
            };
            if !chunk.is_empty() {
                self.input = chunk;
                self.position = 0;
            }
        }
        let end = self.input.len().min(self.position + PIECE_BYTES);
        let piece = &self.input[self.position..end];
        self.position = end;
        self.decoder.write_all(piece).map_err(not_gzip)?;
        self.decoder.flush().map_err(not_gzip)?;
        Ok(Some(mem::take(self.decoder.get_mut())))
    }
}

impl Iterator for Gunzip {
    type Item = Result<Vec<u8>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_chunk().transpose()
    }
}

fn not_gzip(error: io::Error) -> Failure {
    Failure::new("http", format!("the body is not valid gzip: {error}"))
}

#[cfg(test)]
mod tests {
    use flate2::Compression;
    use flate2::write::GzEncoder;

    use super::*;

    fn decode(bytes: &[u8], chunk_bytes: usize) -> Result<Vec<u8>> {
        let chunks: Vec<_> = bytes.chunks(chunk_bytes).map(Vec::from).map(Ok).collect();
        let decoded: Result<Vec<_>> = Gunzip::new(Box::new(chunks.into_iter())).collect();
        Ok(decoded?.concat())
    }

    #[test]
    fn members_may_be_split_anywhere_but_must_be_whole() {
        let text = "pay ".repeat(20_000).into_bytes();
        let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
        encoder.write_all(&text).unwrap();
        let member = encoder.finish().unwrap();
        let twice = member.repeat(2);
        for chunk_bytes in [1, 7, twice.len()] {
            assert!(decode(&twice, chunk_bytes).unwrap() == text.repeat(2));
        }
        for length in 0..twice.len() {
            let is_whole = length % member.len() == 0;
            assert_eq!(decode(&twice[..length], 50).is_ok(), is_whole, "{length}");
        }
    }
}
