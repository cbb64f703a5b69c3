//! Takes a CPU profile of one call.

use std::time::Duration;

use wasmtime::component::Component;
use wasmtime::{AsContext, GuestProfiler};

use super::cpu::TICK;
use crate::Profile;

/// About ten minutes of CPU.
const MOST_SAMPLES: u32 = 600_000;

/// Fills its profile when it is dropped, so also when the call is cut short.
pub struct Sampler {
    profiler: Option<GuestProfiler>,
    samples: u32,
    profile: Profile,
}

impl Sampler {
    pub fn new(profile: Profile, name: &str, component: &Component) -> Box<Self> {
        let profiler =
            GuestProfiler::new_component(component.engine(), name, TICK, component.clone(), [])
                .ok();
        Box::new(Self {
            profiler,
            samples: 0,
            profile,
        })
    }

    pub fn sample(&mut self, store: impl AsContext, cpu: Duration) {
        if let Some(profiler) = self
            .profiler
            .as_mut()
            .filter(|_| self.samples < MOST_SAMPLES)
        {
            profiler.sample(store, cpu);
            self.samples += 1;
        }
    }
}

impl Drop for Sampler {
    fn drop(&mut self) {
        let mut json = Vec::new();
        if self
            .profiler
            .take()
            .is_some_and(|profiler| profiler.finish(&mut json).is_ok())
        {
            self.profile.fill(json);
        }
    }
}
