//! The unread messages of one channel.

use std::collections::BTreeMap;
use std::ops::Deref;

use serde::{Deserialize, Serialize, Serializer};

use crate::{Json, Seq};

/// Each message's key is the event that added it.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(from = "BTreeMap<Seq, Json>")]
pub(super) struct Unread {
    messages: BTreeMap<Seq, Json>,
    /// A running total, so that a send need not visit every message. It is not stored.
    bytes: usize,
}

impl Unread {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn insert(&mut self, seq: Seq, message: Json) {
        self.remove(seq);
        self.bytes += message.as_str().len();
        self.messages.insert(seq, message);
    }

    pub fn remove(&mut self, seq: Seq) {
        if let Some(message) = self.messages.remove(&seq) {
            self.bytes -= message.as_str().len();
        }
    }

    pub fn pop_first(&mut self) -> Option<(Seq, Json)> {
        let (seq, message) = self.messages.pop_first()?;
        self.bytes -= message.as_str().len();
        Some((seq, message))
    }
}

impl Deref for Unread {
    type Target = BTreeMap<Seq, Json>;

    fn deref(&self) -> &Self::Target {
        &self.messages
    }
}

impl From<BTreeMap<Seq, Json>> for Unread {
    fn from(messages: BTreeMap<Seq, Json>) -> Self {
        let sizes = messages.values().map(|message| message.as_str().len());
        let bytes = sizes.sum();
        Self { messages, bytes }
    }
}

impl Serialize for Unread {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.messages.serialize(serializer)
    }
}
