//! Limits an instance's memory. A guest that exceeds a limit of the host always traps, so that its
//! behaviour cannot depend on the limit. A guest that only needs more than is free now waits.

use async_trait::async_trait;
use wasmtime::{Error, ResourceLimiterAsync, Result};

use super::budget::Account;
use super::call_error::CallError;
use crate::pauses::Pauses;

// These limits are for one component. Python needs the highest, because it links many modules.
pub const MAX_MEMORIES: u32 = 2;
pub const MAX_TABLES: u32 = 8;
pub const MAX_CORE_INSTANCES: u32 = 1024;
pub const MAX_TABLE_ELEMENTS: usize = 1 << 18;

pub struct MemoryLimiter {
    /// The total size of all of the instance's memories.
    pub bytes: usize,
    max_bytes: usize,
    pub account: Account,
    /// Records the waits for memory. Each attempt of a step sets its own.
    pub pauses: Pauses,
}

impl MemoryLimiter {
    pub fn new(max_bytes: usize, account: Account) -> Self {
        Self {
            bytes: 0,
            max_bytes,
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
        if maximum.is_some_and(|max| desired > max && max < u32::MAX as usize) {
            return Ok(false);
        }
        self.bytes = self.bytes.saturating_add(desired.saturating_sub(current));
        CallError::check_limit(
            "the guest's memory",
            "memory_bytes",
            self.bytes,
            self.max_bytes,
        )?;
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
        _current: usize,
        desired: usize,
        _maximum: Option<usize>,
    ) -> Result<bool> {
        if desired > MAX_TABLE_ELEMENTS {
            return Err(CallError::over_limit(format!(
                "a table has at most {MAX_TABLE_ELEMENTS} elements, not {desired}"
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
