//! Durable timers, and the ways to write durations and times.

use std::time::{Duration, SystemTime};

use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

use crate::bindings::durable;
use crate::executor::OnDrop;
use crate::options::Options;
use crate::pending::awaitable;
use crate::{Json, Pending};

/// A [`Duration`], a number of seconds, or text such as `"90s"`, `"1h30m"` or `"2d"`.
pub trait IntoDuration: sealed::Sealed {
    #[doc(hidden)]
    fn into_json(self) -> Json;
}

/// A [`SystemTime`], or RFC 3339 text.
pub trait IntoTime: sealed::Sealed {
    #[doc(hidden)]
    fn into_json(self) -> Json;
}

/// No other crate can implement those two, so their hidden methods are free to change.
mod sealed {
    pub trait Sealed {}
    impl Sealed for u64 {}
    impl Sealed for f64 {}
    impl Sealed for &str {}
    impl Sealed for String {}
    impl Sealed for super::Duration {}
    impl Sealed for super::SystemTime {}
}

/// For the types whose JSON the host reads as it is.
macro_rules! as_written {
    ($trait:ident: $($type:ty),*) => {$(
        impl $trait for $type {
            fn into_json(self) -> Json {
                Json::new(&self)
            }
        }
    )*};
}
as_written!(IntoDuration: u64, f64, &str, String);
as_written!(IntoTime: &str, String);

impl IntoDuration for Duration {
    fn into_json(self) -> Json {
        Json::new(&self.as_secs_f64())
    }
}

impl IntoTime for SystemTime {
    fn into_json(self) -> Json {
        // The ends of what can be formatted. The host refuses the late one as too far away.
        let earliest = Self::UNIX_EPOCH;
        let latest = Self::UNIX_EPOCH + Duration::from_secs(253_370_764_800);
        Json::new(&humantime::format_rfc3339_micros(self.clamp(earliest, latest)).to_string())
    }
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SystemTime, D::Error> {
    humantime::parse_rfc3339(&String::deserialize(deserializer)?).map_err(D::Error::custom)
}

/// A timer that keeps its deadline across restarts, and holds no memory while it waits.
#[derive(Clone, Debug)]
#[must_use = "a timer runs only when it is awaited or started"]
pub struct Timer {
    options: Options,
}

/// Waits for a duration. Unlike `std::thread::sleep`, it can race other operations, and it sees a
/// cancel.
pub fn sleep(duration: impl IntoDuration) -> Timer {
    Timer {
        options: Options::default().with("after", duration.into_json()),
    }
}

/// Waits until a time.
pub fn sleep_until(time: impl IntoTime) -> Timer {
    Timer {
        options: Options::default().with("at", time.into_json()),
    }
}

impl Timer {
    /// Its name in the run.
    pub fn name(self, name: &str) -> Self {
        Self {
            options: self.options.with("name", Json::new(name)),
        }
    }

    /// Starts the timer now, to await it later.
    #[must_use = "dropping a started timer cancels it"]
    pub fn start(self) -> Pending<()> {
        Pending::new(
            durable::timer(&self.options.text()),
            OnDrop::Stop,
            "the timer's result",
        )
    }
}

awaitable!(Timer => (), Timer::start);
