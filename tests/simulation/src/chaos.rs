//! Decides what goes wrong, and when.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use crate::FAULT_PERIOD;
use crate::machine::Machine;
use crate::world::World;

pub struct Chaos {
    world: Arc<World>,
    /// The rate differs between seeds, because a run with few faults reaches states that a run with
    /// many never does.
    fault_rate: u64,
    ticks_per_fault: u64,
    outage_until: Duration,
}

impl Chaos {
    pub fn new(world: &Arc<World>) -> Self {
        let fault_rate = [0, 3, 10, 30][world.random(0..4) as usize];
        Self {
            world: world.clone(),
            fault_rate,
            ticks_per_fault: world.random(80..400),
            outage_until: Duration::ZERO,
        }
    }

    pub fn inject_faults(&mut self, machines: &mut [Machine]) {
        let world = &self.world;
        let now = self.world.elapsed();
        for machine in machines.iter_mut().filter(|machine| machine.has_stopped()) {
            *machine = Machine::boot(world);
        }
        let rate = if now < self.outage_until {
            1000
        } else {
            self.fault_rate
        };
        world
            .fault_rate
            .store(if now < FAULT_PERIOD { rate } else { 0 }, Ordering::Relaxed);
        if now >= FAULT_PERIOD || !world.one_in(self.ticks_per_fault) {
            return;
        }
        let victim = world.random(0..machines.len() as u64) as usize;
        let machine = &mut machines[victim];
        match world.random(0..10) {
            0..4 => {
                world.count("crash");
                *machine = Machine::boot(world);
            }
            4..7 => {
                world.count("pause");
                machine.pause(world.millis(100..6000));
            }
            7 => {
                world.count("restart");
                machine.stop();
            }
            8 => {
                world.count("clock jump");
                machine
                    .clock
                    .skew_millis
                    .store(world.random(0..3000), Ordering::Relaxed);
            }
            _ => {
                world.count("outage");
                self.outage_until = now + world.millis(100..4000);
            }
        }
    }
}
