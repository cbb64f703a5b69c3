//! Clocks and polling. Workflow code sees only recorded time, and its sleeps are durable. Steps get the real things.

use std::collections::BTreeMap;

use futures::FutureExt;
use reprise_core::guest::Request;
use reprise_core::{Duration, Time, kind};
use wasmtime::Result;
use wasmtime::component::{HasSelf, Linker, Resource};
use wasmtime_wasi::clocks::WasiClocksView;
use wasmtime_wasi::p2::bindings::clocks::wall_clock::Datetime;
use wasmtime_wasi::p2::bindings::clocks::{monotonic_clock, wall_clock};
use wasmtime_wasi::p2::{DynPollable, Pollable, subscribe};
use wasmtime_wasi_io::bindings::wasi::io::poll;

use crate::wasm::host::Host;
use crate::wasm::stop::Stop;

type Nanos = u64;

/// How far each read moves the monotonic clock, so that a loop which waits on it ends. Journals depend on this.
const TICK: Nanos = 1000;

pub fn link(linker: &mut Linker<Host>) -> Result<()> {
    wall_clock::add_to_linker::<_, HasSelf<_>>(linker, |host| host)?;
    monotonic_clock::add_to_linker::<_, HasSelf<_>>(linker, |host| host)?;
    poll::add_to_linker::<_, HasSelf<_>>(linker, |host| host)
}

/// Time as a function of the journal.
pub struct Clock {
    turn: Time,
    monotonic: Nanos,
    /// By the pollable that waits for each.
    deadlines: BTreeMap<u32, Nanos>,
}

impl Clock {
    pub fn new(turn: Time) -> Self {
        Self {
            turn,
            monotonic: turn.micros().saturating_mul(1000),
            deadlines: BTreeMap::new(),
        }
    }

    pub fn begin_turn(&mut self, turn: Time) {
        self.monotonic = self
            .monotonic
            .saturating_add((turn - self.turn).micros().saturating_mul(1000));
        self.turn = turn;
    }

    fn read(&mut self) -> Nanos {
        self.monotonic = self.monotonic.saturating_add(TICK);
        self.monotonic
    }

    /// In whole milliseconds, so that the ticks since the guest chose its deadline do not cut the sleep short.
    fn until(&self, deadline: Nanos) -> Duration {
        Duration::from_micros(deadline.saturating_sub(self.monotonic).div_ceil(1_000_000) * 1000)
    }
}

/// Stands behind a pollable whose deadline the [`Clock`] keeps.
struct Alarm;

#[async_trait::async_trait]
impl Pollable for Alarm {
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
        Ok(TICK)
    }

    fn subscribe_instant(&mut self, deadline: Nanos) -> Result<Resource<DynPollable>> {
        let Some(clock) = &mut self.clock else {
            return self.clocks().subscribe_instant(deadline);
        };
        let alarm = self.table.push(Alarm)?;
        let pollable = subscribe(&mut self.table, alarm)?;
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

    /// For workflow code, whose other pollables are streams that nothing outside can change.
    fn ready_now(&mut self, pollables: &[Resource<DynPollable>]) -> Result<Vec<u32>> {
        let now = monotonic_clock::Host::now(self)?;
        let mut ready = Vec::new();
        for (pollable, index) in pollables.iter().zip(0..) {
            let is_ready = match self.deadline(pollable) {
                Some(deadline) => deadline <= now,
                None => {
                    let ask = poll::HostPollable::ready(
                        &mut self.table,
                        Resource::new_borrow(pollable.rep()),
                    );
                    // Tokio's budget for the task must not decide the answer.
                    tokio::task::unconstrained(ask)
                        .now_or_never()
                        .unwrap_or(Ok(false))?
                }
            };
            ready.extend(is_ready.then_some(index));
        }
        Ok(ready)
    }

    async fn sleep_until(&mut self, deadline: Nanos) -> Result<()> {
        let duration = self
            .clock
            .as_ref()
            .map_or(Duration::ZERO, |clock| clock.until(deadline));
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
            return Err(Stop::failed(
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
        poll::Host::poll(self, vec![pollable]).await.map(drop)
    }

    fn drop(&mut self, pollable: Resource<DynPollable>) -> Result<()> {
        if let Some(clock) = &mut self.clock {
            clock.deadlines.remove(&pollable.rep());
        }
        poll::HostPollable::drop(&mut self.table, pollable)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_monotonic_clock_ticks_follows_turns_and_never_goes_back() {
        let mut clock = Clock::new(Time::from_micros(100));
        assert_eq!([clock.read(), clock.read()], [101_000, 102_000]);
        clock.begin_turn(Time::from_micros(150));
        assert_eq!(clock.read(), 153_000);
        clock.begin_turn(Time::from_micros(10));
        assert_eq!(clock.read(), 154_000);
    }

    #[test]
    fn ticks_do_not_shorten_a_sleep() {
        let mut clock = Clock::new(Time::default());
        let deadline = clock.read() + 1_000_000_000;
        clock.read();
        assert_eq!(clock.until(deadline), Duration::from_secs(1));
    }
}
