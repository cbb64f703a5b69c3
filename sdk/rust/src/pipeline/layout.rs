//! A pipeline's nested stages, flattened into a list with jumps.

use super::object::Opaque;
use super::{Condition, Shape, Stage};
use crate::{Json, Result};

pub struct Callback<'a> {
    pub state: String,
    pub step: &'static str,
    pub arguments: &'a Json,
}

enum Node<'a> {
    Call(Callback<'a>),
    JumpUnless(&'a Condition, usize),
    Jump(usize),
}

pub struct Layout<'a> {
    workflow: &'a str,
    nodes: Vec<Node<'a>>,
}

impl<'a> Layout<'a> {
    pub fn new(workflow: &'a str, stages: &'a [Stage]) -> Self {
        let mut layout = Self {
            workflow,
            nodes: Vec::new(),
        };
        for stage in stages.iter() {
            layout.add(stage);
        }
        layout
    }

    fn add(&mut self, stage: &'a Stage) {
        match &stage.0 {
            Shape::Callback { step, arguments } => {
                let state = self.unused_name(step);
                self.nodes.push(Node::Call(Callback {
                    state,
                    step,
                    arguments,
                }));
            }
            Shape::List(stages) => {
                for stage in stages {
                    self.add(stage);
                }
            }
            Shape::IfElse(condition, branches) => {
                let test = self.add_before(&branches[0]);
                let skip = self.add_before(&branches[1]);
                self.nodes[test] = Node::JumpUnless(condition, skip + 1);
                self.nodes[skip] = Node::Jump(self.nodes.len());
            }
            Shape::While(condition, body) => {
                let test = self.add_before(body);
                self.nodes.push(Node::Jump(test));
                self.nodes[test] = Node::JumpUnless(condition, self.nodes.len());
            }
        }
    }

    /// Adds a place for a jump whose end is not known yet, then the stage. Gives the place.
    fn add_before(&mut self, stage: &'a Stage) -> usize {
        let place = self.nodes.len();
        self.nodes.push(Node::Jump(place));
        self.add(stage);
        place
    }

    fn unused_name(&self, step: &str) -> String {
        let mut name = step.to_owned();
        let mut repeats = 0;
        while name == self.workflow || self.find(&name).is_some() {
            repeats += 1;
            name = format!("{step}_{repeats}");
        }
        name
    }

    /// Each callback, with the position that follows it.
    pub fn callbacks(&self) -> impl Iterator<Item = (&Callback<'a>, usize)> {
        self.nodes
            .iter()
            .zip(1..)
            .filter_map(|(node, after)| match node {
                Node::Call(callback) => Some((callback, after)),
                Node::JumpUnless(..) | Node::Jump(_) => None,
            })
    }

    pub fn find(&self, state: &str) -> Option<(&Callback<'a>, usize)> {
        self.callbacks()
            .find(|(callback, _)| callback.state == state)
    }

    /// The state that `object` comes to from `position`, unless it comes to the end.
    pub fn next(&self, mut position: usize, object: &Opaque) -> Result<Option<&str>> {
        loop {
            position = match self.nodes.get(position) {
                None => return Ok(None),
                Some(Node::Call(callback)) => return Ok(Some(&callback.state)),
                Some(Node::JumpUnless(condition, _)) if condition(object)? => position + 1,
                Some(&(Node::JumpUnless(_, end) | Node::Jump(end))) => end,
            };
        }
    }

    /// Every state that [`next`](Self::next) could give.
    pub fn edges(&self, position: usize) -> Vec<&str> {
        let mut edges = Vec::new();
        let mut seen = vec![false; self.nodes.len()];
        let mut open = vec![position];
        while let Some(position) = open.pop() {
            if seen
                .get_mut(position)
                .is_some_and(|seen| !std::mem::replace(seen, true))
            {
                match &self.nodes[position] {
                    Node::Call(callback) => edges.push(callback.state.as_str()),
                    Node::JumpUnless(_, end) => open.extend([*end, position + 1]),
                    Node::Jump(end) => open.push(*end),
                }
            }
        }
        edges
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pipeline::{Object, if_else, repeat_while};

    #[test]
    fn branches_and_loops_lead_to_the_right_callbacks() {
        let call = |name| Stage::new(name, &());
        let stages = [
            call("a"),
            repeat_while(
                |object: &Object<u8>| object.data < 10,
                [if_else(
                    |object: &Object<u8>| object.data == 0,
                    call("a"),
                    [call("flow"), call("b")],
                )],
            ),
            call("c"),
        ];
        let layout = Layout::new("flow", &stages);
        let edges: Vec<_> = layout
            .callbacks()
            .map(|(callback, after)| format!("{} {:?}", callback.state, layout.edges(after)))
            .collect();
        let looped = r#"["a_1", "flow_1", "c"]"#;
        let expected = [
            format!("a {looped}"),
            format!("a_1 {looped}"),
            r#"flow_1 ["b"]"#.into(),
            format!("b {looped}"),
        ];
        assert_eq!(edges[..4], expected);

        let next = |state, data| {
            layout.next(
                layout.find(state).unwrap().1,
                &Opaque::from_run_input(data).unwrap(),
            )
        };
        assert_eq!(next("a", "0").unwrap(), Some("a_1"));
        assert_eq!(next("a_1", "1").unwrap(), Some("flow_1"));
        assert_eq!(next("b", "10").unwrap(), Some("c"));
        assert_eq!(next("c", "0").unwrap(), None);
        assert_eq!(next("a", "\"text\"").unwrap_err().kind(), "invalid");
    }
}
