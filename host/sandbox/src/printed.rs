//! What a guest writes to stdout and stderr.

use std::sync::Arc;

use parking_lot::Mutex;

/// At most this much output is kept for one turn or attempt.
const MAX_BYTES: usize = 256 << 10;

#[derive(Clone, Default)]
pub struct Printed(Arc<Mutex<Buffer>>);

#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    /// How much of this turn's or attempt's output has been taken already.
    taken: usize,
}

impl Printed {
    pub fn write(&self, bytes: &[u8]) {
        let mut buffer = self.0.lock();
        let free_bytes = MAX_BYTES - buffer.taken - buffer.bytes.len();
        let kept = &bytes[..bytes.len().min(free_bytes)];
        buffer.bytes.extend_from_slice(kept);
    }

    /// Takes the rest of the output. What is written after this belongs to another turn.
    pub fn take(&self) -> String {
        let mut buffer = std::mem::take(&mut *self.0.lock());
        buffer.take(buffer.bytes.len())
    }

    /// Takes the output of a step that is still running. The beginning of a line stays for the next
    /// call, unless there is nothing else. The beginning of a character always stays.
    pub fn take_so_far(&self) -> String {
        let mut buffer = self.0.lock();
        let length = if buffer.is_full() {
            buffer.bytes.len()
        } else if let Some(newline) = buffer.bytes.iter().rposition(|&byte| byte == b'\n') {
            newline + 1
        } else {
            let last_chunk = buffer.bytes.utf8_chunks().last();
            buffer.bytes.len() - last_chunk.map_or(0, |chunk| chunk.invalid().len())
        };
        buffer.take(length)
    }
}

impl Buffer {
    fn is_full(&self) -> bool {
        self.taken + self.bytes.len() == MAX_BYTES
    }

    fn take(&mut self, length: usize) -> String {
        let mut text = String::from_utf8_lossy(&self.bytes[..length]).into_owned();
        if length > 0 && self.is_full() {
            text += "\n[the rest is left out]\n";
        }
        self.bytes = self.bytes.split_off(length);
        self.taken += length;
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_running_steps_output_is_taken_in_whole_lines_and_characters() {
        let printed = Printed::default();
        let (first, second) = "é".as_bytes().split_at(1);
        printed.write(b"one\ncaf");
        printed.write(first);
        assert_eq!(printed.take_so_far(), "one\n");
        assert_eq!(printed.take_so_far(), "caf");
        printed.write(second);
        assert_eq!(printed.take(), "é");
    }

    #[test]
    fn the_limit_is_for_the_whole_attempt() {
        let printed = Printed::default();
        printed.write(&vec![b'\n'; MAX_BYTES - 2]);
        assert_eq!(printed.take_so_far().len(), MAX_BYTES - 2);
        printed.write(b"abc");
        assert_eq!(printed.take_so_far(), "ab\n[the rest is left out]\n");
        printed.write(b"d");
        assert_eq!(printed.take(), "");
        printed.write(b"next turn");
        assert_eq!(printed.take(), "next turn");
    }
}
