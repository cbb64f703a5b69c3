//! A graph's nodes and edges, independent of the format in which it is drawn.

use std::collections::BTreeMap;

use reprise_core::Status;
use reprise_core::manifest::StateKind;
use serde::Deserialize;
use utoipa::ToSchema;

/// A larger graph would be unreadable, and slow to lay out.
const MAX_NODES: usize = 150;
const MAX_EDGES: usize = 400;

#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
pub(crate) enum Direction {
    /// Left to right.
    #[default]
    #[serde(rename = "lr")]
    LeftToRight,
    /// Top down.
    #[serde(rename = "tb")]
    TopDown,
}

pub(crate) struct Graph {
    pub(super) title: String,
    pub(super) nodes: Vec<Node>,
    pub(super) edges: BTreeMap<EdgeKey, Edge>,
    is_truncated: bool,
}

pub(super) struct Node {
    /// A kind of span, such as `state` or `step`.
    pub kind: String,
    pub name: String,
    pub shape: StateKind,
    /// The status of a visit that is still open, or else of the last visit.
    pub status: Option<Status>,
    pub visits: usize,
    pub overridden: bool,
}

/// The positions of an edge's two nodes in [`Graph::nodes`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct EdgeKey {
    pub from: usize,
    pub to: usize,
}

#[derive(Default)]
pub(super) struct Edge {
    /// The run has followed this edge.
    pub taken: bool,
    /// The edge leads to a recovery state.
    pub on_failure: bool,
}

impl Node {
    /// The line of text under the node's name.
    pub fn caption(&self) -> String {
        let kind = match self.shape {
            StateKind::Human => "person",
            StateKind::Gateway => "gateway",
            StateKind::Machine => &self.kind,
        };
        let mut parts = vec![kind.replace('_', " ")];
        if let Some(status) = self.status {
            parts.push(status.as_str().to_lowercase());
        }
        if self.visits > 1 {
            parts.push(format!("×{}", self.visits));
        }
        if self.overridden {
            parts.push("override".into());
        }
        parts.join(" · ")
    }
}

impl Graph {
    pub(super) fn new(title: String) -> Self {
        Self {
            title,
            nodes: Vec::new(),
            edges: BTreeMap::new(),
            is_truncated: false,
        }
    }

    /// Finds or adds a node, and returns its position. Returns `None` if the graph is full.
    pub(super) fn node(&mut self, kind: &str, name: &str) -> Option<usize> {
        let existing = self
            .nodes
            .iter()
            .position(|node| node.kind == kind && node.name == name);
        if existing.is_some() {
            return existing;
        }
        if self.nodes.len() == MAX_NODES {
            self.is_truncated = true;
            return None;
        }
        self.nodes.push(Node {
            kind: kind.into(),
            name: name.into(),
            shape: StateKind::Machine,
            status: None,
            visits: 0,
            overridden: false,
        });
        Some(self.nodes.len() - 1)
    }

    /// Finds or adds an edge. Returns `None` if the graph is full.
    pub(super) fn edge(&mut self, from: usize, to: usize) -> Option<&mut Edge> {
        let key = EdgeKey { from, to };
        if self.edges.len() >= MAX_EDGES && !self.edges.contains_key(&key) {
            self.is_truncated = true;
            return None;
        }
        Some(self.edges.entry(key).or_default())
    }

    /// Records that the graph shows only the first part of its run.
    pub fn mark_truncated(&mut self) {
        self.is_truncated = true;
    }

    /// A line of text to show below the graph.
    pub(super) fn footnote(&self) -> Option<&'static str> {
        if self.is_truncated {
            Some("Too large to draw whole.")
        } else {
            None
        }
    }
}

/// The colour of a status. Each is legible on both light and dark backgrounds.
pub(super) fn colour(status: Option<Status>) -> &'static str {
    match status {
        Some(Status::Successful) => "#1f9d61",
        Some(Status::Failed) => "#e5484d",
        Some(Status::Running) => "#3b82f6",
        Some(Status::Pending | Status::Halted | Status::Resumable | Status::Canceled) | None => {
            "#8b93a1"
        }
    }
}
