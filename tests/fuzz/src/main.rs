//! Feeds mutated text to the parsers that Reprise has of its own. A target fails by panicking.

mod targets;

use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::Parser;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::targets::{TARGETS, Target};

const MAX_INPUT_BYTES: usize = 8192;
const MAX_CORPUS_SIZE: usize = 2000;
/// Text that tends to reach edge cases, separated by `|`.
const FRAGMENTS: &str = "\0|\r\n|\n  |\t|'|\"|\\|(|)|[|]|{|}|:|,|.|..|-|*|%|=|&a |*a|${|é|🦀|\u{a0}|\u{feff}|İ|0|-0|\
    1e999|NaN|inf|0.0000001|65536|9223372036854775808|18446744073709551616|null| NOT |9999-12-31";

#[derive(Parser)]
struct Options {
    /// How long to spend on each target
    #[arg(long, default_value_t = 5)]
    seconds: u64,
    /// The seed of an earlier run, to repeat it
    #[arg(long)]
    seed: Option<u64>,
}

fn main() -> ExitCode {
    let options = Options::parse();
    let seed = options.seed.unwrap_or_else(rand::random);
    println!("seed {seed}");
    let failed = TARGETS
        .iter()
        .filter(|target| !survives(target, seed, Duration::from_secs(options.seconds)));
    ExitCode::from(failed.count() as u8)
}

/// Inputs that the parser accepts are mutated further, which leads deeper than the first syntax
/// error.
fn survives(target: &Target, seed: u64, time: Duration) -> bool {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let began = Instant::now();
    let mut corpus: Vec<Vec<u8>> = target
        .samples
        .iter()
        .map(|sample| sample.as_bytes().into())
        .collect();
    assert!(
        corpus.iter().all(|sample| (target.accepts)(sample)),
        "{} refuses one of its samples",
        target.name
    );
    let mut tried = 0;
    let mut accepted = 0;
    while began.elapsed() < time {
        let mut input = corpus[random.random_range(..corpus.len())].clone();
        for _ in 0..random.random_range(1..4) {
            mutate(&mut input, &corpus, &mut random);
        }
        let Ok(is_accepted) = std::panic::catch_unwind(|| (target.accepts)(&input)) else {
            println!("{}: FAILED on b\"{}\"", target.name, input.escape_ascii());
            return false;
        };
        tried += 1;
        if is_accepted {
            accepted += 1;
            if corpus.len() < MAX_CORPUS_SIZE {
                corpus.push(input);
            }
        }
    }
    println!("{}: {tried} inputs, {accepted} accepted", target.name);
    true
}

fn mutate(input: &mut Vec<u8>, others: &[Vec<u8>], random: &mut ChaCha8Rng) {
    let stretch = |bytes: &[u8], random: &mut ChaCha8Rng| {
        let start = random.random_range(..=bytes.len());
        start..bytes.len().min(start + random.random_range(..12_usize))
    };
    let place = stretch(input, random);
    let other = &others[random.random_range(..others.len())];
    let replacement = match random.random_range(0..6) {
        0 => Vec::new(),
        1 => vec![random.random()],
        2 => input[place.clone()].repeat(1 << random.random_range(1..11)),
        3 => other[stretch(other, random)].into(),
        _ => Vec::from_iter(FRAGMENTS.split('|'))
            .choose(random)
            .map_or(Vec::new(), |text| text.as_bytes().into()),
    };
    let end = if random.random() {
        place.start
    } else {
        place.end
    };
    input.splice(place.start..end, replacement);
    input.truncate(MAX_INPUT_BYTES);
}
