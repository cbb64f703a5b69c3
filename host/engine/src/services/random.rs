//! The engine's only source of randomness. A simulation seeds it, so that a run can be repeated.

use parking_lot::Mutex;
use rand::distr::{Distribution, StandardUniform};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha12Rng;

pub(crate) struct Random {
    generator: Mutex<ChaCha12Rng>,
}

impl Random {
    pub fn new(seed: [u8; 32]) -> Self {
        Self {
            generator: Mutex::new(ChaCha12Rng::from_seed(seed)),
        }
    }

    pub fn generate<T>(&self) -> T
    where
        StandardUniform: Distribution<T>,
    {
        self.generator.lock().random()
    }
}
