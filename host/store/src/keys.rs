//! Builds and takes apart a partition's keys.
//!
//! A key is a family's letter and then its parts. Names have no control characters, so a zero byte ends one.
//! Numbers are big-endian, so that keys sort as their parts do.

use std::str::FromStr;

use bytes::Bytes;
use reprise_core::{Result, RunKey, Seq};

use crate::codec;

#[derive(Clone, Copy)]
#[repr(u8)]
pub(crate) enum Family {
    Busy = b'b',
    IndexCounts = b'c',
    /// What is left of deleted runs and trimmed history, for the sweeper.
    Garbage = b'd',
    Gate = b'g',
    /// A run's events, and its receipts for other runs' letters.
    History = b'h',
    /// Receipts for clients' idempotency keys.
    Idempotency = b'i',
    LastWrite = b'l',
    /// Counts only: the runs of each workflow that hold a slot.
    Slots = b'n',
    Queue = b'q',
    Root = b'r',
    Status = b's',
    Timer = b't',
    Search = b'x',
    /// Small records of the engine's own, such as how far a schedule has come.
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

    /// The first key after all that begin with this one.
    pub fn end(mut self) -> Self {
        while self.0.pop_if(|last| *last == u8::MAX).is_some() {}
        if let Some(last) = self.0.last_mut() {
            *last += 1;
        }
        self
    }

    pub fn root(run: &RunKey) -> Self {
        Self::new(Family::Root).run(run)
    }

    /// All that belongs to one lineage of a run, so that a later run with its id never meets its remains.
    pub fn history(run: &RunKey, lineage: u64) -> Self {
        Self::new(Family::History).run(run).number(lineage)
    }

    pub fn pages(run: &RunKey, lineage: u64) -> Self {
        Self::history(run, lineage).byte(b'e')
    }

    /// A page is filed under its last event, so a scan from any event begins with the page that has it.
    pub fn page(run: &RunKey, lineage: u64, last: Seq) -> Self {
        Self::pages(run, lineage).number(last.get())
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

/// The run that has this key for its root.
pub(crate) fn run_of(root: &[u8]) -> Result<RunKey> {
    Parts(&root[1..])
        .run()
        .ok_or_else(|| codec::damaged(&describe(root), "a bad key"))
}

/// The parts of a key that have yet to be read.
pub(crate) struct Parts<'a>(pub &'a [u8]);

impl Parts<'_> {
    pub fn name<T: FromStr>(&mut self) -> Option<T> {
        let (name, rest) = self.0.split_at(self.0.iter().position(|&byte| byte == 0)?);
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
