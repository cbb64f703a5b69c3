//! Implements croner's date trait for the release of jiff that the rest of the host uses, so that
//! croner can search in a time zone.

use std::cmp::Ordering;

use croner::{CivilDate, CivilDateTime, CivilTime, CronDateTime, CronError, Resolution, Weekday};
use jiff::tz::AmbiguousOffset;
use jiff::{SignedDuration, Zoned};

#[derive(Clone)]
pub(super) struct Local(pub Zoned);

impl CronDateTime for Local {
    fn to_civil(&self) -> CivilDateTime {
        let Self(at) = self;
        CivilDateTime::new(
            CivilDate::from_parts_unchecked(at.year().into(), at.month() as u32, at.day() as u32),
            CivilTime::from_parts_unchecked(
                at.hour() as u32,
                at.minute() as u32,
                at.second() as u32,
            ),
        )
    }

    fn civil_weekday(&self) -> Weekday {
        Weekday::from_days_from_sunday(self.0.weekday().to_sunday_zero_offset() as u32)
    }

    fn resolve_civil(&self, civil: CivilDateTime) -> Result<Resolution<Self>, CronError> {
        let resolve = || {
            let date = jiff::civil::Date::new(
                civil.year() as i16,
                civil.month() as i8,
                civil.day() as i8,
            )?;
            let time = jiff::civil::Time::new(
                civil.hour() as i8,
                civil.minute() as i8,
                civil.second() as i8,
                0,
            )?;
            let at = self
                .0
                .time_zone()
                .to_ambiguous_zoned(date.to_datetime(time));
            Ok::<_, jiff::Error>(match at.offset() {
                AmbiguousOffset::Unambiguous { .. } => Resolution::Single(Self(at.unambiguous()?)),
                AmbiguousOffset::Fold { .. } => {
                    Resolution::Ambiguous(Self(at.clone().earlier()?), Self(at.later()?))
                }
                AmbiguousOffset::Gap { .. } => Resolution::Gap,
            })
        };
        resolve().map_err(|_| CronError::InvalidTime)
    }

    fn checked_add_seconds(&self, seconds: i64) -> Option<Self> {
        self.0
            .checked_add(SignedDuration::from_secs(seconds))
            .ok()
            .map(Self)
    }

    fn cmp_instant(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0)
    }
}
