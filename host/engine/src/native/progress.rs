//! What a running task has reported, until its run takes it.

use reprise_core::Json;

use crate::protocol::TaskProgress;

/// This is a little more than a run keeps of one attempt's log.
const MAX_LOG_BYTES: usize = 260 << 10;

#[derive(Default)]
pub(super) struct Progress {
    pub heartbeat: Option<Json>,
    is_heartbeat_new: bool,
    log: String,
    /// How much of its log the task's present worker has sent.
    received_bytes: usize,
}

impl Progress {
    pub fn set_heartbeat(&mut self, details: Json) {
        self.heartbeat = Some(details);
        self.is_heartbeat_new = true;
    }

    /// Adds the part of `text` that has not arrived before.
    pub fn add_log(&mut self, offset: usize, text: &str) {
        let repeated = self.received_bytes.saturating_sub(offset);
        let new = text.get(repeated..).unwrap_or_default();
        let room = MAX_LOG_BYTES - self.log.len();
        self.log += &new[..new.floor_char_boundary(room)];
        self.received_bytes = self.received_bytes.max(offset.saturating_add(text.len()));
    }

    /// The task's next worker counts its log from zero.
    pub fn forget_worker(&mut self) {
        self.received_bytes = 0;
    }

    pub fn is_new(&self) -> bool {
        self.is_heartbeat_new || !self.log.is_empty()
    }

    pub fn take_new(&mut self) -> TaskProgress {
        let mut new = TaskProgress {
            log: std::mem::take(&mut self.log),
            heartbeat: None,
        };
        if std::mem::take(&mut self.is_heartbeat_new) {
            new.heartbeat = self.heartbeat.clone();
        }
        new
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_piece_of_the_log_that_is_sent_again_is_kept_once() {
        let mut progress = Progress::default();
        progress.add_log(0, "one ");
        assert_eq!(progress.take_new().log, "one ");
        progress.add_log(0, "one two ");
        progress.add_log(0, "one ");
        progress.add_log(8, "three ");
        progress.forget_worker();
        progress.add_log(0, "again");
        assert_eq!(progress.take_new().log, "two three again");
        assert!(!progress.is_new());
    }

    #[test]
    fn a_log_that_nobody_takes_is_bounded() {
        let mut progress = Progress::default();
        for piece in 0..4 {
            progress.add_log(piece * 300_000, &"€".repeat(100_000));
        }
        assert!(progress.take_new().log.len() <= MAX_LOG_BYTES);
    }
}
