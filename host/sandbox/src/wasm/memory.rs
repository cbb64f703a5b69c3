//! Bounds an instance's memory. A limit of the host's is always a trap, so that no guest can act on it.

use wasmtime::{Error, ResourceLimiter, Result};

use super::stop::Stop;

// The most that one component may have. Python, which links many modules, has the most.
pub const MEMORIES: u32 = 2;
pub const TABLES: u32 = 8;
pub const CORE_INSTANCES: u32 = 1024;
pub const TABLE_ELEMENTS: usize = 1 << 18;

pub struct Memory {
    /// In all of the instance's memories.
    pub bytes: usize,
    most_bytes: usize,
}

impl Memory {
    pub fn new(most_bytes: usize) -> Self {
        Self {
            bytes: 0,
            most_bytes,
        }
    }
}

impl ResourceLimiter for Memory {
    fn memories(&self) -> usize {
        MEMORIES as usize
    }

    fn tables(&self) -> usize {
        TABLES as usize
    }

    fn instances(&self) -> usize {
        CORE_INSTANCES as usize
    }

    fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> Result<bool> {
        // The module's own maximum is the same on every host, so the guest may see it.
        if maximum.is_some_and(|most| desired > most && most < u32::MAX as usize) {
            return Ok(false);
        }
        self.bytes = self.bytes.saturating_add(desired.saturating_sub(current));
        Stop::unless_within(
            "the guest's memory",
            "memory_bytes",
            self.bytes,
            self.most_bytes,
        )
        .map(|()| true)
    }

    fn memory_grow_failed(&mut self, error: Error) -> Result<()> {
        let most = self.most_bytes;
        Err(Stop::over_limit(format!(
            "the guest's memory cannot grow: {error:#}; the limit `memory_bytes` is {most}"
        )))
    }

    fn table_growing(
        &mut self,
        _current: usize,
        desired: usize,
        _maximum: Option<usize>,
    ) -> Result<bool> {
        if desired > TABLE_ELEMENTS {
            return Err(Stop::over_limit(format!(
                "a table has at most {TABLE_ELEMENTS} elements, not {desired}"
            )));
        }
        Ok(true)
    }

    fn table_grow_failed(&mut self, error: Error) -> Result<()> {
        Err(Stop::over_limit(format!(
            "the guest's table cannot grow: {error:#}"
        )))
    }
}
