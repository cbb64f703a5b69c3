//! Limits an instance's memory. A guest that exceeds a limit of the host always traps, so that its
//! behaviour cannot depend on the limit. A guest that only needs more than is free now waits.

use async_trait::async_trait;
use wasmtime::{Error, ResourceLimiterAsync, Result};

use super::budget::Account;
use super::call_error::CallError;
use super::shape::{
    MAX_CORE_INSTANCES, MAX_ELEMENTS_OF_ALL_TABLES, MAX_MEMORIES, MAX_TABLE_ELEMENTS, MAX_TABLES,
};
use crate::pauses::Pauses;

/// The maximum that wasmtime reports for a 32-bit memory that declares none, and for the GC heap.
const UNDECLARED_MAX_BYTES: u64 = 1 << 32;

pub struct MemoryLimiter {
    /// The total size of all of the instance's memories, and of its GC heap.
    pub bytes: usize,
    max_bytes: usize,
    /// The total size of all of the instance's tables.
    table_elements: usize,
    /// No table of the instance declares a higher maximum than this.
    highest_table_maximum: usize,
    pub account: Account,
    /// Records the waits for memory. Each attempt of a step sets its own.
    pub pauses: Pauses,
}

impl MemoryLimiter {
    pub fn new(max_bytes: usize, account: Account) -> Self {
        Self {
            bytes: 0,
            max_bytes,
            table_elements: 0,
            highest_table_maximum: 0,
            account,
            pauses: Pauses::default(),
        }
    }

    /// Waits until the budget lets the instance run with its memory.
    pub async fn reserve(&self) {
        if !self.account.try_run_with(self.bytes) {
            let _pause = self.pauses.begin();
            self.account.run_with(self.bytes).await;
        }
    }
}

#[async_trait]
impl ResourceLimiterAsync for MemoryLimiter {
    fn memories(&self) -> usize {
        MAX_MEMORIES as usize
    }

    fn tables(&self) -> usize {
        MAX_TABLES as usize
    }

    fn instances(&self) -> usize {
        MAX_CORE_INSTANCES as usize
    }

    async fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> Result<bool> {
        // The module's own maximum is the same on every host, so the guest may see this failure.
        if maximum.is_some_and(|max| desired > max && max as u64 != UNDECLARED_MAX_BYTES) {
            return Ok(false);
        }
        let bytes = self.bytes.saturating_add(desired.saturating_sub(current));
        // The GC heap survives a refusal if a collection frees enough, so count only what is given.
        CallError::check_limit("the guest's memory", "memory_bytes", bytes, self.max_bytes)?;
        self.bytes = bytes;
        self.reserve().await;
        Ok(true)
    }

    fn memory_grow_failed(&mut self, error: Error) -> Result<()> {
        let max = self.max_bytes;
        Err(CallError::over_limit(format!(
            "the guest's memory cannot grow: {error:#}; the limit `memory_bytes` is {max}"
        )))
    }

    async fn table_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> Result<bool> {
        let maximum = maximum.unwrap_or(usize::MAX);
        self.highest_table_maximum = self.highest_table_maximum.max(maximum);
        // The pool hides a maximum that is above the host's limit, except when it creates the
        // table. The guest must see the same with and without a pool.
        let own_maximum = if maximum <= MAX_TABLE_ELEMENTS {
            maximum
        } else {
            self.highest_table_maximum
        };
        if desired > own_maximum {
            return Ok(false);
        }

        if desired > MAX_TABLE_ELEMENTS {
            return Err(CallError::over_limit(format!(
                "a table has at most {MAX_TABLE_ELEMENTS} elements, not {desired}; keep the rest \
                 in memory or in an array"
            )));
        }
        self.table_elements += desired.saturating_sub(current);
        if self.table_elements > MAX_ELEMENTS_OF_ALL_TABLES {
            return Err(CallError::over_limit(format!(
                "the guest's tables have at most {MAX_ELEMENTS_OF_ALL_TABLES} elements together, \
                 not {}; keep the rest in memory or in an array",
                self.table_elements
            )));
        }
        Ok(true)
    }

    fn table_grow_failed(&mut self, error: Error) -> Result<()> {
        Err(CallError::over_limit(format!(
            "the guest's table cannot grow: {error:#}"
        )))
    }
}
