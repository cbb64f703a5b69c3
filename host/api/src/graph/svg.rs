//! A graph as SVG. The crate `layout` places the nodes and routes the edges, and this draws them.

use std::fmt::Write as _;

use layout::core::base::Orientation;
use layout::core::format::{ClipHandle, RenderBackend};
use layout::core::geometry::Point;
use layout::core::style::StyleAttr;
use layout::std_shapes::shapes::{Arrow, Element, ShapeKind};
use layout::topo::layout::VisualGraph;
use reprise_core::manifest::StateKind;

use super::{Direction, Edge, Graph, Node, colour};

const MOST_CHARACTERS: usize = 32;
const MARGIN: f64 = 12.0;
const STYLE: &str = "text{font-family:system-ui,sans-serif;text-anchor:middle;fill:#1c2129}\
    .name{font-size:13px;font-weight:600}.caption{font-size:11px;opacity:.7}\
    @media(prefers-color-scheme:dark){text{fill:#e6e9ef}}";

fn escape(text: &str) -> String {
    // XML has no way to write these two.
    let text = text.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

fn shorten(name: &str) -> String {
    match name.char_indices().nth(MOST_CHARACTERS) {
        Some((end, _)) => format!("{}…", &name[..end]),
        None => name.into(),
    }
}

fn size(node: &Node) -> Point {
    let width = |text: &str, each: f64| {
        text.chars()
            .map(|c| if c < '\u{2e80}' { each } else { 2.0 * each })
            .sum::<f64>()
    };
    Point::new(
        width(&shorten(&node.name), 8.0).max(width(&node.caption(), 6.0)) + 28.0,
        46.0,
    )
}

/// An edge's number, its curve, and which of its ends have heads.
type Route = (usize, Vec<(Point, Point)>, (bool, bool));

#[derive(Default)]
struct Routes(Vec<Route>);

impl RenderBackend for Routes {
    fn draw_arrow(
        &mut self,
        path: &[(Point, Point)],
        _: bool,
        heads: (bool, bool),
        _: &StyleAttr,
        edge: Option<String>,
        _: &str,
    ) {
        self.0.extend(
            edge.and_then(|edge| edge.parse().ok())
                .map(|edge| (edge, path.to_vec(), heads)),
        );
    }

    fn draw_rect(
        &mut self,
        _: Point,
        _: Point,
        _: &StyleAttr,
        _: Option<String>,
        _: Option<ClipHandle>,
    ) {
    }
    fn draw_line(&mut self, _: Point, _: Point, _: &StyleAttr, _: Option<String>) {}
    fn draw_circle(&mut self, _: Point, _: Point, _: &StyleAttr, _: Option<String>) {}
    fn draw_text(&mut self, _: Point, _: &str, _: &StyleAttr) {}

    fn create_clip(&mut self, _: Point, _: Point, _: usize) -> ClipHandle {
        0
    }
}

impl Graph {
    /// A large graph takes a while.
    pub fn svg(&self, direction: Direction) -> String {
        let (centres, routes) = self.lay_out(direction);
        let corners =
            self.nodes.iter().zip(&centres).flat_map(|(node, centre)| {
                [-0.5, 0.5].map(|side| centre.add(size(node).scale(side)))
            });
        let points: Vec<Point> = corners
            .chain(
                routes
                    .iter()
                    .flat_map(|(_, path, _)| path)
                    .flat_map(|&(a, b)| [a, b]),
            )
            .collect();
        let bound = |pick: fn(f64, f64) -> f64| {
            points
                .iter()
                .copied()
                .reduce(|a, b| Point::new(pick(a.x, b.x), pick(a.y, b.y)))
                .unwrap_or(Point::zero())
        };
        let (low, high) = (
            bound(f64::min).sub(Point::splat(MARGIN)),
            bound(f64::max).add(Point::splat(MARGIN)),
        );
        let (width, height) = (
            high.x - low.x,
            high.y - low.y + if self.note().is_some() { 20.0 } else { 0.0 },
        );

        let mut svg = format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{width:.0}" height="{height:.0}" viewBox="{:.0} {:.0} {width:.0} {height:.0}"><title>{}</title><style>{STYLE}</style>"#,
            low.x,
            low.y,
            escape(&self.title)
        );
        svg += r##"<marker id="head" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="9" markerHeight="9" markerUnits="userSpaceOnUse" orient="auto-start-reverse"><path d="M0 1 10 5 0 9z" fill="#8b93a1"/></marker>"##;
        let edges: Vec<&Edge> = self.edges.values().collect();
        let has_run = self.nodes.iter().any(|node| node.status.is_some());
        routes
            .iter()
            .for_each(|route| svg += &draw_edge(route, edges[route.0], has_run));
        self.nodes
            .iter()
            .zip(centres)
            .for_each(|(node, centre)| svg += &draw_node(node, centre, has_run));
        if let Some(note) = self.note() {
            write!(
                svg,
                r#"<text class="caption" x="{:.0}" y="{:.0}">{note}</text>"#,
                low.x + width / 2.0,
                high.y + 10.0
            )
            .ok();
        }
        svg + "</svg>\n"
    }

    fn lay_out(&self, direction: Direction) -> (Vec<Point>, Vec<Route>) {
        let orientation = if direction == Direction::Across {
            Orientation::LeftToRight
        } else {
            Orientation::TopToBottom
        };
        let (mut graph, mut routes) = (VisualGraph::new(orientation), Routes::default());
        let element = |node| {
            Element::create(
                ShapeKind::new_box(""),
                StyleAttr::simple(),
                orientation.flip(),
                size(node),
            )
        };
        let handles: Vec<_> = self
            .nodes
            .iter()
            .map(|node| graph.add_node(element(node)))
            .collect();
        for (number, &(from, to)) in self.edges.keys().enumerate() {
            graph.add_edge(
                Arrow::simple_with_properties("", number.to_string()),
                handles[from],
                handles[to],
            );
        }
        if !handles.is_empty() {
            graph.do_it(false, self.edges.len() > 100, false, &mut routes);
        }
        (
            handles
                .into_iter()
                .map(|handle| graph.pos(handle).center())
                .collect(),
            routes.0,
        )
    }
}

fn draw_edge((_, path, (tail, head)): &Route, edge: &Edge, has_run: bool) -> String {
    let mut curve = String::new();
    for (place, (first, second)) in path.iter().enumerate() {
        let [before, between] = [["M", "C"], ["", ""], ["S", ""]][place.min(2)];
        write!(
            curve,
            "{before}{:.1} {:.1} {between}{:.1} {:.1} ",
            first.x, first.y, second.x, second.y
        )
        .ok();
    }
    let attributes = [
        (*tail, r#" marker-start="url(#head)""#),
        (*head, r#" marker-end="url(#head)""#),
        (edge.on_failure, r#" stroke-dasharray="5 4""#),
        (edge.taken, r#" stroke-width="2""#),
        (has_run && !edge.taken, r#" opacity=".4""#),
    ];
    let attributes: String = attributes
        .into_iter()
        .filter_map(|(holds, text)| holds.then_some(text))
        .collect();
    format!(
        r#"<path d="{curve}" fill="none" stroke="{}"{attributes}/>"#,
        colour(None)
    )
}

fn draw_node(node: &Node, centre: Point, has_run: bool) -> String {
    let (
        Point {
            x: width,
            y: height,
        },
        colour,
    ) = (size(node), colour(node.status));
    let radius = match node.shape {
        StateKind::Machine => 8.0,
        StateKind::Human => height / 2.0,
        StateKind::Gateway => 0.0,
    };
    format!(
        r#"<g transform="translate({:.1} {:.1})" opacity="{}"><title>{}</title><rect x="{:.1}" y="{:.1}" width="{width:.1}" height="{height}" rx="{radius}" fill="{colour}" fill-opacity=".12" stroke="{colour}" stroke-width="1.5"{}/><text class="name" y="-3">{}</text><text class="caption" y="13">{}</text></g>"#,
        centre.x,
        centre.y,
        if has_run && node.status.is_none() {
            0.55
        } else {
            1.0
        },
        escape(&node.name),
        -width / 2.0,
        -height / 2.0,
        if node.overridden {
            r#" stroke-dasharray="4 3""#
        } else {
            ""
        },
        escape(&shorten(&node.name)),
        escape(&node.caption()),
    )
}
