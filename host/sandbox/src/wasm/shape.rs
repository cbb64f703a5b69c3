//! How many memories and tables a component has, and the limits on those numbers.

use reprise_core::{Error, Result};
use wasmtime::component::Component;

// These limits are for one component, with all the components that it is composed of.
pub const MAX_MEMORIES: u32 = 16;
pub const MAX_TABLES: u32 = 64;
/// Python needs the most, because it links many modules.
pub const MAX_CORE_INSTANCES: u32 = 1024;
pub const MAX_TABLE_ELEMENTS: usize = 1 << 18;
pub const MAX_ELEMENTS_OF_ALL_TABLES: usize = 8 * MAX_TABLE_ELEMENTS;

/// The instance pool is counted in cells. A cell is room for one memory and this many tables.
pub const TABLES_PER_CELL: u32 = 4;
/// Every instance may use this many cells without asking. That is enough for a component that is
/// not composed: one cell for its memory, and one for its GC heap.
pub const OWN_CELLS: u32 = 2;
pub const MAX_EXTRA_CELLS: u32 = extra_cells_for(MAX_MEMORIES, MAX_TABLES);

/// Checks a component against the limits. Returns how many cells each of its instances needs
/// beyond its own.
pub fn extra_cells(component: &Component) -> Result<u32> {
    let Some(required) = component.resources_required() else {
        return Err(Error::invalid(
            "the component imports a core module; link that module into the component",
        ));
    };
    check_count("memories", required.num_memories, MAX_MEMORIES)?;
    check_count("tables", required.num_tables, MAX_TABLES)?;
    Ok(extra_cells_for(required.num_memories, required.num_tables))
}

pub fn check_count(what: &str, count: u32, max: u32) -> Result<()> {
    if count > max {
        return Err(Error::invalid(format!(
            "the component has {count} {what}, and the limit is {max}; compose it of fewer \
             components, or deploy some of them separately and call their steps"
        )));
    }
    Ok(())
}

const fn extra_cells_for(memories: u32, tables: u32) -> u32 {
    // A GC heap takes the place of a memory, and wasmtime does not tell who will need one.
    let for_memories = memories + 1;
    let for_tables = tables.div_ceil(TABLES_PER_CELL);
    if for_memories > for_tables {
        for_memories.saturating_sub(OWN_CELLS)
    } else {
        for_tables.saturating_sub(OWN_CELLS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_composed_component_needs_extra_cells() {
        assert_eq!(extra_cells_for(0, 0), 0);
        assert_eq!(extra_cells_for(1, 8), 0);
        assert_eq!(extra_cells_for(1, 9), 1);
        assert_eq!(extra_cells_for(3, 6), 2);
    }
}
