//! Builds and parses a partition's keys.
//!
//! A key is one byte for its family, followed by its parts. Names have no control characters, so a
//! zero byte can end a name. Numbers are big-endian, so that keys sort in the order of their parts.

use std::str::FromStr;

use bytes::Bytes;
use reprise_core::event::OperationKey;
use reprise_core::{Result, RunKey, Seq};

use crate::codec;

/// The kinds of key. docs/storage.md lists the parts of each.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(crate) enum Family {
    Busy = b'b',
    IndexCounts = b'c',
    /// Records of what a sweep must remove.
    Garbage = b'd',
    Gate = b'g',
    /// A run's events, streams and heartbeats, and its receipts for other runs' outbox entries.
    History = b'h',
    /// The receipts that expire, such as those for clients' idempotency keys.
    Idempotency = b'i',
    /// Finds a run by one of its callback URLs.
    Callback = b'w',
    /// How many slots or claimed tasks each key has. These counts are not held in memory.
    KeyCounts = b'k',
    LastWrite = b'l',
    /// This family has no entries, only index counts of the runs and tasks that have a key.
    KeyedTotals = b'm',
    /// This family has no entries, only index counts: how many runs of each workflow hold a slot.
    Slots = b'n',
    /// The runs that may borrow an ancestor's slot.
    Borrowers = b'o',
    Queue = b'q',
    Root = b'r',
    Status = b's',
    Timer = b't',
    /// The runs and tasks that wait, by their priority and key.
    Lines = b'y',
    Search = b'x',
    /// Small records that belong to the engine, such as a schedule's cursor.
    EngineRecord = b'z',
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key(pub Vec<u8>);

impl Key {
    pub fn new(family: Family) -> Self {
        let mut bytes = Vec::with_capacity(64);
        bytes.push(family as u8);
        Self(bytes)
    }

    pub fn name(mut self, name: &str) -> Self {
        self.0.extend_from_slice(name.as_bytes());
        self.byte(0)
    }

    pub fn run(self, run: &RunKey) -> Self {
        self.name(&run.namespace).name(&run.id)
    }

    pub fn number(self, number: u64) -> Self {
        self.bytes(&number.to_be_bytes())
    }

    pub fn byte(self, byte: u8) -> Self {
        self.bytes(&[byte])
    }

    pub fn bytes(mut self, bytes: &[u8]) -> Self {
        self.0.extend_from_slice(bytes);
        self
    }

    /// Returns the smallest key that is greater than this one.
    pub fn successor(self) -> Self {
        self.byte(0)
    }

    /// Returns the smallest key that is greater than all keys that begin with this one.
    pub fn end(mut self) -> Self {
        while self.0.last() == Some(&u8::MAX) {
            self.0.pop();
        }
        if let Some(last) = self.0.last_mut() {
            *last += 1;
        }
        self
    }

    /// Every batch writes this key, so its row has the time of the last write. Its value is the
    /// latest time of any event.
    pub fn last_write() -> Self {
        Self::new(Family::LastWrite)
    }

    pub fn engine_record(names: &[&str]) -> Self {
        let mut key = Self::new(Family::EngineRecord);
        for name in names {
            key = key.name(name);
        }
        key
    }

    pub fn root(run: &RunKey) -> Self {
        Self::new(Family::Root).run(run)
    }

    /// Returns the prefix of a run's pages and outbox receipts. It includes the lineage, so that a
    /// later run with the same id never reads what an earlier run left behind.
    pub fn history(run: &RunKey, lineage: u64) -> Self {
        Self::new(Family::History).run(run).number(lineage)
    }

    pub fn pages(run: &RunKey, lineage: u64) -> Self {
        Self::history(run, lineage).byte(b'e')
    }

    /// A page's key has the number of its last event. So a scan from any event's number begins with
    /// the page that has that event.
    pub fn page(run: &RunKey, lineage: u64, last: Seq) -> Self {
        Self::pages(run, lineage).number(last.get())
    }

    pub fn heartbeats(run: &RunKey, lineage: u64) -> Self {
        Self::history(run, lineage).byte(b'p')
    }

    pub fn heartbeat(run: &RunKey, lineage: u64, step: OperationKey) -> Self {
        Self::heartbeats(run, lineage)
            .number(step.thread.get())
            .number(step.operation.get())
    }

    pub fn streams(run: &RunKey, lineage: u64) -> Self {
        Self::history(run, lineage).byte(b's')
    }

    /// Returns the prefix of the chunks of all of a run's streams. A chunk's key goes on with the
    /// stream's name, and the id of the chunk's last entry.
    pub fn chunks(run: &RunKey, lineage: u64) -> Self {
        Self::history(run, lineage).byte(b'v')
    }
}

impl From<Key> for Bytes {
    fn from(key: Key) -> Self {
        key.0.into()
    }
}

pub(crate) fn describe(key: &[u8]) -> String {
    format!("the record at key \"{}\"", key.escape_ascii())
}

/// Returns the run that a root's key belongs to.
pub(crate) fn parse_root(root: &[u8]) -> Result<RunKey> {
    KeyParser(&root[1..])
        .run()
        .ok_or_else(|| codec::damaged(&describe(root), "a bad key"))
}

/// Reads a key's parts in order. It holds the bytes that have not been read yet.
pub(crate) struct KeyParser<'a>(pub &'a [u8]);

impl KeyParser<'_> {
    pub fn name<T: FromStr>(&mut self) -> Option<T> {
        let end = self.0.iter().position(|&byte| byte == 0)?;
        let (name, rest) = self.0.split_at(end);
        self.0 = &rest[1..];
        str::from_utf8(name).ok()?.parse().ok()
    }

    pub fn run(&mut self) -> Option<RunKey> {
        Some(RunKey {
            namespace: self.name()?,
            id: self.name()?,
        })
    }

    pub fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub fn number(&mut self) -> Option<u64> {
        let (number, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(u64::from_be_bytes(*number))
    }
}
