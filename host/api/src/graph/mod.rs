//! Draws workflows and runs as graphs.

mod build;
mod layout;
mod model;
mod svg;
mod text;

pub(crate) use self::model::{Direction, Graph};
