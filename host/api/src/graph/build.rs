//! Builds a graph from a workflow's declared states, and from the spans of a run.

use std::collections::{BTreeMap, BTreeSet};

use reprise_core::manifest::{HandlerKind, StateKind, Workflow};
use reprise_core::spans::Span;
use reprise_core::{Status, ThreadId, Time};

use super::model::Graph;

/// If a state has more operations than this, the operations of one function share a node.
const MAX_SEPARATE_OPERATIONS: usize = 40;

/// An operation that has begun, and the time at which it ends.
struct OpenOperation {
    node: usize,
    end_time: Time,
}

impl Graph {
    pub fn of_workflow(workflow: &Workflow) -> Self {
        let mut graph = Self::new(workflow.name.to_string());
        let is_task_graph = !workflow.tasks.is_empty();
        let kind = if is_task_graph { "step" } else { "state" };
        let states = if is_task_graph {
            &workflow.tasks
        } else {
            &workflow.states
        };
        for state in states {
            if let Some(node) = graph.node(kind, &state.name) {
                graph.nodes[node].shape = state.kind;
            }
        }
        for state in states {
            for next in &state.next {
                graph.add_declared_edge(kind, &state.name, next, false);
            }
            if let Some(recovery) = &state.recover {
                graph.add_declared_edge(kind, &state.name, recovery, true);
            }
        }
        for handler in &workflow.handlers {
            if handler.kind == HandlerKind::Update {
                graph.node("update", &handler.name);
            }
        }
        graph
    }

    /// Returns the workflow's graph with the path that the run has taken. If the run has been in
    /// only one state, the graph also shows the operations of that state.
    pub fn of_run(id: &str, workflow: &Workflow, spans: &[Span]) -> Self {
        let mut graph = Self::of_workflow(workflow);
        graph.title = id.into();
        if !workflow.tasks.is_empty() {
            graph.mark_tasks(spans);
            return graph;
        }
        let nodes_by_thread = graph.mark_states(spans);
        let states: Vec<&Span> = spans.iter().filter(|span| span.kind == "state").collect();
        if let [state] = states[..] {
            let is_operation = |span: &&Span| span.thread == state.thread && span.kind != "state";
            let operations: Vec<&Span> = spans.iter().filter(is_operation).collect();
            graph.add_operations(nodes_by_thread.get(&state.thread).copied(), &operations);
        }
        graph
    }

    fn add_declared_edge(&mut self, kind: &str, from: &str, to: &str, on_failure: bool) {
        let from = self.node(kind, from);
        let to = self.node(kind, to);
        if let (Some(from), Some(to)) = (from, to)
            && let Some(edge) = self.edge(from, to)
        {
            edge.on_failure = on_failure;
        }
    }

    /// In a task graph, an edge counts as taken when both of its steps have run.
    fn mark_tasks(&mut self, spans: &[Span]) {
        for span in spans.iter().filter(|span| span.kind == "step") {
            self.visit(&span.name, span);
        }
        for (key, edge) in &mut self.edges {
            edge.taken =
                self.nodes[key.from].status.is_some() && self.nodes[key.to].status.is_some();
        }
    }

    /// Marks the states and updates that the run has visited. Returns the node of each thread.
    fn mark_states(&mut self, spans: &[Span]) -> BTreeMap<ThreadId, usize> {
        let mut nodes = BTreeMap::new();
        for span in spans
            .iter()
            .filter(|span| span.kind == "state" || span.kind == "update")
        {
            let Some(node) = self.visit(span.function().unwrap_or(&span.name), span) else {
                continue;
            };
            nodes.insert(span.thread, node);
            if let Some(previous) = span.from
                && let Some(&from) = nodes.get(&previous)
            {
                self.mark_taken(from, node);
            }
        }
        nodes
    }

    /// Draws an edge to each operation from the operations that had most recently ended when it
    /// began. The first operations follow the state's own node.
    fn add_operations(&mut self, state: Option<usize>, operations: &[&Span]) {
        let shares_nodes = operations.len() > MAX_SEPARATE_OPERATIONS;
        let mut open: Vec<OpenOperation> = Vec::new();
        let mut predecessors: BTreeSet<usize> = state.into_iter().collect();
        for turn in operations.chunk_by(|a, b| a.seq == b.seq) {
            let turn_time = turn[0].stats.create_time;
            let ended = open.extract_if(.., |operation| operation.end_time <= turn_time);
            let ended: BTreeSet<usize> = ended.map(|operation| operation.node).collect();
            if !ended.is_empty() {
                predecessors = ended;
            }
            for &span in turn {
                let name = if shares_nodes {
                    shared_name(span)
                } else {
                    &span.name
                };
                let Some(node) = self.visit(name, span) else {
                    continue;
                };
                for &predecessor in &predecessors {
                    self.mark_taken(predecessor, node);
                }
                if let Some(end_time) = span.stats.end_time {
                    open.push(OpenOperation { node, end_time });
                }
            }
        }
    }

    fn mark_taken(&mut self, from: usize, to: usize) {
        if let Some(edge) = self.edge(from, to) {
            edge.taken = true;
        }
    }

    /// Records a span in its node, and returns the node's position.
    fn visit(&mut self, name: &str, span: &Span) -> Option<usize> {
        let position = self.node(&span.kind, name)?;
        let node = &mut self.nodes[position];
        node.visits += 1;
        if span.overridden {
            node.overridden = true;
        }
        if span.kind == "ask" {
            node.shape = StateKind::Human;
        }
        if node.status != Some(Status::Running) {
            node.status = Some(span.status);
        }
        Some(position)
    }
}

/// The name of the node that an operation shares with similar operations.
fn shared_name(span: &Span) -> &str {
    if let Some(function) = span.function() {
        function
    } else if span.run.is_some() {
        &span.kind
    } else {
        &span.name
    }
}
