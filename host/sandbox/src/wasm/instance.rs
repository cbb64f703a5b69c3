//! One live instance of a component, and calls into it.

use reprise_core::{Duration, Failure, kind};
use wasmtime::{Store, StoreContextMut, UpdateDeadline, WasmBacktrace};

use super::contract::{Workflow, WorkflowPre};
use super::cpu::{TICK, Ticker};
use super::denial::Denials;
use super::host::Host;
use super::stop::Stop;

// A warm instance is retired at any of these bounds. JavaScript slows with each call, memory never shrinks, and a
// garbage collector is in no hurry to close files.
const MOST_CALLS: u32 = 1000;
const MOST_GROWTH_BYTES: usize = 32 << 20;
const MOST_LEFT_OPEN: usize = 64;

pub struct Instance {
    store: Store<Host>,
    exports: Workflow,
    first_bytes: usize,
    calls: u32,
    trapped: bool,
}

impl Instance {
    pub async fn new(pre: &WorkflowPre<Host>, ticker: &Ticker, host: Host) -> Result<Self, Stop> {
        let (meter, limits) = (host.meter.clone(), host.limits);
        let mut store = Store::new(pre.engine(), host);
        store.limiter(|host| &mut host.memory);
        // Whatever fits in the guest may cross, so that a large value is refused by the limit that has a name.
        store.set_hostcall_fuel(limits.memory_bytes.saturating_add(limits.value_bytes));
        store.epoch_deadline_callback(on_tick);
        store.set_epoch_deadline(1);
        match ticker.run(&meter, pre.instantiate_async(&mut store)).await {
            Ok(exports) => Ok(Self {
                first_bytes: store.data().memory.bytes,
                store,
                exports,
                calls: 0,
                trapped: false,
            }),
            Err(error) if error.is::<Stop>() || error.is::<WasmBacktrace>() => {
                Err(stopped(store.data_mut(), &error))
            }
            Err(error) => Err(cannot_start(error)),
        }
    }

    pub fn host(&mut self) -> &mut Host {
        self.store.data_mut()
    }

    /// Calls one of the exports. If the future is dropped, the instance must be too.
    pub async fn call<T>(
        &mut self,
        ticker: &Ticker,
        export: impl AsyncFnOnce(&Workflow, &mut Store<Host>) -> wasmtime::Result<T>,
    ) -> Result<T, Stop> {
        self.calls += 1;
        self.host().denials = Denials::default();
        let meter = self.host().meter.clone();
        meter.begin_turn();
        let result = ticker
            .run(&meter, export(&self.exports, &mut self.store))
            .await;
        self.trapped = result.is_err();
        self.host().console.flush();
        result.map_err(|error| stopped(self.host(), &error))
    }

    pub fn is_reusable(&mut self) -> bool {
        let growth = self.host().memory.bytes - self.first_bytes;
        let left_open = self.host().table.iter_mut().count();
        !self.trapped
            && self.calls < MOST_CALLS
            && growth < MOST_GROWTH_BYTES
            && left_open < MOST_LEFT_OPEN
    }
}

fn stopped(host: &mut Host, error: &wasmtime::Error) -> Stop {
    Stop::explain(error, &host.console.stderr_tail()).map(|failure| host.report(failure))
}

/// The machine is at fault, not the guest.
pub fn cannot_start(error: wasmtime::Error) -> Stop {
    Stop::OverLimit(
        Failure::new(kind::LIMIT, format!("cannot start an instance: {error:#}")).retryable(),
    )
}

fn on_tick(mut store: StoreContextMut<'_, Host>) -> wasmtime::Result<UpdateDeadline> {
    let host = store.data_mut();
    let cpu = host.meter.read();
    if !host.is_step() {
        Stop::unless_within(
            "CPU time in one turn",
            "turn_cpu",
            Duration::from(cpu.in_turn),
            host.limits.turn_cpu,
        )?;
    }
    // Ticks pass while a guest waits, too. One that has just woken need not yield.
    if cpu.since_yield < TICK / 2 {
        return Ok(UpdateDeadline::Continue(1));
    }
    host.meter.yielded();
    if let Some(mut sampler) = host.sampler.take() {
        sampler.sample(&store, cpu.since_yield);
        store.data_mut().sampler = Some(sampler);
    }
    // Unlike a plain wake-up, tokio's own yield lets the worker poll for I/O and timers first.
    Ok(UpdateDeadline::YieldCustom(
        1,
        Box::pin(tokio::task::yield_now()),
    ))
}
