//! Generated values of each kind that crosses the host.

use std::collections::{BTreeMap, HashSet};
use std::time::{Duration, SystemTime};

use reprise::{Failure, Json, Result, step, workflow};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Sample {
    Unit,
    Wide(u128, i128),
    Floats { double: f64, single: f32 },
    Text(String, char),
    Time(SystemTime, Duration),
    Raw(Json),
    Untagged(Id),
    Set(HashSet<i64>),
    Maybe(Option<Box<Sample>>),
    List(Vec<Sample>),
    ByNumber(BTreeMap<i64, Sample>),
    ByText(BTreeMap<String, Sample>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Id {
    Number(u64),
    Name(String),
}

#[step]
fn mirror(samples: Vec<Sample>) -> Vec<Sample> {
    samples
}

/// Passes generated values through a step, and checks that each comes back as it left.
#[workflow]
async fn round_trips(seed: u64, cases: u32) -> Result<u32> {
    let mut random = Random(seed);
    for case in 0..cases {
        let sent: Vec<_> = (0..4).map(|_| random.sample(2)).collect();
        let place = format!("seed {seed}, case {case}, {sent:?}");
        let read = mirror(sent.clone()).await;
        let read = read.map_err(|failure| failure.context(&place))?;
        if read != sent {
            let message = format!("{place} came back as {read:?}");
            return Err(Failure::new("Changed", message));
        }
    }
    Ok(cases)
}

struct Random(u64);

impl Random {
    fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005);
        self.0 = self.0.wrapping_add(1);
        self.0 ^ (self.0 >> 33)
    }

    fn wide(&mut self) -> u128 {
        (u128::from(self.bits()) << 64 | u128::from(self.bits())) >> (self.bits() % 128)
    }

    fn character(&mut self) -> char {
        let limit = [0x80, 0x3000, 0x11_0000][self.bits() as usize % 3];
        char::from_u32((self.bits() % limit) as u32).unwrap_or('"')
    }

    fn several<T, C: FromIterator<T>>(&mut self, mut one: impl FnMut(&mut Self) -> T) -> C {
        (0..self.bits() % 4).map(|_| one(self)).collect()
    }

    fn text(&mut self) -> String {
        self.several(Self::character)
    }

    fn sample(&mut self, depth: u32) -> Sample {
        let inner = |random: &mut Self| random.sample(depth - 1);
        match self.bits() % if depth == 0 { 9 } else { 13 } {
            0 => Sample::Unit,
            1 => Sample::Wide(self.wide(), !self.wide() as i128),
            // A float is finite if one bit of its exponent is clear.
            2 => Sample::Floats {
                double: f64::from_bits(self.bits() & !(1 << 52)),
                single: f32::from_bits(self.bits() as u32 & !(1 << 23)),
            },
            3 => Sample::Text(self.text(), self.character()),
            4 => {
                let span = Duration::from_nanos(self.bits());
                Sample::Time(SystemTime::UNIX_EPOCH + span, span)
            }
            5 => Sample::Raw(Json::new(&(self.wide(), self.text()))),
            6 => Sample::Untagged(Id::Number(self.bits())),
            7 => Sample::Untagged(Id::Name(self.text())),
            8 => Sample::Set(self.several(|random| random.bits() as i64)),
            9 => Sample::Maybe((self.bits() % 2 == 1).then(|| Box::new(inner(self)))),
            10 => Sample::List(self.several(inner)),
            11 => Sample::ByNumber(self.several(|random| (random.bits() as i64, inner(random)))),
            _ => Sample::ByText(self.several(|random| (random.text(), inner(random)))),
        }
    }
}
