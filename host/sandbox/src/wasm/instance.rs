//! One live instance of a component, and calls into it.

use reprise_core::{Duration, Failure, kind};
use wasmtime::{Store, StoreContextMut, UpdateDeadline};

use super::budget::Account;
use super::call_error::CallError;
use super::contract::{Workflow, WorkflowPre};
use super::cpu::{EpochTicker, TICK};
use super::denial::Denials;
use super::host::Host;

// An instance is not reused after it reaches one of these limits. JavaScript gets slower with each
// call, memory never shrinks, and a garbage collector may close files very late.
const MAX_CALLS: u32 = 1000;
const MAX_GROWTH_BYTES: usize = 32 << 20;
const MAX_OPEN_RESOURCES: usize = 64;

pub struct Instance {
    store: Store<Host>,
    /// A store drops its host before it frees its cells. This later field holds them until then.
    account: Account,
    exports: Workflow,
    initial_memory_bytes: usize,
    calls: u32,
    trapped: bool,
}

impl Instance {
    pub async fn new(
        pre: &WorkflowPre<Host>,
        ticker: &EpochTicker,
        host: Host,
    ) -> Result<Self, CallError> {
        let meter = host.meter.clone();
        let limits = host.limits;
        let account = host.memory.account.clone();
        let mut store = Store::new(pre.engine(), host);
        store.limiter_async(|host| &mut host.memory);
        // The guest may pass the host any value that fits in its memory. So a value that is too
        // large is refused by one of our own limits, which the error can name.
        store.set_hostcall_fuel(limits.memory_bytes.saturating_add(limits.value_bytes));
        store.epoch_deadline_callback(on_tick);
        store.set_epoch_deadline(1);
        match ticker.run(&meter, pre.instantiate_async(&mut store)).await {
            Ok(exports) => Ok(Self {
                initial_memory_bytes: store.data().memory.bytes,
                store,
                account,
                exports,
                calls: 0,
                trapped: false,
            }),
            Err(error) if CallError::is_caused_by_guest(&error) => {
                Err(explain_error(store.data_mut(), &error))
            }
            Err(error) => Err(cannot_start(error)),
        }
    }

    pub fn host(&mut self) -> &mut Host {
        self.store.data_mut()
    }

    /// Calls one of the exports. If the future is dropped, the instance must be dropped too.
    pub async fn call<T>(
        &mut self,
        ticker: &EpochTicker,
        export: impl AsyncFnOnce(&Workflow, &mut Store<Host>) -> wasmtime::Result<T>,
    ) -> Result<T, CallError> {
        self.calls += 1;
        self.host().denials = Denials::default();
        let meter = self.host().meter.clone();
        meter.begin_turn();
        let result = ticker
            .run(&meter, export(&self.exports, &mut self.store))
            .await;
        self.trapped = result.is_err();
        self.host().console.flush();
        result.map_err(|error| explain_error(self.host(), &error))
    }

    /// Returns whether the instance may wait in a warm pool for another call.
    pub fn try_keep(&mut self) -> bool {
        self.is_reusable() && self.account.try_keep()
    }

    fn is_reusable(&mut self) -> bool {
        let growth = self.host().memory.bytes - self.initial_memory_bytes;
        let open_resources = self.host().table.iter_mut().count();
        !self.trapped
            && self.calls < MAX_CALLS
            && growth < MAX_GROWTH_BYTES
            && open_resources < MAX_OPEN_RESOURCES
    }
}

fn explain_error(host: &mut Host, error: &wasmtime::Error) -> CallError {
    CallError::explain(error, &host.console.stderr_tail(), &host.limits)
        .map(|failure| host.prepare_failure(failure))
}

/// Converts an error that the machine caused, not the guest.
pub fn cannot_start(error: wasmtime::Error) -> CallError {
    CallError::OverLimit(
        Failure::new(kind::LIMIT, format!("cannot start an instance: {error:#}")).retryable(),
    )
}

fn on_tick(mut store: StoreContextMut<'_, Host>) -> wasmtime::Result<UpdateDeadline> {
    let host = store.data_mut();
    let cpu = host.meter.read();
    if !host.is_step() {
        CallError::check_limit(
            "CPU time in one turn",
            "turn_cpu",
            Duration::from(cpu.in_turn),
            host.limits.turn_cpu,
        )?;
    }
    // The epoch also advances while a guest waits. A guest that has just woken need not yield.
    if cpu.since_yield < TICK / 2 {
        return Ok(UpdateDeadline::Continue(1));
    }
    host.meter.yielded();
    if let Some(mut sampler) = host.sampler.take() {
        sampler.sample(&store, cpu.since_yield);
        store.data_mut().sampler = Some(sampler);
    }
    // Unlike a plain wake-up, tokio's own yield lets the thread poll for I/O and timers first.
    Ok(UpdateDeadline::YieldCustom(
        1,
        Box::pin(tokio::task::yield_now()),
    ))
}
