//! Native steps: what the host does with them, and what each language must get right.

mod commands;
mod faults;
mod go;
mod go_and_rust;
pub mod guest;
mod python;
mod rust;
mod typescript;
mod versions;
mod workers;
