//! Times and durations, in microseconds.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use utoipa::openapi::{OneOfBuilder, RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use crate::{Error, Result};

/// An instant. As text it is RFC 3339 in UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, ToSchema)]
#[schema(value_type = String, format = DateTime)]
pub struct Time(u64);

/// A length of time: a number of seconds, or text such as `90s`, `1h30m` or `2d`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Duration(u64);

impl PartialSchema for Duration {
    fn schema() -> RefOr<Schema> {
        let description = "A length of time: a number of seconds, or text such as `90s`, \
                           `1h30m` or `2d`. Replies give text.";
        let forms = OneOfBuilder::new()
            .item(f64::schema())
            .item(String::schema());
        Schema::OneOf(
            forms
                .description(Some(description))
                .examples(["1h30m"])
                .build(),
        )
        .into()
    }
}

impl ToSchema for Duration {}

impl Time {
    /// Early in the year 9999.
    pub const MAX: Self = Self(253_370_764_800_000_000);

    pub fn from_micros(micros: u64) -> Self {
        Self(micros.min(Self::MAX.0))
    }

    /// Returns the microseconds since 1970.
    pub fn micros(self) -> u64 {
        self.0
    }

    pub fn timestamp(self) -> jiff::Timestamp {
        jiff::Timestamp::from_microsecond(self.0 as i64).unwrap_or(jiff::Timestamp::MAX)
    }
}

impl Duration {
    pub const ZERO: Self = Self(0);
    /// A longer duration is shortened to this when it is parsed. This still reaches past
    /// [`Time::MAX`], and its text can be parsed again.
    const MAX: Self = Self::from_secs(10_000 * 365 * 86_400);

    pub const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    pub const fn from_secs(seconds: u64) -> Self {
        Self(seconds.saturating_mul(1_000_000))
    }

    pub fn micros(self) -> u64 {
        self.0
    }

    pub fn times(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor) as u64)
    }

    fn from_secs_f64(seconds: f64) -> Result<Self> {
        let micros = (seconds * 1e6).round();
        if micros.is_nan() || micros < 0.0 {
            return Err(Error::invalid("a duration is not negative"));
        }
        Ok(Self(micros as u64).min(Self::MAX))
    }
}

impl From<jiff::Timestamp> for Time {
    fn from(timestamp: jiff::Timestamp) -> Self {
        Self::from_micros(timestamp.as_microsecond().max(0) as u64)
    }
}

impl From<Duration> for std::time::Duration {
    fn from(duration: Duration) -> Self {
        Self::from_micros(duration.0)
    }
}

impl From<std::time::Duration> for Duration {
    fn from(duration: std::time::Duration) -> Self {
        Self(
            duration
                .as_nanos()
                .div_ceil(1000)
                .try_into()
                .unwrap_or(u64::MAX),
        )
    }
}

impl Add<Duration> for Time {
    type Output = Self;
    fn add(self, duration: Duration) -> Self {
        Self::from_micros(self.0.saturating_add(duration.0))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;
    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(duration.0))
    }
}

/// The difference is zero if `earlier` is in fact later.
impl Sub for Time {
    type Output = Duration;
    fn sub(self, earlier: Self) -> Duration {
        Duration(self.0.saturating_sub(earlier.0))
    }
}

impl FromStr for Time {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let invalid = |_| {
            Error::invalid(format!(
                "`{text}` is not a time; write it like 2030-01-31T09:00:00Z"
            ))
        };
        text.trim()
            .parse::<jiff::Timestamp>()
            .map(Self::from)
            .map_err(invalid)
    }
}

impl FromStr for Duration {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        if let Ok(seconds) = text.trim().parse() {
            return Self::from_secs_f64(seconds);
        }
        match parse_units(text) {
            Some(duration) => Ok(Self::from(duration).min(Self::MAX)),
            None => Err(Error::invalid(format!(
                "`{text}` is not a duration; write it like 90s, 1h30m or 2d"
            ))),
        }
    }
}

/// Parses text such as `1h30m`. It refuses negative durations, and months, whose length varies.
fn parse_units(text: &str) -> Option<std::time::Duration> {
    let span: jiff::Span = text.trim().to_lowercase().parse().ok()?;
    let signed = span
        .to_duration(jiff::SpanRelativeTo::days_are_24_hours())
        .ok()?;
    signed.try_into().ok()
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The width is fixed, so that times sort correctly as text.
        write!(f, "{:.6}", self.timestamp())
    }
}

impl fmt::Display for Duration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const UNITS: [(&str, u64); 6] = [
            ("d", 86_400_000_000),
            ("h", 3_600_000_000),
            ("m", 60_000_000),
            ("s", 1_000_000),
            ("ms", 1000),
            ("us", 1),
        ];
        if self.0 == 0 {
            return f.write_str("0s");
        }
        let mut rest = self.0;
        for (unit, size) in UNITS {
            if rest >= size {
                write!(f, "{}{unit}", rest / size)?;
                rest %= size;
            }
        }
        Ok(())
    }
}

/// Writes text in JSON, and microseconds in a stored record.
fn serialize<S: Serializer>(
    text: &impl fmt::Display,
    micros: u64,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    if serializer.is_human_readable() {
        serializer.collect_str(text)
    } else {
        serializer.serialize_u64(micros)
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serialize(self, self.0, serializer)
    }
}

impl Serialize for Duration {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serialize(self, self.0, serializer)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            String::deserialize(deserializer)?
                .parse()
                .map_err(de::Error::custom)
        } else {
            u64::deserialize(deserializer).map(Self::from_micros)
        }
    }
}

impl<'de> Deserialize<'de> for Duration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            deserializer.deserialize_any(SecondsOrText)
        } else {
            u64::deserialize(deserializer).map(Self)
        }
    }
}

struct SecondsOrText;

impl Visitor<'_> for SecondsOrText {
    type Value = Duration;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number of seconds, or a duration such as 90s, 1h30m or 2d")
    }

    fn visit_u64<E: de::Error>(self, seconds: u64) -> Result<Duration, E> {
        Ok(Duration::from_secs(seconds).min(Duration::MAX))
    }

    fn visit_i64<E: de::Error>(self, seconds: i64) -> Result<Duration, E> {
        self.visit_f64(seconds as f64)
    }

    fn visit_f64<E: de::Error>(self, seconds: f64) -> Result<Duration, E> {
        Duration::from_secs_f64(seconds).map_err(E::custom)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Duration, E> {
        text.parse().map_err(E::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_parse_from_common_forms_and_round_trip() {
        for (text, shown) in [
            ("90s", "1m30s"),
            ("1h30m", "1h30m"),
            ("2d", "2d"),
            ("1.5", "1s500ms"),
            ("2 H", "2h"),
            ("1e99", "3650000d"),
        ] {
            let duration: Duration = text.parse().unwrap();
            assert_eq!(duration.to_string(), shown);
            assert_eq!(shown.parse(), Ok(duration));
        }
        for text in ["-1", "-2s", "NaN", "1 month", "soon", ""] {
            assert!(text.parse::<Duration>().is_err(), "{text}");
        }
    }
}
