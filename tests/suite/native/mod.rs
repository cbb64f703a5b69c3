//! Native steps: what the host does with them, and what each language must get right.

mod go;
mod python;
mod rust;
mod typescript;
