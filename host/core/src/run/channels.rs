//! The channels of a run, which hold messages until a thread receives them.

use std::collections::BTreeSet;

use super::{Change, Run, Unread};
use crate::event::{Event, Recorded};
use crate::hint::suggest;
use crate::{Digest, Error, Json, Limits, Name, Result, Seq};

impl Run {
    /// Returns a channel's unread messages, oldest first.
    pub fn messages(&self, channel: &str) -> impl Iterator<Item = &Json> {
        self.channels
            .get(channel)
            .into_iter()
            .flat_map(|unread| unread.values())
    }

    pub fn channel_length(&self, channel: &str) -> usize {
        self.channels.get(channel).map_or(0, |unread| unread.len())
    }

    /// Refuses a message from a sender with no token, if the channel would hold too many bytes.
    /// `backlog` alone would let such a sender fill the daemon's memory.
    pub fn check_inbound_room(
        &self,
        channel: &Name,
        message: &Json,
        limits: &Limits,
    ) -> Result<()> {
        let unread = self.channels.get(channel).map_or(0, Unread::bytes);
        if unread + message.as_str().len() <= limits.value_bytes {
            return Ok(());
        }
        Err(Error::overloaded(format!(
            "the unread messages of channel `{channel}` would be over the limit `value_bytes` of \
             {}; try again later",
            limits.value_bytes
        )))
    }

    /// Returns the versions of the threads that wait for a message on this channel.
    pub fn receiving_versions(&self, channel: &str) -> BTreeSet<&Digest> {
        self.threads
            .values()
            .filter(|thread| thread.receives.contains_key(channel))
            .map(|thread| &thread.version)
            .collect()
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

    /// Removes a message from its channel. If a thread has received the message, this stops the
    /// thread from putting it back.
    pub(super) fn remove_message(&mut self, channel: &Name, seq: Seq) {
        if let Some(messages) = self.channels.get_mut(channel) {
            messages.remove(seq);
            if messages.is_empty() {
                self.channels.remove(channel);
            }
        }
        for thread in self.threads.values_mut() {
            thread.received.retain(|_, received| received.seq != seq);
        }
    }

    /// Returns whether the message that this event added to the channel is unread.
    pub fn is_unread(&self, channel: &str, event: Seq) -> bool {
        self.channels
            .get(channel)
            .is_some_and(|messages| messages.contains_key(&event))
    }

    fn no_unread_message(&self, channel: &Name) -> Error {
        let received = self
            .threads
            .values()
            .flat_map(|thread| thread.received.values());
        let last_read = received
            .filter(|received| received.channel == *channel)
            .max_by_key(|received| received.seq);
        let remedy = if let Some(read) = last_read {
            format!(
                "the run has read {}, so to keep a reset from putting that back, drop it as \
                 event {}",
                read.message.excerpt(),
                read.seq
            )
        } else if self.channels.is_empty() {
            "to drop one that the run has read, give its event from the history".into()
        } else {
            suggest(channel, self.channels.keys().map(Name::as_str))
        };
        Error::conflict(format!(
            "run `{}` has no unread message on channel `{channel}`; {remedy}",
            self.key.id
        ))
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

    /// Drops the message that `event` added, or else the channel's first message. The message must
    /// be unread. This also works on a closed run, which the message may have failed.
    pub fn drop_unread_message(&mut self, channel: Name, event: Option<Seq>) -> Result<()> {
        let messages = self.channels.get(&channel);
        let first = messages.and_then(|messages| messages.keys().next().copied());
        let Some(message) = event.or(first) else {
            return Err(self.no_unread_message(&channel));
        };
        if !self.is_unread(&channel, message) {
            return Err(self.no_unread_message(&channel));
        }
        self.drop_message(channel, message)
    }

    /// Drops a message that the run has read, so that a reset does not put it back. `sent` is the
    /// event that added the message.
    pub fn drop_read_message(&mut self, channel: Name, sent: &Recorded) -> Result<()> {
        let is_message_from_outside = matches!(
            &sent.event,
            Event::Message { channel: to, own: false, .. } if *to == channel
        );
        if !is_message_from_outside || sent.seq < self.first_seq {
            return Err(Error::conflict(format!(
                "event {} is not a message that a reset would put back on channel `{channel}`; \
                 see the history of run `{}`",
                sent.seq, self.key.id
            )));
        }
        self.drop_message(channel, sent.seq)
    }

    fn drop_message(&mut self, channel: Name, message: Seq) -> Result<()> {
        self.require_new_readers("dropping a message")?;
        self.emit(Event::MessageDropped { channel, message });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::guest::{Request, Response};
    use crate::run::test_run::request::{cancel, fail, receive, step};
    use crate::run::test_run::{TestRun, key, name};
    use crate::{ErrorKind, Result};

    fn drop_first(test: &mut TestRun) -> Result<()> {
        test.change().drop_unread_message(name("in"), None)
    }

    #[test]
    fn no_reset_brings_back_a_dropped_message() {
        let mut test = TestRun::new("plain");
        test.send(1).unwrap();
        test.turn([receive()]);
        test.send(2).unwrap();
        test.send(3).unwrap();
        test.turn([fail(None)]);
        drop_first(&mut test).unwrap();
        test.reset("{}").unwrap();
        assert_eq!(test.unread(), ["2", "3"]);
        drop_first(&mut test).unwrap();
        test.reset("{}").unwrap();
        assert_eq!(test.unread(), ["3"]);
    }

    #[test]
    fn a_message_that_was_read_is_dropped_by_its_event() {
        let mut test = TestRun::new("plain");
        test.turn([receive()]);
        test.send(1).unwrap();
        let sent = test.commit().last().unwrap().clone();
        test.turn([step("a")]);
        test.succeed_step(key(0, 1));
        test.turn([fail(None)]);
        let refusal = drop_first(&mut test).unwrap_err();
        assert!(refusal.message.ends_with(&format!("event {}", sent.seq)));
        assert!(
            test.change()
                .drop_read_message(name("other"), &sent)
                .is_err()
        );

        test.change().drop_read_message(name("in"), &sent).unwrap();
        test.reset("{}").unwrap();
        assert!(test.unread().is_empty());
    }

    #[test]
    fn a_drop_waits_until_every_daemon_can_read_it() {
        let mut test = TestRun::new("plain");
        test.send(1).unwrap();
        test.run.set_old_readers(true);
        assert_eq!(drop_first(&mut test).unwrap_err().kind, ErrorKind::Conflict);
        assert_eq!(test.unread(), ["1"]);
    }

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
