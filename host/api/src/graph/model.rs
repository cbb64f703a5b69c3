//! Graphs of workflows and of runs.

mod svg;
mod text;

use std::collections::BTreeMap;

use reprise_core::Status;
use reprise_core::manifest::{HandlerKind, StateKind, Workflow};
use reprise_core::spans::Span;
use serde::Deserialize;
use utoipa::ToSchema;

/// More could not be read, and would take long to lay out.
const MOST_NODES: usize = 150;
const MOST_EDGES: usize = 400;
/// With more operations than this, those of one function share a node.
const MOST_APART: usize = 40;

#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
pub enum Direction {
    /// Left to right.
    #[default]
    #[serde(rename = "lr")]
    Across,
    /// Top down.
    #[serde(rename = "tb")]
    Down,
}

#[derive(Default)]
pub struct Graph {
    title: String,
    nodes: Vec<Node>,
    edges: BTreeMap<(usize, usize), Edge>,
    is_cut_short: bool,
}

struct Node {
    /// A kind of span, such as `state` or `step`.
    kind: String,
    name: String,
    shape: StateKind,
    /// How its last visit stands, or one that is open.
    status: Option<Status>,
    visits: usize,
    overridden: bool,
}

#[derive(Default)]
struct Edge {
    taken: bool,
    /// It leads to a recovery state.
    on_failure: bool,
}

impl Node {
    /// The line under its name.
    fn caption(&self) -> String {
        let kind = match self.shape {
            StateKind::Human => "person",
            StateKind::Gateway => "gateway",
            StateKind::Machine => &self.kind,
        };
        let parts = [
            Some(kind.replace('_', " ")),
            self.status.map(|status| status.as_str().to_lowercase()),
            (self.visits > 1).then(|| format!("×{}", self.visits)),
            self.overridden.then(|| "override".into()),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(" · ")
    }
}

impl Graph {
    pub fn of_workflow(workflow: &Workflow) -> Self {
        let mut graph = Self {
            title: workflow.name.to_string(),
            ..Self::default()
        };
        let (kind, states) = if workflow.tasks.is_empty() {
            ("state", &workflow.states)
        } else {
            ("step", &workflow.tasks)
        };
        for state in states {
            if let Some(node) = graph.node(kind, &state.name) {
                graph.nodes[node].shape = state.kind;
            }
        }
        for state in states {
            for (next, on_failure) in state
                .next
                .iter()
                .map(|next| (next, false))
                .chain(state.recover.iter().map(|next| (next, true)))
            {
                let ends = graph.node(kind, &state.name).zip(graph.node(kind, next));
                graph
                    .edge(ends)
                    .into_iter()
                    .for_each(|edge| edge.on_failure = on_failure);
            }
        }
        for update in workflow
            .handlers
            .iter()
            .filter(|handler| handler.kind == HandlerKind::Update)
        {
            graph.node("update", &update.name);
        }
        graph
    }

    /// The workflow's graph with the path that the run took. If it has one state, the graph of what that state did.
    pub fn of_run(id: &str, workflow: &Workflow, spans: &[Span]) -> Self {
        let mut graph = Self {
            title: id.into(),
            ..Self::of_workflow(workflow)
        };
        let states: Vec<&Span> = spans.iter().filter(|span| span.kind == "state").collect();
        if !workflow.tasks.is_empty() {
            spans
                .iter()
                .filter(|span| span.kind == "step")
                .for_each(|span| _ = graph.visit(&span.name, span));
            let has_run = |node: usize| graph.nodes[node].status.is_some();
            graph
                .edges
                .iter_mut()
                .for_each(|(&(from, to), edge)| edge.taken = has_run(from) && has_run(to));
            return graph;
        }
        let mut nodes = BTreeMap::new();
        for span in spans
            .iter()
            .filter(|span| span.kind == "state" || span.kind == "update")
        {
            let node = graph.visit(span.function().unwrap_or(&span.name), span);
            nodes.extend(node.map(|node| (span.thread, node)));
            let from = span.from.and_then(|from| nodes.get(&from).copied());
            graph
                .edge(from.zip(node))
                .into_iter()
                .for_each(|edge| edge.taken = true);
        }
        if let [state] = states[..] {
            let operations = spans
                .iter()
                .filter(|span| span.thread == state.thread && span.kind != "state");
            graph.add_operations(
                nodes.get(&state.thread).copied(),
                &operations.collect::<Vec<_>>(),
            );
        }
        graph
    }

    /// An operation follows those that had just ended when it began.
    fn add_operations(&mut self, state: Option<usize>, operations: &[&Span]) {
        let (mut open, mut leaders): (Vec<(&Span, usize)>, Vec<usize>) =
            (Vec::new(), state.into_iter().collect());
        for turn in operations.chunk_by(|a, b| a.seq == b.seq) {
            let has_ended = |(span, _): &mut (&Span, usize)| {
                span.stats
                    .end_time
                    .is_some_and(|end| end <= turn[0].stats.create_time)
            };
            let mut ended: Vec<usize> = open
                .extract_if(.., has_ended)
                .map(|(_, node)| node)
                .collect();
            ended.sort_unstable();
            ended.dedup();
            if !ended.is_empty() {
                leaders = ended;
            }
            for &span in turn {
                let shared = span.function().unwrap_or(if span.run.is_some() {
                    &span.kind
                } else {
                    &span.name
                });
                let Some(node) = self.visit(
                    if operations.len() > MOST_APART {
                        shared
                    } else {
                        &span.name
                    },
                    span,
                ) else {
                    continue;
                };
                leaders.iter().for_each(|&leader| {
                    self.edge(Some((leader, node)))
                        .into_iter()
                        .for_each(|edge| edge.taken = true)
                });
                open.extend(span.stats.end_time.map(|_| (span, node)));
            }
        }
    }

    fn visit(&mut self, name: &str, span: &Span) -> Option<usize> {
        let place = self.node(&span.kind, name)?;
        let node = &mut self.nodes[place];
        node.visits += 1;
        node.overridden |= span.overridden;
        node.shape = if span.kind == "ask" {
            StateKind::Human
        } else {
            node.shape
        };
        if node.status != Some(Status::Running) {
            node.status = Some(span.status);
        }
        Some(place)
    }

    fn node(&mut self, kind: &str, name: &str) -> Option<usize> {
        let found = self
            .nodes
            .iter()
            .position(|node| node.kind == kind && node.name == name);
        if found.is_some() || self.nodes.len() == MOST_NODES {
            self.is_cut_short |= found.is_none();
            return found;
        }
        let (kind, name) = (kind.into(), name.into());
        self.nodes.push(Node {
            kind,
            name,
            shape: StateKind::Machine,
            status: None,
            visits: 0,
            overridden: false,
        });
        Some(self.nodes.len() - 1)
    }

    fn edge(&mut self, ends: Option<(usize, usize)>) -> Option<&mut Edge> {
        let has_room = self.edges.len() < MOST_EDGES || self.edges.contains_key(&ends?);
        self.is_cut_short |= !has_room;
        ends.filter(|_| has_room)
            .map(|ends| self.edges.entry(ends).or_default())
    }

    /// Says that only the first part of the run is drawn.
    pub fn cut_short(&mut self) {
        self.is_cut_short = true;
    }

    fn note(&self) -> Option<&'static str> {
        self.is_cut_short.then_some("Too large to draw whole.")
    }
}

/// The colour of a status, which reads on light and on dark.
fn colour(status: Option<Status>) -> &'static str {
    match status {
        Some(Status::Successful) => "#1f9d61",
        Some(Status::Failed) => "#e5484d",
        Some(Status::Running) => "#3b82f6",
        _ => "#8b93a1",
    }
}
