//! A graph as DOT or Mermaid. Nodes go by number, so a name is only ever a label.

use reprise_core::manifest::StateKind;

use super::{Direction, Graph, colour};

impl Direction {
    fn code(self) -> &'static str {
        if self == Self::Across { "LR" } else { "TB" }
    }
}

impl Graph {
    pub fn dot(&self, direction: Direction) -> String {
        let escape = |text: &str| {
            text.replace('\\', "\\\\")
                .replace('"', "\\\"")
                .replace('&', "&amp;")
        };
        let mut lines = vec![
            "digraph {".into(),
            format!("  rankdir={};", direction.code()),
        ];
        lines.extend(self.note().map(|note| format!("  label=\"{note}\";")));
        for (number, node) in self.nodes.iter().enumerate() {
            let shape = match node.shape {
                StateKind::Machine => "box",
                StateKind::Human => "oval",
                StateKind::Gateway => "diamond",
            };
            let (name, caption, colour) = (escape(&node.name), node.caption(), colour(node.status));
            lines.push(format!(
                "  n{number} [label=\"{name}\\n{caption}\", shape={shape}, color=\"{colour}\"];"
            ));
        }
        for ((from, to), edge) in &self.edges {
            let (style, width) = (
                if edge.on_failure { "dashed" } else { "solid" },
                1 + u8::from(edge.taken),
            );
            lines.push(format!(
                "  n{from} -> n{to} [style={style}, penwidth={width}];"
            ));
        }
        lines.join("\n") + "\n}\n"
    }

    pub fn mermaid(&self, direction: Direction) -> String {
        let escape = |text: &str| -> String {
            text.chars()
                .map(|c| {
                    if c.is_alphanumeric() || c == ' ' {
                        c.into()
                    } else {
                        format!("#{};", u32::from(c))
                    }
                })
                .collect()
        };
        let mut lines = vec![format!("flowchart {}", direction.code())];
        lines.extend(self.note().map(|note| format!("  note[\"{note}\"]")));
        for (number, node) in self.nodes.iter().enumerate() {
            let (open, close) = match node.shape {
                StateKind::Machine => ("[", "]"),
                StateKind::Human => ("([", "])"),
                StateKind::Gateway => ("{", "}"),
            };
            lines.push(format!(
                "  n{number}{open}\"{}<br>{}\"{close}",
                escape(&node.name),
                node.caption()
            ));
            lines.extend(
                node.status
                    .map(|status| format!("  style n{number} stroke:{}", colour(Some(status)))),
            );
        }
        for ((from, to), edge) in &self.edges {
            let arrow = match (edge.on_failure, edge.taken) {
                (_, true) => "==>",
                (true, false) => "-.->",
                (false, false) => "-->",
            };
            lines.push(format!("  n{from} {arrow} n{to}"));
        }
        lines.join("\n") + "\n"
    }
}
