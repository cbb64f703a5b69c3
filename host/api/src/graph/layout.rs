//! Places a graph's nodes and routes its edges, with the crate `layout`.

use layout::core::base::Orientation;
use layout::core::format::{ClipHandle, RenderBackend};
use layout::core::geometry::Point;
use layout::core::style::StyleAttr;
use layout::std_shapes::shapes::{Arrow, Element, ShapeKind};
use layout::topo::layout::VisualGraph;

use super::model::{Direction, Graph};

/// With more edges than this, the crate's optimisation of the layout is too slow.
const MAX_OPTIMISED_EDGES: usize = 100;

pub(super) struct Layout {
    /// The centre of each node, in the order of the graph's nodes.
    pub centres: Vec<Point>,
    pub curves: Vec<Curve>,
}

/// The line that draws one edge.
pub(super) struct Curve {
    /// The edge's position among the graph's edges.
    pub edge: usize,
    /// The points of a Bézier curve, in pairs as the crate gives them.
    pub path: Vec<(Point, Point)>,
    pub has_arrow_at_start: bool,
    pub has_arrow_at_end: bool,
}

impl Layout {
    /// `sizes` has the width and height of each node.
    pub fn of(graph: &Graph, sizes: &[Point], direction: Direction) -> Self {
        let orientation = match direction {
            Direction::LeftToRight => Orientation::LeftToRight,
            Direction::TopDown => Orientation::TopToBottom,
        };
        let mut visual = VisualGraph::new(orientation);
        let mut handles = Vec::new();
        for &size in sizes {
            let element = Element::create(
                ShapeKind::new_box(""),
                StyleAttr::simple(),
                orientation.flip(),
                size,
            );
            handles.push(visual.add_node(element));
        }
        for (position, key) in graph.edges.keys().enumerate() {
            // The property comes back with the arrow, and says which edge it draws.
            let arrow = Arrow::simple_with_properties("", position.to_string());
            visual.add_edge(arrow, handles[key.from], handles[key.to]);
        }
        let mut recorder = CurveRecorder::default();
        if !handles.is_empty() {
            let skip_optimisation = graph.edges.len() > MAX_OPTIMISED_EDGES;
            visual.do_it(false, skip_optimisation, false, &mut recorder);
        }
        Self {
            centres: handles
                .into_iter()
                .map(|handle| visual.pos(handle).center())
                .collect(),
            curves: recorder.curves,
        }
    }
}

/// The crate reports the edges' curves only by drawing them. This records them, and draws nothing.
#[derive(Default)]
struct CurveRecorder {
    curves: Vec<Curve>,
}

impl RenderBackend for CurveRecorder {
    fn draw_arrow(
        &mut self,
        path: &[(Point, Point)],
        _: bool,
        arrows: (bool, bool),
        _: &StyleAttr,
        property: Option<String>,
        _: &str,
    ) {
        let Some(edge) = property.and_then(|property| property.parse().ok()) else {
            return;
        };
        let (has_arrow_at_start, has_arrow_at_end) = arrows;
        self.curves.push(Curve {
            edge,
            path: path.to_vec(),
            has_arrow_at_start,
            has_arrow_at_end,
        });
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
