//! The entries of the lines. A line holds the waiting runs or tasks with one priority and one key.
//!
//! A position is the rank, the key, and then what a position in a gate or queue has. So one seek
//! passes a whole line, however long it is. Work without a key stays in the indexes of the first
//! release, and `line_reader.rs` shows it as one more line.

use bytes::Bytes;
use reprise_core::run::Task;
use reprise_core::{Name, Namespace, Run, Time};
use serde::{Deserialize, Serialize};

use crate::index::{Entry, Index};
use crate::keys::{Family, Key, KeyParser};

/// All lines of one workflow, or of one queue in one order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lines {
    pub namespace: Namespace,
    /// The name of the workflow or queue.
    pub name: Name,
    pub kind: LineKind,
}

/// A task is in the lines of both orders, so that a queue's order can change at any time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[repr(u8)]
pub enum LineKind {
    Runs = b'r',
    /// Here every task has the rank of the default priority.
    TasksByAge = b'a',
    TasksByPriority = b'p',
}

/// Names one line. Lines sort as they do in the index.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct LineId {
    pub rank: u64,
    pub key: Option<Name>,
}

/// Where a list of lines begins.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum LinesFrom {
    Rank(u64),
    After(LineId),
}

/// A higher priority has a lower rank, so that it comes first.
pub(crate) fn rank(priority: i32) -> u64 {
    (i64::from(i32::MAX) - i64::from(priority)) as u64
}

/// Returns the first `limit` of these lines, but only those of the first rank.
pub fn first_lines(mut lines: Vec<LineId>, limit: usize) -> Vec<LineId> {
    lines.sort();
    lines.dedup();
    let first_rank = lines.first().map(|line| line.rank);
    lines.retain(|line| Some(line.rank) == first_rank);
    lines.truncate(limit);
    lines
}

impl LineId {
    /// No name is empty, so the empty name stands for no key.
    pub(crate) fn append_to(&self, prefix: Key) -> Key {
        prefix
            .number(self.rank)
            .name(self.key.as_deref().unwrap_or_default())
    }
}

pub(crate) fn parse_line(parser: &mut KeyParser<'_>) -> Option<LineId> {
    let rank = parser.number()?;
    let text: String = parser.name()?;
    let mut key = None;
    if !text.is_empty() {
        key = Some(text.parse().ok()?);
    }
    Some(LineId { rank, key })
}

impl Lines {
    pub(crate) fn of_runs(run: &Run) -> Self {
        Self {
            namespace: run.key().namespace.clone(),
            name: run.start().workflow.clone(),
            kind: LineKind::Runs,
        }
    }

    pub(crate) fn of_tasks(run: &Run, task: &Task, kind: LineKind) -> Self {
        Self {
            namespace: run.key().namespace.clone(),
            name: task.queue.clone(),
            kind,
        }
    }

    pub(crate) fn prefix(&self) -> Key {
        self.key_in(Family::Lines).byte(self.kind as u8)
    }

    pub(crate) fn parse(parser: &mut KeyParser<'_>) -> Option<Self> {
        let namespace = parser.name()?;
        let name = parser.name()?;
        let byte = parser.byte()?;
        let kinds = [
            LineKind::Runs,
            LineKind::TasksByAge,
            LineKind::TasksByPriority,
        ];
        Some(Self {
            namespace,
            name,
            kind: kinds.into_iter().find(|&kind| kind as u8 == byte)?,
        })
    }

    /// Returns the key groups that count a run with a slot, or a claimed task, that has this key.
    pub(crate) fn running_groups(&self, key: &Name) -> [Bytes; 2] {
        [self.key_count(key).into(), self.keyed_total().into()]
    }

    /// Returns the row that counts one key's slots or claimed tasks.
    pub(crate) fn key_count(&self, key: &Name) -> Key {
        self.key_in(Family::KeyCounts)
            .byte(self.running_byte())
            .name(key)
    }

    /// Returns the key group that counts the slots or claimed tasks of all keys together.
    pub(crate) fn keyed_total(&self) -> Key {
        self.key_in(Family::KeyedTotals).byte(self.running_byte())
    }

    fn running_byte(&self) -> u8 {
        match self.kind {
            LineKind::Runs => b'n',
            LineKind::TasksByAge | LineKind::TasksByPriority => b'q',
        }
    }

    fn key_in(&self, family: Family) -> Key {
        Key::new(family).name(&self.namespace).name(&self.name)
    }
}

/// Returns the entry of a run that has a key and waits for a slot, once the run is due.
pub(crate) fn run_entry(run: &Run, due: Time) -> Option<Entry> {
    if run.is_delayed_with_key() {
        return None;
    }
    let line = LineId {
        rank: rank(run.start().priority),
        key: run.start().key.clone(),
    };
    let position = |key: Key| line.append_to(key).number(due.micros()).name(&run.key().id);
    Some(Index::Lines(Lines::of_runs(run)).entry(position, Bytes::new()))
}

/// `append_task` adds the task's position within its line.
pub(crate) fn task_entries(run: &Run, task: &Task, append_task: impl Fn(Key) -> Key) -> Vec<Entry> {
    let entry = |kind: LineKind, priority: i32| {
        let line = LineId {
            rank: rank(priority),
            key: task.key.clone(),
        };
        let index = Index::Lines(Lines::of_tasks(run, task, kind));
        index.entry(|key| append_task(line.append_to(key)), Bytes::new())
    };
    vec![
        entry(LineKind::TasksByAge, 0),
        entry(LineKind::TasksByPriority, run.start().priority),
    ]
}
