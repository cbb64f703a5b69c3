//! Graphs and pipelines, which the SDKs build from states.
//!
//! Their states pass each other inputs that only the SDK knows, and keep the user's data in
//! attributes. An override enters such a state from outside, so the host supplies that input.
//! docs/guest-contract.md lists what the SDKs must keep for this to work.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::command::{Override, Target};
use crate::manifest::{StateKind, Workflow};
use crate::{Json, Name};

type Attributes = BTreeMap<Name, Json>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layer {
    Graph,
    Pipeline,
}

/// The input of a graph's task.
#[derive(Serialize)]
struct Arrival<'a> {
    from: &'a Name,
}

/// The input of a pipeline's callback.
#[derive(Serialize)]
struct Progress {
    object: Object,
}

/// What a pipeline works on.
#[derive(Serialize)]
struct Object {
    data: Json,
    extra_data: Json,
}

impl Object {
    fn new(attributes: &Attributes) -> Self {
        let empty = || Json::of(&Attributes::new());
        Self {
            data: attributes.get("data").cloned().unwrap_or_default(),
            extra_data: attributes.get("extra_data").cloned().unwrap_or_else(empty),
        }
    }
}

impl Layer {
    /// If the workflow has the shape of a graph or pipeline, returns one of its tasks or callbacks.
    /// The inputs that this state accepts tell which of the two the workflow is, if either.
    pub fn sample_state(workflow: &Workflow) -> Option<&Name> {
        let [start, sample, ..] = &workflow.states[..] else {
            return None;
        };
        let is_entrance = start.name == workflow.name && start.kind == StateKind::Gateway;
        if is_entrance {
            Some(&sample.name)
        } else {
            None
        }
    }

    /// Returns the input with which a state continues on the data in the run's attributes.
    pub fn input(self, workflow: &Workflow, state: &Name, attributes: &Attributes) -> Json {
        let object = Object::new(attributes);
        let is_start = *state == workflow.start;
        match self {
            Self::Graph if is_start => object.data,
            Self::Graph => arrival_from(&workflow.start),
            Self::Pipeline if is_start => Json::of(&object),
            Self::Pipeline => Json::of(&Progress { object }),
        }
    }
}

pub fn arrival_from(source: &Name) -> Json {
    Json::of(&Arrival { from: source })
}

/// Returns the attribute in which a graph's join counts the arrivals by each of its edges.
pub fn arrivals_key(join: &str) -> String {
    format!("arrivals at {join}")
}

/// Returns the states that have an edge to this one.
pub fn sources<'a>(workflow: &'a Workflow, state: &Name) -> Vec<&'a Name> {
    let sources = workflow.states.iter();
    sources
        .filter(|source| source.next.contains(state))
        .map(|source| &source.name)
        .collect()
}

/// Returns the targets that make a join continue at once: one arrival by each of its edges.
pub fn all_arrivals(workflow: &Workflow, join: &Name) -> Vec<Target> {
    let arrive = |source| Target {
        state: join.clone(),
        input: arrival_from(source),
    };
    sources(workflow, join).into_iter().map(arrive).collect()
}

/// Adds to an override of a graph what its joins need when their waiting threads are canceled.
///
/// A join's first arrival waits for the others, which only count themselves and end. If that first
/// thread were just canceled, nothing would continue past the join. So each join's counts start
/// over, and the branches that had arrived, and that the override does not run again, arrive again.
pub fn restart_joins(workflow: &Workflow, attributes: &Attributes, request: &mut Override) {
    let started: Vec<Name> = request
        .start
        .iter()
        .map(|target| target.state.clone())
        .collect();
    for join in workflow.states.iter().map(|state| &state.name) {
        let Some((key, counts)) = attributes.get_key_value(arrivals_key(join).as_str()) else {
            continue;
        };
        let Ok(counts) = counts.decode::<BTreeMap<Name, u64>>() else {
            continue;
        };
        if request.set.contains_key(key) || request.remove.contains(key) {
            continue;
        }
        request.remove.push(key.clone());

        let will_run = reachable_before(workflow, &started, join);
        let sources = sources(workflow, join);
        if started.contains(join) || !sources.iter().any(|source| will_run.contains(source)) {
            continue;
        }
        let count = |source: &Name| counts.get(source).copied().unwrap_or(0);
        let finished_rounds = sources.iter().map(|source| count(source)).min();
        for source in sources {
            if Some(count(source)) > finished_rounds && !will_run.contains(source) {
                request.start.push(Target {
                    state: join.clone(),
                    input: arrival_from(source),
                });
            }
        }
    }
}

/// Returns whether the declared edges lead from a state to a join.
pub fn leads_to(workflow: &Workflow, state: &Name, join: &Name) -> bool {
    let reached = reachable_before(workflow, std::slice::from_ref(state), join);
    sources(workflow, join)
        .iter()
        .any(|source| reached.contains(source))
}

/// Returns the states that can be reached from `started` without passing through `join`.
fn reachable_before<'a>(
    workflow: &'a Workflow,
    started: &'a [Name],
    join: &Name,
) -> BTreeSet<&'a Name> {
    let mut reached = BTreeSet::new();
    let mut pending: Vec<&Name> = started.iter().collect();
    while let Some(name) = pending.pop() {
        if name == join || reached.contains(name) {
            continue;
        }
        reached.insert(name);
        if let Ok(state) = workflow.state(name) {
            pending.extend(&state.next);
        }
    }
    reached
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::json::decode;

    const GRAPH: &str = r#"{"name": "g", "start": "g", "states": [
        {"name": "g", "kind": "gateway", "next": ["split"]},
        {"name": "split", "next": ["a", "b", "c"]},
        {"name": "a", "next": ["join"]},
        {"name": "b", "next": ["join"]},
        {"name": "c", "next": ["join"]},
        {"name": "join", "next": ["split", "end"]},
        {"name": "end"}
    ]}"#;

    /// Returns the inputs of the arrivals that are added to an override which starts `state`.
    fn added_arrivals(counts: &str, state: &str) -> Vec<String> {
        let attributes = decode(&format!(r#"{{"arrivals at join": {counts}}}"#)).unwrap();
        let mut request = decode(&format!(r#"{{"start": [{{"state": "{state}"}}]}}"#)).unwrap();
        restart_joins(&decode(GRAPH).unwrap(), &attributes, &mut request);
        assert_eq!(request.remove[0].as_str(), "arrivals at join");
        let added = request.start[1..].iter();
        added.map(|target| target.input.to_string()).collect()
    }

    #[test]
    fn only_the_branches_that_arrived_and_do_not_run_again_arrive_again() {
        let first_round = r#"{"a": 1, "b": 1}"#;
        assert_eq!(
            added_arrivals(first_round, "c"),
            [r#"{"from":"a"}"#, r#"{"from":"b"}"#]
        );
        assert_eq!(
            added_arrivals(r#"{"a": 2, "b": 1, "c": 1}"#, "c"),
            [r#"{"from":"a"}"#]
        );
        for state in ["split", "join", "end"] {
            assert!(added_arrivals(first_round, state).is_empty(), "{state}");
        }
    }
}
