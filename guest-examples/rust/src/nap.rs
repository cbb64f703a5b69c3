use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use reprise::{Json, Result, workflow};
use serde::Serialize;

use crate::echo::repeat;

#[derive(Serialize)]
struct Nap {
    drawn: u32,
    echoed: u32,
    slept: f64,
}

/// Uses the standard library's randomness, clock and sleep, which are all the same on replay.
#[workflow]
async fn nap(seconds: f64) -> Result<Nap> {
    let drawn = RandomState::new().hash_one(()) as u32;
    let echoed = repeat(Json::new(&drawn)).await?.decode()?;
    let began = Instant::now();
    std::thread::sleep(Duration::try_from_secs_f64(seconds)?);
    Ok(Nap {
        drawn,
        echoed,
        slept: began.elapsed().as_secs_f64(),
    })
}
