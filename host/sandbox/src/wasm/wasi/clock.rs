//! Clocks and polling. Workflow code sees only recorded time, and its sleeps are durable. Steps get
//! real clocks and real sleeps.

use futures::FutureExt;
use reprise_core::guest::Request;
use reprise_core::{Duration, kind};
use wasmtime::Result;
use wasmtime::component::{HasSelf, Linker, Resource};
use wasmtime_wasi::clocks::WasiClocksView;
use wasmtime_wasi::p2::bindings::clocks::wall_clock::Datetime;
use wasmtime_wasi::p2::bindings::clocks::{monotonic_clock, wall_clock};
use wasmtime_wasi::p2::{DynPollable, Pollable, subscribe};
use wasmtime_wasi_io::bindings::wasi::io::poll;

use crate::wasm::call_error::CallError;
use crate::wasm::clock::{Nanos, READ_INCREMENT};
use crate::wasm::host::Host;

pub fn link(linker: &mut Linker<Host>) -> Result<()> {
    wall_clock::add_to_linker::<_, HasSelf<_>>(linker, |host| host)?;
    monotonic_clock::add_to_linker::<_, HasSelf<_>>(linker, |host| host)?;
    poll::add_to_linker::<_, HasSelf<_>>(linker, |host| host)
}

/// The placeholder resource for a pollable whose deadline the deterministic clock keeps.
struct DeadlinePollable;

#[async_trait::async_trait]
impl Pollable for DeadlinePollable {
    async fn ready(&mut self) {}
}

impl wall_clock::Host for Host {
    fn now(&mut self) -> Result<Datetime> {
        let Some(clock) = &self.clock else {
            return wall_clock::Host::now(&mut self.clocks());
        };
        let micros = clock.turn.micros();
        Ok(Datetime {
            seconds: micros / 1_000_000,
            nanoseconds: (micros % 1_000_000) as u32 * 1000,
        })
    }

    fn resolution(&mut self) -> Result<Datetime> {
        Ok(Datetime {
            seconds: 0,
            nanoseconds: 1000,
        })
    }
}

impl monotonic_clock::Host for Host {
    fn now(&mut self) -> Result<Nanos> {
        match &mut self.clock {
            Some(clock) => Ok(clock.read()),
            None => monotonic_clock::Host::now(&mut self.clocks()),
        }
    }

    fn resolution(&mut self) -> Result<Nanos> {
        Ok(READ_INCREMENT)
    }

    fn subscribe_instant(&mut self, deadline: Nanos) -> Result<Resource<DynPollable>> {
        let Some(clock) = &mut self.clock else {
            return self.clocks().subscribe_instant(deadline);
        };
        let resource = self.table.push(DeadlinePollable)?;
        let pollable = subscribe(&mut self.table, resource)?;
        clock.deadlines.insert(pollable.rep(), deadline);
        Ok(pollable)
    }

    fn subscribe_duration(&mut self, duration: Nanos) -> Result<Resource<DynPollable>> {
        match &self.clock {
            Some(clock) => self.subscribe_instant(clock.monotonic.saturating_add(duration)),
            None => self.clocks().subscribe_duration(duration),
        }
    }
}

impl Host {
    fn deadline(&self, pollable: &Resource<DynPollable>) -> Option<Nanos> {
        self.clock.as_ref()?.deadlines.get(&pollable.rep()).copied()
    }

    /// Returns the indexes of the pollables that are ready. This is only for workflow code. There a
    /// pollable without a deadline is a stream that nothing outside the guest can change.
    fn ready_now(&mut self, pollables: &[Resource<DynPollable>]) -> Result<Vec<u32>> {
        let now = monotonic_clock::Host::now(self)?;
        let mut ready = Vec::new();
        for (pollable, index) in pollables.iter().zip(0..) {
            let is_ready = match self.deadline(pollable) {
                Some(deadline) => deadline <= now,
                None => {
                    let borrowed = Resource::new_borrow(pollable.rep());
                    let check = poll::HostPollable::ready(&mut self.table, borrowed);
                    // The result must not depend on tokio's budget for the task.
                    tokio::task::unconstrained(check)
                        .now_or_never()
                        .unwrap_or(Ok(false))?
                }
            };
            if is_ready {
                ready.push(index);
            }
        }
        Ok(ready)
    }

    async fn sleep_until(&mut self, deadline: Nanos) -> Result<()> {
        let duration = match &self.clock {
            Some(clock) => clock.until(deadline),
            None => Duration::ZERO,
        };
        self.send(Request::Sleep(duration)).await?;
        if let Some(clock) = &mut self.clock {
            clock.monotonic = clock.monotonic.max(deadline);
        }
        Ok(())
    }
}

impl poll::Host for Host {
    async fn poll(&mut self, pollables: Vec<Resource<DynPollable>>) -> Result<Vec<u32>> {
        if self.is_step() {
            return poll::Host::poll(&mut self.table, pollables).await;
        }
        let ready = self.ready_now(&pollables)?;
        if !ready.is_empty() {
            return Ok(ready);
        }
        let Some(earliest) = pollables
            .iter()
            .filter_map(|pollable| self.deadline(pollable))
            .min()
        else {
            return Err(CallError::failed(
                kind::DENIED,
                "workflow code may not wait for I/O; use a step for that",
            ));
        };
        self.sleep_until(earliest).await?;
        self.ready_now(&pollables)
    }
}

impl poll::HostPollable for Host {
    async fn ready(&mut self, pollable: Resource<DynPollable>) -> Result<bool> {
        if self.is_step() {
            return poll::HostPollable::ready(&mut self.table, pollable).await;
        }
        Ok(!self.ready_now(&[pollable])?.is_empty())
    }

    async fn block(&mut self, pollable: Resource<DynPollable>) -> Result<()> {
        poll::Host::poll(self, vec![pollable]).await?;
        Ok(())
    }

    fn drop(&mut self, pollable: Resource<DynPollable>) -> Result<()> {
        if let Some(clock) = &mut self.clock {
            clock.deadlines.remove(&pollable.rep());
        }
        poll::HostPollable::drop(&mut self.table, pollable)
    }
}
