//! What all instances share: wasmtime's engine, the host's functions, and the slots that limit the
//! number of instances.

use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::sync::Arc;

use reprise_core::{Digest, Error, Limits, Namespace, Result};
use tokio::sync::Semaphore;
use wasmtime::component::{HasSelf, Linker};
use wasmtime::{Collector, Config, Enabled, Engine, PoolingAllocationConfig, WasmFeatures};

use super::budget::{ExtraCells, MemoryBudget};
use super::contract::Workflow;
use super::cpu::EpochTicker;
use super::function_cache::FunctionCache;
use super::host::Host;
use super::http_client::HttpClient;
use super::instance::Instance;
use super::shape::{
    MAX_CORE_INSTANCES, MAX_MEMORIES, MAX_TABLE_ELEMENTS, OWN_CELLS, TABLES_PER_CELL,
};
use super::warm_pool::WarmPool;
use super::wasi;
use crate::Grant;

/// The valid values of `instances`. With fewer, waiting states could take all the slots for states.
const VALID_INSTANCES: RangeInclusive<u32> = 8..=1 << 20;

pub struct Runtime {
    pub engine: Engine,
    pub functions: Arc<FunctionCache>,
    pub linker: Linker<Host>,
    pub ticker: EpochTicker,
    pub limits: Limits,
    pub grants: Vec<Grant>,
    pub http: HttpClient,
    pub budget: MemoryBudget,
    pub extra_cells: ExtraCells,
    /// The slots for states and handlers. States, steps and inspectors have separate slots, so that
    /// none of them can starve the others.
    pub states: Semaphore,
    pub steps: WarmPool<StepPoolKey, Instance>,
    /// The instances for `describe` and `check-input`.
    pub inspectors: WarmPool<Digest, Instance>,
}

/// An instance for steps is reused only for the same component and namespace.
#[derive(PartialEq)]
pub struct StepPoolKey {
    pub component: Digest,
    pub namespace: Namespace,
}

impl Runtime {
    pub fn new(
        limits: Limits,
        grants: Vec<Grant>,
        http: HttpClient,
        instances: u32,
        budget: MemoryBudget,
    ) -> Result<Self> {
        if !VALID_INSTANCES.contains(&instances) {
            let (min, max) = VALID_INSTANCES.into_inner();
            return Err(Error::invalid(format!(
                "`instances` is {instances}; make it from {min} to {max}"
            )));
        }
        let to_error = |error| {
            Error::unavailable(format!("cannot run WebAssembly on this machine: {error:#}"))
        };
        let functions = Arc::new(FunctionCache::default());
        let extra_cells = ExtraCells::new(instances);
        let pool = pool(instances, extra_cells.total);
        let engine = engine(pool, functions.clone()).map_err(to_error)?;
        let total = instances as usize;
        let steps = total / 4;
        let inspectors = (total / 16).clamp(1, 16);
        Ok(Self {
            linker: linker(&engine).map_err(to_error)?,
            ticker: EpochTicker::start(engine.clone()).map_err(|error| to_error(error.into()))?,
            states: Semaphore::new(total - steps - inspectors),
            steps: WarmPool::new(steps),
            inspectors: WarmPool::new(inspectors),
            engine,
            functions,
            limits,
            grants,
            http,
            budget,
            extra_cells,
        })
    }
}

fn engine(
    pool: PoolingAllocationConfig,
    functions: Arc<FunctionCache>,
) -> wasmtime::Result<Engine> {
    let mut config = Config::new();
    config
        .enable_incremental_compilation(functions)?
        .cranelift_nan_canonicalization(true)
        .relaxed_simd_deterministic(true)
        .wasm_features(
            WasmFeatures::THREADS | WasmFeatures::SHARED_EVERYTHING_THREADS,
            false,
        )
        .wasm_function_references(true)
        .wasm_gc(true)
        .wasm_exceptions(true)
        // This collector frees cycles. A guest cannot tell when it runs, because WebAssembly has no
        // finalizers, weak references or addresses of objects.
        .collector(Collector::Copying)
        // An empty heap may grow by too little for its first object.
        .gc_heap_initial_size(64 << 10)
        .epoch_interruption(true)
        .max_wasm_stack(1 << 20)
        // A guest's `realloc` gets a whole stack of its own, below the frames that called the host.
        .async_stack_size(4 << 20)
        .wasm_backtrace_max_frames(NonZeroUsize::new(64));
    match Engine::new(config.clone().allocation_strategy(pool)) {
        Ok(engine) => Ok(engine),
        Err(error) => {
            tracing::info!(
                "instances are allocated one by one, which is slower, as there is no room for a \
                 pool: {error:#}"
            );
            // Address space is scarce, so reserve little of it and check bounds instead.
            config
                .memory_reservation(0)
                .memory_reservation_for_growth(4 << 20)
                .memory_guard_size(64 << 10);
            Engine::new(&config)
        }
    }
}

/// Returns a pool with room for `instances`. The pool costs address space, not memory.
fn pool(instances: u32, extra_cells: u32) -> PoolingAllocationConfig {
    // Resetting pages in place is faster than faulting them in again, especially if the kernel can
    // report which pages are dirty.
    let keep_resident_bytes = if PoolingAllocationConfig::is_pagemap_scan_available() {
        2 << 20
    } else {
        64 << 10
    };
    let cells = instances * OWN_CELLS + extra_cells;
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(instances)
        .total_stacks(instances)
        .max_core_instances_per_component(MAX_CORE_INSTANCES)
        .total_core_instances(instances * MAX_CORE_INSTANCES)
        .total_gc_heaps(instances)
        .total_memories(cells)
        .total_tables(cells * TABLES_PER_CELL)
        // Dropping a module takes a time that grows with this number.
        .max_memories_per_module(MAX_MEMORIES)
        // `shape` limits these, with errors that name the remedy.
        .max_memories_per_component(u32::MAX)
        .max_tables_per_module(u32::MAX)
        .max_tables_per_component(u32::MAX)
        // The limiter sees the lower of this and a table's own maximum, and must tell them apart.
        .table_elements(MAX_TABLE_ELEMENTS + 1)
        .max_core_instance_size(64 << 20)
        .max_component_instance_size(64 << 20)
        .max_unused_warm_slots(64)
        .pagemap_scan(Enabled::Auto)
        .linear_memory_keep_resident(keep_resident_bytes)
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

    /// This component recurses to a given depth, and then calls the host for a string. Its
    /// `realloc` recurses without end.
    const RECURSING_COMPONENT: &str = r#"(component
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
            (func $recurse (export "recurse") (param $depth i32)
                (if (local.get $depth)
                    (then (call $recurse (i32.sub (local.get $depth) (i32.const 1))))
                    (else (call $text (i32.const 0))))))
        (core instance $main (instantiate $main
            (with "host" (instance (export "text" (func $lowered))))))
        (func (export "recurse") (param "depth" u32) (canon lift (core func $main "recurse"))))"#;

    /// Recurses to `depth`, and returns whether the guest reached the host before its stack
    /// overflowed.
    async fn reaches_the_host(component: &Component, depth: u32) -> bool {
        let mut linker = Linker::<bool>::new(component.engine());
        let text = |mut store: wasmtime::StoreContextMut<'_, bool>, (): ()| {
            *store.data_mut() = true;
            Ok(("text",))
        };
        linker.root().func_wrap("text", text).unwrap();
        let mut store = Store::new(component.engine(), false);
        store.set_epoch_deadline(1);
        let instance = linker
            .instantiate_async(&mut store, component)
            .await
            .unwrap();
        let recurse = instance
            .get_typed_func::<(u32,), ()>(&mut store, "recurse")
            .unwrap();
        let error = recurse.call_async(&mut store, (depth,)).await.unwrap_err();
        assert_eq!(error.downcast_ref(), Some(&Trap::StackOverflow));
        store.into_data()
    }

    #[tokio::test]
    async fn a_realloc_that_overflows_below_a_full_stack_stops_only_the_guest() {
        let component = Component::from_binary(
            &engine(pool(8, 0), Arc::default()).unwrap(),
            &wat::parse_str(RECURSING_COMPONENT).unwrap(),
        )
        .unwrap();
        let mut max_depth = 0;
        for bit in (0..20).rev() {
            if reaches_the_host(&component, max_depth | 1 << bit).await {
                max_depth |= 1 << bit;
            }
        }
        assert!(max_depth > 1000, "{max_depth}");
    }
}
