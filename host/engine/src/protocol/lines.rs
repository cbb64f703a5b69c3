//! Reads of the lines in which runs and tasks wait by key. Each goes to every partition.

use reprise_core::Name;
use reprise_store::lines::{LineId, Lines, LinesFrom};
use serde::{Deserialize, Serialize};

/// Lists the next lines that have entries, all of one rank.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ListLines {
    pub lines: Lines,
    pub from: LinesFrom,
    pub limit: usize,
}

/// Reads the oldest entries of each of some lines.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ReadLines {
    pub lines: Lines,
    pub reads: Vec<LineRead>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct LineRead {
    pub line: LineId,
    pub limit: usize,
}

/// Counts the slots or claimed tasks of each of some keys.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct CountRunning {
    pub lines: Lines,
    pub keys: Vec<Option<Name>>,
}
