//! The numbers that identify a run's threads, operations and events.

use std::fmt;
use std::num::ParseIntError;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Declares a type for numbers that count from 0. It is serialized and printed as a bare `u64`.
macro_rules! counter {
    ($(#[$attribute:meta])* $name:ident) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(u64);

        impl $name {
            pub const FIRST: Self = Self(0);
            pub const MAX: Self = Self(u64::MAX);

            pub const fn new(number: u64) -> Self {
                Self(number)
            }

            pub const fn get(self) -> u64 {
                self.0
            }

            #[must_use]
            pub const fn next(self) -> Self {
                self.skip(1)
            }

            /// Returns the number that is `count` places later. It stops at `MAX`, because a
            /// history file from a user can hold any number.
            #[must_use]
            pub const fn skip(self, count: usize) -> Self {
                Self(self.0.saturating_add(count as u64))
            }
        }

        impl FromStr for $name {
            type Err = ParseIntError;
            fn from_str(text: &str) -> Result<Self, ParseIntError> {
                text.parse().map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(&self.0, f)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(&self.0, f)
            }
        }
    };
}

counter!(
    /// Identifies a thread in its run. A thread gets a new id at each checkpoint.
    ThreadId
);
counter!(
    /// Identifies an operation in its thread.
    OperationId
);
counter!(
    /// The position of an event in its run's history.
    Seq
);

impl Seq {
    /// Returns the position before this one, or `FIRST` if there is none.
    #[must_use]
    pub const fn previous(self) -> Self {
        Self(self.0.saturating_sub(1))
    }

    /// Returns how many events there are from `earlier` up to, but not including, this one.
    pub const fn events_since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }
}
