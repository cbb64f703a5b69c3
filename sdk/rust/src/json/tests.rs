//! Values arrive as they left, or are refused with their path.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::error::Error;
use std::fmt::Debug;
use std::time::{Duration, SystemTime};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use super::read_back::read;
use super::write::{encode, encode_and_compare, is_refusal};
use super::{Json, decode};
use crate::{Channel, Decision, Failed, Failure, Result, complete, registry, step, workflow};

fn send<T: Serialize + DeserializeOwned>(value: &T) -> Result<Json> {
    encode_and_compare(value, Some(read::<T>), "it")
}

#[track_caller]
fn survives<T: Serialize + DeserializeOwned + PartialEq + Debug>(value: T) {
    assert_eq!(send(&value).unwrap().decode::<T>().unwrap(), value);
}

#[track_caller]
fn refused<T: Debug>(result: Result<T>, phrase: &str) {
    let failure = result.unwrap_err();
    assert!(failure.message().contains(phrase), "{failure}");
    assert_eq!(failure.kind(), "invalid");
    assert!(!failure.is_retryable());
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Holder<T> {
    items: Vec<T>,
}

fn held<T>(item: T) -> Holder<T> {
    Holder { items: vec![item] }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Loose {
    Short { id: u8 },
    Long { id: u8, note: String },
    Float(f64),
    Integer(u64),
    Email(String),
    Phone(String),
}

#[test]
fn what_json_cannot_hold_is_refused_with_its_path() {
    refused(send(&held(f64::NAN)), "at `items[0]`: JSON has no NaN");
    refused(send(&Some(f32::INFINITY)), "JSON has no inf");
    let rates = BTreeMap::from([("a b", Ok::<_, ()>((1, f64::NEG_INFINITY)))]);
    refused(encode(&rates, "it"), r#"at `["a b"].Ok[1]`"#);
    let grid = HashMap::from([((1, 2), 3)]);
    refused(send(&held(grid)), "at `items[0]`: the keys");
}

#[test]
fn some_of_null_is_refused_unless_the_type_reads_it_back() {
    refused(send(&Some(None::<u8>)), "read back as `None`");
    refused(send(&held(Some(()))), "at `items[0]`: `Some`");
    refused(send(&Some(Json::default())), "read back as `None`");
    refused(encode(&[Some(Value::Null)], "it"), "at `[0]`: `Some`");
    assert_eq!(Json::new(&Some(None::<u8>)).text(), "null");

    fn present<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Option<u8>>, D::Error> {
        Option::deserialize(from).map(Some)
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Patch {
        #[serde(default, deserialize_with = "present")]
        #[serde(skip_serializing_if = "Option::is_none")]
        age: Option<Option<u8>>,
    }
    for age in [None, Some(None), Some(Some(7))] {
        survives(Patch { age });
    }
    send(&Failed::new(1, Failure::new("A", "b").with_details(&()))).unwrap();
}

#[test]
fn an_untagged_enum_must_come_back_as_its_variant() {
    survives(held(Loose::Short { id: 1 }));
    survives(Loose::Email("a".into()));
    let note = "lost".to_owned();
    refused(send(&held(Loose::Long { id: 1, note })), "`items[0].note`");
    refused(send(&held(Loose::Integer(3))), "at `items[0]`: it would be");
    refused(send(&Loose::Phone("1".into())), "give it a tag");
}

const CONTACTS: Channel<Loose> = Channel::new("contacts");

#[workflow(channels = [CONTACTS])]
fn contacts() -> Decision<Holder<Loose>> {
    complete(held(Loose::Float(0.5)))
}

#[test]
fn declared_messages_and_outputs_are_read_back() {
    let message = Loose::Phone("1".into());
    refused(encode_and_compare(&message, None, "it"), "give it a tag");
    let output = held(Loose::Integer(3));
    refused(encode_and_compare(&output, None, "it"), "at `items[0]`");
}

#[test]
fn an_integer_is_never_rounded() {
    let wide = r#"{"a": [1, 123456789012345678901234567890]}"#;
    refused(decode::<Value>(wide, "it"), "would be rounded");
    refused(decode::<Value>(wide, "it"), "in `a[1]`");
    refused(decode::<Value>("-9223372036854775809", "it"), "rounded");
    refused(decode::<f64>("9007199254740993", "it"), "rounded");
    decode::<HashMap<String, Vec<u128>>>(wide, "it").unwrap();
    assert_eq!(decode::<Json>(wide, "it").unwrap().text(), wide);
    for float in ["1e300", "9007199254740994", "123456789012345680000"] {
        assert_eq!(decode::<f64>(float, "it").ok(), float.parse().ok());
    }
}

#[test]
fn a_decoding_error_has_its_path() {
    let text = "{\"x\": \"\\\"[\",\n \"items\": [{\"items\": []}, {\"items\": [1, \"é\"]}]}";
    let decoded = decode::<Holder<Holder<u8>>>(text, "it");
    refused(decoded, "in `items[1].items[1]`");
}

#[derive(Serialize, Deserialize)]
struct Label {
    text: &'static str,
}

#[derive(Debug, Serialize)]
struct WriteOnly(f64);

#[step]
fn label() -> Label {
    Label { text: "a" }
}

#[step]
fn constant() -> &'static str {
    "a"
}

type Name = &'static str;

#[step]
fn alias() -> Name {
    "a"
}

#[step]
fn ratio(divisor: f64) -> WriteOnly {
    WriteOnly(1.0 / divisor)
}

#[step(native)]
fn boxed() -> Result<(), Box<dyn Error + Send + Sync>> {
    #[derive(Debug)]
    struct Outer(std::fmt::Error);
    impl std::fmt::Display for Outer {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("outer")
        }
    }
    impl Error for Outer {
        fn source(&self) -> Option<&(dyn Error + 'static)> {
            Some(&self.0)
        }
    }
    Err(Outer(std::fmt::Error).into())
}

fn run_step(name: &str, input: &str) -> Result<Json> {
    (registry::step(name)?.run)(input)
}

#[test]
fn an_output_need_not_be_readable_and_its_refusal_is_final() {
    assert_eq!(run_step("label", "0").unwrap().text(), r#"{"text":"a"}"#);
    assert_eq!(run_step("constant", "0").unwrap().text(), r#""a""#);
    assert_eq!(run_step("alias", "0").unwrap().text(), r#""a""#);
    assert_eq!(run_step("ratio", "2").unwrap().text(), "0.5");
    refused(run_step("ratio", "0"), "the step's output cannot be");
}

#[test]
fn a_refused_input_is_told_from_other_panics() {
    let panic = std::panic::catch_unwind(|| ratio(f64::NAN)).unwrap_err();
    assert!(is_refusal(panic.downcast_ref::<String>().unwrap()));
    assert!(!is_refusal("boom"));
}

#[test]
fn a_failure_keeps_its_sources_and_outlives_bad_details() {
    let failure = run_step("boxed", "0").unwrap_err();
    assert_eq!(failure.message(), format!("outer: {}", std::fmt::Error));

    let failure = Failure::new("Declined", "no").with_details(&[f64::NAN]);
    assert_eq!(failure.kind(), "Declined");
    assert!(failure.message().contains("at `[0]`"), "{failure}");
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Sample {
    Unit,
    Wide(u128, i128),
    Floats { double: f64, single: f32 },
    Text(String, char),
    Time(SystemTime, Duration),
    Loose(Value, Json),
    Set(HashSet<i64>),
    Maybe(Option<Box<Sample>>),
    List(Vec<Sample>),
    ByNumber(HashMap<i128, Sample>),
    ByText(BTreeMap<String, Sample>),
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
        (0..self.bits() % 5).map(|_| one(self)).collect()
    }

    fn text(&mut self) -> String {
        self.several(Self::character)
    }

    fn sample(&mut self, depth: u32) -> Sample {
        let inner = |random: &mut Self| random.sample(depth - 1);
        match self.bits() % if depth == 0 { 7 } else { 11 } {
            0 => Sample::Unit,
            1 => Sample::Wide(self.wide(), !self.wide() as i128),
            2 => Sample::Floats {
                double: f64::from_bits(self.bits()),
                single: f32::from_bits(self.bits() as u32),
            },
            3 => Sample::Text(self.text(), self.character()),
            4 => {
                let span = Duration::from_nanos(self.bits());
                Sample::Time(SystemTime::UNIX_EPOCH + span, span)
            }
            5 => {
                let loose = crate::json!([self.bits(), self.bits() as f64, self.text(), null]);
                Sample::Loose(loose, Json::new(&self.wide()))
            }
            6 => Sample::Set(self.several(|random| random.bits() as i64)),
            7 => Sample::Maybe((self.bits() % 2 == 1).then(|| Box::new(inner(self)))),
            8 => Sample::List(self.several(inner)),
            9 => Sample::ByNumber(self.several(|random| (random.wide() as i128, inner(random)))),
            _ => Sample::ByText(self.several(|random| (random.text(), inner(random)))),
        }
    }
}

impl Sample {
    fn is_finite(&self) -> bool {
        match self {
            Self::Floats { double, single } => double.is_finite() && single.is_finite(),
            Self::Maybe(inner) => inner.iter().all(|inner| inner.is_finite()),
            Self::List(items) => items.iter().all(Self::is_finite),
            Self::ByNumber(items) => items.values().all(Self::is_finite),
            Self::ByText(items) => items.values().all(Self::is_finite),
            _ => true,
        }
    }
}

#[step]
fn mirror(sample: Sample) -> Sample {
    sample
}

#[test]
fn any_supported_value_survives_a_step() {
    for seed in 0..5000 {
        let sample = Random(seed).sample(3);
        if !sample.is_finite() {
            refused(send(&sample), "JSON has no");
            continue;
        }
        let input = send(&sample).unwrap_or_else(|refusal| panic!("seed {seed}: {refusal}"));
        let output = run_step("mirror", input.text()).unwrap();
        assert_eq!(output.decode::<Sample>().unwrap(), sample, "seed {seed}");
    }
}
