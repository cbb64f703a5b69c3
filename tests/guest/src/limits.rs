use std::hint::black_box;

use reprise::{Decision, go_to_all, state, workflow};

use crate::messages::GO;

#[workflow]
fn hoard(mebibytes: usize) -> usize {
    black_box(Vec::<u8>::with_capacity(mebibytes << 20)).capacity() >> 20
}

#[workflow]
fn grind(rounds: u64) -> u64 {
    (0..rounds).map(|_| black_box(1)).sum()
}

#[workflow]
fn swarm(threads: usize) -> Decision {
    go_to_all((0..threads).map(|_| drone()))
}

#[state(of = swarm)]
async fn drone() -> reprise::Result {
    GO.receive().await.map(drop)
}
