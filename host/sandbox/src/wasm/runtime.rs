//! What all instances share: wasmtime's engine, the host's functions, and the room to live in.

use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::sync::Arc;

use reprise_core::{Digest, Error, Limits, Namespace, Result};
use tokio::sync::Semaphore;
use wasmtime::component::{HasSelf, Linker};
use wasmtime::{Config, Enabled, Engine, PoolingAllocationConfig, WasmFeatures};

use super::contract::Workflow;
use super::cpu::Ticker;
use super::function_cache::FunctionCache;
use super::host::Host;
use super::instance::Instance;
use super::memory::{CORE_INSTANCES, MEMORIES, TABLE_ELEMENTS, TABLES};
use super::warm::WarmPool;
use super::wasi::{self, HttpClient};
use crate::Grant;

/// With fewer, the waiting states could take every slot that states have.
const INSTANCES: RangeInclusive<u32> = 8..=1 << 20;

pub struct Runtime {
    pub engine: Engine,
    pub functions: Arc<FunctionCache>,
    pub linker: Linker<Host>,
    pub ticker: Ticker,
    pub limits: Limits,
    pub grants: Vec<Grant>,
    pub http: HttpClient,
    /// Slots for states and handlers. Each use has its own slots, so that none can starve another.
    pub states: Semaphore,
    pub steps: WarmPool<(Digest, Namespace), Instance>,
    /// For `describe` and `check-input`.
    pub inspectors: WarmPool<Digest, Instance>,
}

impl Runtime {
    pub fn new(limits: Limits, grants: Vec<Grant>, instances: u32) -> Result<Self> {
        if !INSTANCES.contains(&instances) {
            let (least, most) = INSTANCES.into_inner();
            return Err(Error::invalid(format!(
                "`instances` is {instances}; make it from {least} to {most}"
            )));
        }
        let unusable = |error| {
            Error::unavailable(format!("cannot run WebAssembly on this machine: {error:#}"))
        };
        let functions = Arc::new(FunctionCache::default());
        let engine = engine(instances, functions.clone()).map_err(unusable)?;
        let all = instances as usize;
        let (steps, inspectors) = (all / 4, (all / 16).clamp(1, 16));
        Ok(Self {
            linker: linker(&engine).map_err(unusable)?,
            ticker: Ticker::start(engine.clone()).map_err(|error| unusable(error.into()))?,
            http: HttpClient::default(),
            states: Semaphore::new(all - steps - inspectors),
            steps: WarmPool::new(steps),
            inspectors: WarmPool::new(inspectors),
            engine,
            functions,
            limits,
            grants,
        })
    }
}

fn engine(instances: u32, functions: Arc<FunctionCache>) -> wasmtime::Result<Engine> {
    let mut config = Config::new();
    config
        .enable_incremental_compilation(functions)?
        .cranelift_nan_canonicalization(true)
        .relaxed_simd_deterministic(true)
        .wasm_features(
            WasmFeatures::THREADS | WasmFeatures::SHARED_EVERYTHING_THREADS,
            false,
        )
        .epoch_interruption(true)
        .max_wasm_stack(1 << 20)
        // A guest's `realloc` gets a whole stack of its own, below the frames that called the host.
        .async_stack_size(4 << 20)
        .wasm_backtrace_max_frames(NonZeroUsize::new(64));
    Engine::new(config.clone().allocation_strategy(pool(instances))).or_else(|error| {
        tracing::info!(
            "instances are allocated one by one, which is slower, as there is no room for a pool: {error:#}"
        );
        // Address space is what is short, so reserve little of it and check bounds instead.
        Engine::new(config.memory_reservation(0).memory_reservation_for_growth(4 << 20).memory_guard_size(64 << 10))
    })
}

/// A pool that `instances` of the largest components cannot fill. It costs address space, not memory.
fn pool(instances: u32) -> PoolingAllocationConfig {
    // Resetting pages in place beats faulting them in again, the more so if the kernel says which are dirty.
    let resident = if PoolingAllocationConfig::is_pagemap_scan_available() {
        2 << 20
    } else {
        64 << 10
    };
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(instances)
        .total_stacks(instances)
        .max_core_instances_per_component(CORE_INSTANCES)
        .total_core_instances(instances * CORE_INSTANCES)
        .max_memories_per_module(MEMORIES)
        .max_memories_per_component(MEMORIES)
        .total_memories(instances * MEMORIES)
        .max_tables_per_module(TABLES)
        .max_tables_per_component(TABLES)
        .total_tables(instances * TABLES)
        .table_elements(TABLE_ELEMENTS)
        .max_core_instance_size(64 << 20)
        .max_component_instance_size(64 << 20)
        .max_unused_warm_slots(64)
        .pagemap_scan(Enabled::Auto)
        .linear_memory_keep_resident(resident)
        .table_keep_resident(64 << 10);
    pool
}

fn linker(engine: &Engine) -> wasmtime::Result<Linker<Host>> {
    let mut linker = Linker::new(engine);
    Workflow::add_to_linker::<_, HasSelf<_>>(&mut linker, |host| host)?;
    wasi::link(&mut linker)?;
    Ok(linker)
}

#[cfg(test)]
mod tests {
    use wasmtime::component::Component;
    use wasmtime::{Store, Trap};

    use super::*;

    /// Recurses to a depth, and there asks the host for a string. Its `realloc` recurses without end.
    const DIVER: &str = r#"(component
        (import "text" (func $text (result string)))
        (core module $heap
            (memory (export "memory") 1)
            (func $realloc (export "realloc") (param i32 i32 i32 i32) (result i32)
                (call $realloc (local.get 0) (local.get 1) (local.get 2) (local.get 3))))
        (core instance $heap (instantiate $heap))
        (alias core export $heap "memory" (core memory $memory))
        (alias core export $heap "realloc" (core func $realloc))
        (core func $lowered (canon lower (func $text) (memory $memory) (realloc $realloc)))
        (core module $main
            (import "host" "text" (func $text (param i32)))
            (func $dive (export "dive") (param $depth i32)
                (if (local.get $depth)
                    (then (call $dive (i32.sub (local.get $depth) (i32.const 1))))
                    (else (call $text (i32.const 0))))))
        (core instance $main (instantiate $main (with "host" (instance (export "text" (func $lowered))))))
        (func (export "dive") (param "depth" u32) (canon lift (core func $main "dive"))))"#;

    /// Dives, and says whether the guest reached the host before its stack overflowed.
    async fn reaches_the_host(diver: &Component, depth: u32) -> bool {
        let mut linker = Linker::<bool>::new(diver.engine());
        let text = |mut store: wasmtime::StoreContextMut<'_, bool>, (): ()| {
            *store.data_mut() = true;
            Ok(("text",))
        };
        linker.root().func_wrap("text", text).unwrap();
        let mut store = Store::new(diver.engine(), false);
        store.set_epoch_deadline(1);
        let instance = linker.instantiate_async(&mut store, diver).await.unwrap();
        let dive = instance
            .get_typed_func::<(u32,), ()>(&mut store, "dive")
            .unwrap();
        let error = dive.call_async(&mut store, (depth,)).await.unwrap_err();
        assert_eq!(error.downcast_ref(), Some(&Trap::StackOverflow));
        store.into_data()
    }

    #[tokio::test]
    async fn a_realloc_that_overflows_below_a_full_stack_stops_only_the_guest() {
        let diver = Component::from_binary(
            &engine(8, Arc::default()).unwrap(),
            &wat::parse_str(DIVER).unwrap(),
        )
        .unwrap();
        let mut deepest = 0;
        for bit in (0..20).rev() {
            if reaches_the_host(&diver, deepest | 1 << bit).await {
                deepest |= 1 << bit;
            }
        }
        assert!(deepest > 1000, "{deepest}");
    }
}
