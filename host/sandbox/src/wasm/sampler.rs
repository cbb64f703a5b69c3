//! Takes a CPU profile of one call.

use std::time::Duration;

use wasmtime::component::Component;
use wasmtime::{AsContext, GuestProfiler};

use super::cpu::TICK;
use crate::Profile;

/// This is about ten minutes of CPU time.
const MAX_SAMPLES: u32 = 600_000;

/// A sampler writes its profile when it is dropped, so an interrupted call has a profile too.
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
        if self.samples < MAX_SAMPLES
            && let Some(profiler) = &mut self.profiler
        {
            profiler.sample(store, cpu);
            self.samples += 1;
        }
    }
}

impl Drop for Sampler {
    fn drop(&mut self) {
        let Some(profiler) = self.profiler.take() else {
            return;
        };
        let mut json = Vec::new();
        if profiler.finish(&mut json).is_ok() {
            self.profile.set(json);
        }
    }
}
