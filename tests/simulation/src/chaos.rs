//! Decides what goes wrong, and when.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use crate::STORM;
use crate::machine::Machine;
use crate::world::World;

pub struct Chaos {
    world: Arc<World>,
    /// Seeds differ in how bad things are, since a calm run reaches states that a stormy one never does.
    fault_rate: u64,
    ticks_per_strike: u64,
    outage_until: Duration,
}

impl Chaos {
    pub fn new(world: &Arc<World>) -> Self {
        let fault_rate = [0, 3, 10, 30][world.roll(0..4) as usize];
        Self {
            world: world.clone(),
            fault_rate,
            ticks_per_strike: world.roll(80..400),
            outage_until: Duration::ZERO,
        }
    }

    pub fn strike(&mut self, machines: &mut [Machine]) {
        let (world, now) = (&self.world, self.world.elapsed());
        machines
            .iter_mut()
            .filter(|machine| machine.has_stopped())
            .for_each(|machine| *machine = Machine::boot(world));
        let rate = if now < self.outage_until {
            1000
        } else {
            self.fault_rate
        };
        world
            .fault_rate
            .store(if now < STORM { rate } else { 0 }, Ordering::Relaxed);
        if now >= STORM || !world.one_in(self.ticks_per_strike) {
            return;
        }
        let victim = world.roll(0..machines.len() as u64) as usize;
        let machine = &mut machines[victim];
        match world.roll(0..10) {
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
                    .store(world.roll(0..3000), Ordering::Relaxed);
            }
            _ => {
                world.count("outage");
                self.outage_until = now + world.millis(100..4000);
            }
        }
    }
}
