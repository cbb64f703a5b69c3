//! The channels of a run, which hold messages until a thread receives them.

use std::collections::BTreeMap;

use super::{Change, Run};
use crate::event::Event;
use crate::{Json, Limits, Name, Result, Seq};

impl Run {
    /// Returns a channel's unread messages, oldest first.
    pub fn messages(&self, channel: &str) -> impl Iterator<Item = &Json> {
        self.channels
            .get(channel)
            .into_iter()
            .flat_map(BTreeMap::values)
    }

    pub fn channel_length(&self, channel: &str) -> usize {
        self.channels.get(channel).map_or(0, BTreeMap::len)
    }

    pub(super) fn add_message(&mut self, channel: &Name, seq: Seq, message: Json) {
        let messages = self.channels.entry(channel.clone()).or_default();
        messages.insert(seq, message);
        for (&id, thread) in &self.threads {
            if thread.receives.contains_key(channel) {
                self.maybe_ready.push_back(id);
            }
        }
    }

    /// Removes a channel's oldest message, and returns it with its key.
    pub(super) fn take_message(&mut self, channel: &Name) -> Option<(Seq, Json)> {
        let messages = self.channels.get_mut(channel)?;
        let oldest = messages.pop_first();
        if messages.is_empty() {
            self.channels.remove(channel);
        }
        oldest
    }
}

impl Change<'_> {
    /// Accepts a message from a client or another run.
    pub fn send(&mut self, channel: Name, message: Json, limits: &Limits) -> Result<()> {
        self.require_open("send a message")?;
        let length = self.channel_length(&channel);
        limits.check_backlog(format_args!("channel `{channel}` is"), length)?;
        self.emit(Event::Message {
            channel,
            message,
            own: false,
        });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::ErrorKind;
    use crate::guest::{Request, Response};
    use crate::run::test_run::TestRun;
    use crate::run::test_run::request::{cancel, receive};

    #[test]
    fn messages_that_are_put_back_keep_their_order() {
        let mut test = TestRun::new("plain");
        for message in 1..=3 {
            test.send(message).unwrap();
        }
        test.turn([receive(), receive()]);
        test.turn([]);
        let length = Request::ChannelLength {
            channel: "in".into(),
        };
        let responses = test.turn([length.clone(), cancel(0), cancel(1), cancel(1), length]);
        assert_eq!(responses[1], Response::Length(1));
        assert_eq!(responses[5], Response::Length(3));
        assert_eq!(test.unread(), ["1", "2", "3"]);
    }

    #[test]
    fn a_full_channel_refuses_a_message() {
        let mut test = TestRun::new("plain");
        test.limits.backlog = 1;
        test.send(1).unwrap();
        assert_eq!(test.send(2).unwrap_err().kind, ErrorKind::Overloaded);
        assert_eq!(test.unread(), ["1"]);
    }
}
