//! Draws a graph as SVG.

use layout::core::geometry::Point;
use reprise_core::manifest::StateKind;

use super::layout::{Curve, Layout};
use super::model::{Direction, Edge, Graph, Node, colour};

const MAX_NAME_CHARACTERS: usize = 32;
const MARGIN: f64 = 12.0;
const NODE_HEIGHT: f64 = 46.0;
const NODE_PADDING: f64 = 28.0;
const FOOTNOTE_HEIGHT: f64 = 20.0;
const STYLE: &str = "text{font-family:system-ui,sans-serif;text-anchor:middle;fill:#1c2129}\
    .name{font-size:13px;font-weight:600}.caption{font-size:11px;opacity:.7}\
    @media(prefers-color-scheme:dark){text{fill:#e6e9ef}}";
const ARROW_HEAD: &str = concat!(
    r#"<marker id="head" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="9" markerHeight="9" "#,
    r#"markerUnits="userSpaceOnUse" orient="auto-start-reverse">"#,
    r##"<path d="M0 1 10 5 0 9z" fill="#8b93a1"/></marker>"##
);

impl Graph {
    /// This is slow for a large graph, so do not call it on an async thread.
    pub fn svg(&self, direction: Direction) -> String {
        let sizes: Vec<Point> = self.nodes.iter().map(node_size).collect();
        let layout = Layout::of(self, &sizes, direction);
        let Bounds {
            top_left,
            bottom_right,
        } = Bounds::of(&layout, &sizes);
        let width = bottom_right.x - top_left.x;
        let mut height = bottom_right.y - top_left.y;
        if self.footnote().is_some() {
            height += FOOTNOTE_HEIGHT;
        }

        let size = format!(r#"width="{width:.0}" height="{height:.0}""#);
        let view_box = format!("{:.0} {:.0} {width:.0} {height:.0}", top_left.x, top_left.y);
        let mut svg = format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" role="img" {size} viewBox="{view_box}">"#
        );
        svg += &format!(
            "<title>{}</title><style>{STYLE}</style>",
            escape(&self.title)
        );
        svg += ARROW_HEAD;

        // In the graph of a run, the parts that the run has not reached are dimmed.
        let shows_run = self.nodes.iter().any(|node| node.status.is_some());
        let edges: Vec<&Edge> = self.edges.values().collect();
        for curve in &layout.curves {
            svg += &draw_edge(curve, edges[curve.edge], shows_run);
        }
        for (node, &centre) in self.nodes.iter().zip(&layout.centres) {
            svg += &draw_node(node, centre, shows_run);
        }
        if let Some(footnote) = self.footnote() {
            let x = top_left.x + width / 2.0;
            let y = bottom_right.y + FOOTNOTE_HEIGHT / 2.0;
            svg += &format!(r#"<text class="caption" x="{x:.0}" y="{y:.0}">{footnote}</text>"#);
        }
        svg + "</svg>\n"
    }
}

/// The rectangle around all nodes and edges, with a margin.
struct Bounds {
    top_left: Point,
    bottom_right: Point,
}

impl Bounds {
    fn of(layout: &Layout, sizes: &[Point]) -> Self {
        let mut points = Vec::new();
        for (centre, size) in layout.centres.iter().zip(sizes) {
            points.push(centre.add(size.scale(-0.5)));
            points.push(centre.add(size.scale(0.5)));
        }
        for curve in &layout.curves {
            for &(first, second) in &curve.path {
                points.extend([first, second]);
            }
        }
        let mut min = points.first().copied().unwrap_or(Point::zero());
        let mut max = min;
        for point in points {
            min = Point::new(min.x.min(point.x), min.y.min(point.y));
            max = Point::new(max.x.max(point.x), max.y.max(point.y));
        }
        Self {
            top_left: min.sub(Point::splat(MARGIN)),
            bottom_right: max.add(Point::splat(MARGIN)),
        }
    }
}

fn node_size(node: &Node) -> Point {
    let name_width = text_width(&shorten(&node.name), 8.0);
    let caption_width = text_width(&node.caption(), 6.0);
    Point::new(name_width.max(caption_width) + NODE_PADDING, NODE_HEIGHT)
}

/// An estimate, in which East Asian characters are twice as wide as others.
fn text_width(text: &str, character_width: f64) -> f64 {
    let columns = |character| if character < '\u{2e80}' { 1.0 } else { 2.0 };
    text.chars().map(columns).sum::<f64>() * character_width
}

fn draw_edge(curve: &Curve, edge: &Edge, shows_run: bool) -> String {
    let mut path = String::new();
    for (position, (first, second)) in curve.path.iter().enumerate() {
        let first = format!("{:.1} {:.1}", first.x, first.y);
        let second = format!("{:.1} {:.1}", second.x, second.y);
        // The first two pairs make one cubic curve, and each further pair continues it smoothly.
        path += &match position {
            0 => format!("M{first} C{second} "),
            1 => format!("{first} {second} "),
            _ => format!("S{first} {second} "),
        };
    }
    let mut attributes = String::new();
    if curve.has_arrow_at_start {
        attributes += r#" marker-start="url(#head)""#;
    }
    if curve.has_arrow_at_end {
        attributes += r#" marker-end="url(#head)""#;
    }
    if edge.on_failure {
        attributes += r#" stroke-dasharray="5 4""#;
    }
    if edge.taken {
        attributes += r#" stroke-width="2""#;
    } else if shows_run {
        attributes += r#" opacity=".4""#;
    }
    let colour = colour(None);
    format!(r#"<path d="{path}" fill="none" stroke="{colour}"{attributes}/>"#)
}

fn draw_node(node: &Node, centre: Point, shows_run: bool) -> String {
    let Point { x, y } = centre;
    let is_dimmed = shows_run && node.status.is_none();
    let opacity = if is_dimmed { 0.55 } else { 1.0 };
    let name = escape(&shorten(&node.name));
    let caption = escape(&node.caption());
    [
        format!(r#"<g transform="translate({x:.1} {y:.1})" opacity="{opacity}">"#),
        format!("<title>{}</title>", escape(&node.name)),
        draw_box(node),
        format!(r#"<text class="name" y="-3">{name}</text>"#),
        format!(r#"<text class="caption" y="13">{caption}</text></g>"#),
    ]
    .concat()
}

fn draw_box(node: &Node) -> String {
    let width = node_size(node).x;
    let x = -width / 2.0;
    let y = -NODE_HEIGHT / 2.0;
    let radius = match node.shape {
        StateKind::Machine => 8.0,
        StateKind::Human => NODE_HEIGHT / 2.0,
        StateKind::Gateway => 0.0,
    };
    let colour = colour(node.status);
    let dashes = if node.overridden {
        r#" stroke-dasharray="4 3""#
    } else {
        ""
    };
    let shape =
        format!(r#"x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{NODE_HEIGHT}" rx="{radius}""#);
    let paint =
        format!(r#"fill="{colour}" fill-opacity=".12" stroke="{colour}" stroke-width="1.5""#);
    format!("<rect {shape} {paint}{dashes}/>")
}

fn shorten(name: &str) -> String {
    match name.char_indices().nth(MAX_NAME_CHARACTERS) {
        Some((end, _)) => format!("{}…", &name[..end]),
        None => name.into(),
    }
}

fn escape(text: &str) -> String {
    // XML cannot represent these two characters.
    let text = text.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
