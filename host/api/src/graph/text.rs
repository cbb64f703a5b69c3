//! Writes a graph as DOT or Mermaid.
//!
//! Nodes are identified by number, so a user's name appears only inside a quoted label.

use reprise_core::manifest::StateKind;

use super::model::{Direction, EdgeKey, Graph, colour};

impl Graph {
    pub fn dot(&self, direction: Direction) -> String {
        let mut lines = vec![
            "digraph {".into(),
            format!("  rankdir={};", direction_code(direction)),
        ];
        if let Some(footnote) = self.footnote() {
            lines.push(format!("  label=\"{footnote}\";"));
        }
        for (number, node) in self.nodes.iter().enumerate() {
            let shape = match node.shape {
                StateKind::Machine => "box",
                StateKind::Human => "oval",
                StateKind::Gateway => "diamond",
            };
            let label = format!("{}\\n{}", escape_dot(&node.name), node.caption());
            let colour = colour(node.status);
            lines.push(format!(
                "  n{number} [label=\"{label}\", shape={shape}, color=\"{colour}\"];"
            ));
        }
        for (EdgeKey { from, to }, edge) in &self.edges {
            let style = if edge.on_failure { "dashed" } else { "solid" };
            let width = if edge.taken { 2 } else { 1 };
            lines.push(format!(
                "  n{from} -> n{to} [style={style}, penwidth={width}];"
            ));
        }
        lines.join("\n") + "\n}\n"
    }

    pub fn mermaid(&self, direction: Direction) -> String {
        let mut lines = vec![format!("flowchart {}", direction_code(direction))];
        if let Some(footnote) = self.footnote() {
            lines.push(format!("  note[\"{footnote}\"]"));
        }
        for (number, node) in self.nodes.iter().enumerate() {
            let label = format!("\"{}<br>{}\"", escape_mermaid(&node.name), node.caption());
            lines.push(match node.shape {
                StateKind::Machine => format!("  n{number}[{label}]"),
                StateKind::Human => format!("  n{number}([{label}])"),
                StateKind::Gateway => format!("  n{number}{{{label}}}"),
            });
            if node.status.is_some() {
                lines.push(format!("  style n{number} stroke:{}", colour(node.status)));
            }
        }
        for (EdgeKey { from, to }, edge) in &self.edges {
            let arrow = if edge.taken {
                "==>"
            } else if edge.on_failure {
                "-.->"
            } else {
                "-->"
            };
            lines.push(format!("  n{from} {arrow} n{to}"));
        }
        lines.join("\n") + "\n"
    }
}

/// DOT and Mermaid use the same codes.
fn direction_code(direction: Direction) -> &'static str {
    match direction {
        Direction::LeftToRight => "LR",
        Direction::TopDown => "TB",
    }
}

fn escape_dot(text: &str) -> String {
    text.replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('&', "&amp;")
}

fn escape_mermaid(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        if character.is_alphanumeric() || character == ' ' {
            escaped.push(character);
        } else {
            escaped += &format!("#{};", u32::from(character));
        }
    }
    escaped
}
