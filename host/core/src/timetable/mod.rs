//! Computes the times at which a schedule ticks.

pub mod dialects;
mod local;

use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule, Seconds, Year};
use jiff::tz::TimeZone;

use self::local::Local;
use crate::catalog::{Missed, ScheduleSettings};
use crate::hint::suggest;
use crate::{Duration, Error, Result, Time};

const SECOND: Duration = Duration::from_secs(1);
/// A tick that is at most this late does not count as missed. So no tick is lost while a schedule
/// moves from one daemon to another.
const GRACE_PERIOD: Duration = Duration::from_secs(10);
const MAX_CRON_BYTES: usize = 1024;

#[derive(Clone, Debug)]
pub struct Timetable(Rule);

#[derive(Clone, Debug)]
enum Rule {
    Cron(Box<Cron>, TimeZone),
    /// The periods count from 1970, so that an edit or a restart does not shift the ticks.
    Every(Duration),
}

impl Timetable {
    pub fn of(spec: &ScheduleSettings) -> Result<Self> {
        let rule = match (&spec.cron, spec.every, &spec.timezone) {
            (Some(cron), None, zone) => {
                Rule::Cron(Box::new(parse_cron(cron)?), time_zone(zone.as_deref())?)
            }
            (None, Some(_), Some(_)) => {
                return Err(Error::invalid(
                    "`timezone` goes with `cron`, not with `every`",
                ));
            }
            (None, Some(every), None) if every < SECOND => {
                return Err(Error::invalid(format!(
                    "`every` is at least {SECOND}, not {every}"
                )));
            }
            (None, Some(every), None) => Rule::Every(every),
            (Some(_), Some(_), _) | (None, None, _) => {
                return Err(Error::invalid("give a schedule either `cron` or `every`"));
            }
        };
        Ok(Self(rule))
    }

    pub fn next_after(&self, time: Time) -> Option<Time> {
        let floor =
            |period: Duration| Time::from_micros(time.micros() - time.micros() % period.micros());
        let next = match &self.0 {
            Rule::Every(period) => floor(*period) + *period,
            Rule::Cron(cron, zone) => {
                let local = Local(floor(SECOND).timestamp().to_zoned(zone.clone()));
                let Local(next) = cron.find_next_occurrence(&local, false).ok()?;
                next.timestamp().into()
            }
        };
        if next <= time || next == Time::MAX {
            return None;
        }
        Some(next)
    }

    pub fn ticks_after(&self, time: Time) -> impl Iterator<Item = Time> {
        std::iter::successors(self.next_after(time), |&tick| self.next_after(tick))
    }

    /// Returns the first tick after `done` that should start a run, by the rule for missed ticks.
    /// That tick may be in the future.
    pub fn next_tick_to_run(&self, done: Time, now: Time, missed: Missed) -> Option<Time> {
        let first = self.next_after(done)?;
        if first > now || missed == Missed::All {
            return Some(first);
        }
        let latest = self.last_tick(first, now);
        if missed == Missed::Latest || now - latest <= GRACE_PERIOD {
            Some(latest)
        } else {
            self.next_after(now)
        }
    }

    /// Returns the last tick from `tick` to `end`. It uses a binary search, because a long outage
    /// can have millions of ticks.
    fn last_tick(&self, mut tick: Time, mut end: Time) -> Time {
        while tick < end {
            let middle = tick + Duration::from_micros((end - tick).micros() / 2);
            match self.next_after(middle) {
                Some(later) if later <= end => tick = later,
                Some(_) | None => end = middle,
            }
        }
        tick
    }
}

fn parse_cron(text: &str) -> Result<Cron> {
    if text.len() > MAX_CRON_BYTES {
        return Err(Error::invalid(format!(
            "`cron` has at most {MAX_CRON_BYTES} bytes"
        )));
    }
    let parser = CronParser::builder()
        .seconds(Seconds::Optional)
        .year(Year::Disallowed)
        .sloppy_ranges(true)
        .fixed_time_rule(FixedTimeRule::NoWildcard)
        .build();
    parser.parse(text).map_err(|error| {
        Error::invalid(format!(
            "`{text}` is not a cron expression ({error}); write minute, hour, day, month and \
             weekday, like `30 2 * * *`"
        ))
    })
}

fn time_zone(name: Option<&str>) -> Result<TimeZone> {
    let Some(name) = name else {
        return Ok(TimeZone::UTC);
    };
    if let Ok(zone) = TimeZone::get(name)
        && !zone.is_unknown()
    {
        return Ok(zone);
    }
    let known: Vec<String> = jiff::tz::db()
        .available()
        .map(|zone| zone.to_string())
        .collect();
    let hint = suggest(name, known.iter().map(String::as_str));
    Err(Error::invalid(format!(
        "there is no time zone `{name}`; {hint}"
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn timetable(spec: &str) -> Result<Timetable> {
        Timetable::of(&crate::json::decode(spec).unwrap())
    }

    fn time(text: &str) -> Time {
        format!("{text}Z").parse().unwrap()
    }

    #[track_caller]
    fn assert_ticks(spec: &str, after: &str, ticks: &[&str]) {
        let found: Vec<_> = timetable(spec)
            .unwrap()
            .ticks_after(time(after))
            .take(ticks.len())
            .collect();
        assert_eq!(
            found,
            ticks.iter().map(|tick| time(tick)).collect::<Vec<_>>()
        );
    }

    #[test]
    fn a_time_of_day_comes_once_on_the_nights_when_clocks_change() {
        let spec = r#"{"cron": "30 2,14 * * *", "timezone": "Europe/Berlin"}"#;
        assert_ticks(
            spec,
            "2030-03-30T20:00",
            &["2030-03-31T01:00", "2030-03-31T12:30"],
        );
        assert_ticks(
            spec,
            "2030-10-26T20:00",
            &["2030-10-27T00:30", "2030-10-27T13:30"],
        );
        assert_ticks(spec, "2030-10-27T01:10", &["2030-10-27T13:30"]);
    }

    #[test]
    fn either_day_field_matches_unless_the_weekday_has_a_plus() {
        let after = "2030-01-01T00:00";
        let either = ["2030-01-03T00:00", "2030-01-05T00:00"];
        assert_ticks(r#"{"cron": "0 0 */2 * 1"}"#, after, &either);
        let both = ["2030-01-07T00:00", "2030-01-21T00:00"];
        assert_ticks(r#"{"cron": "0 0 */2 * +1"}"#, after, &both);
    }

    #[test]
    fn a_wildcard_follows_real_time() {
        let spec = r#"{"cron": "30 * * * *", "timezone": "Europe/Berlin"}"#;
        assert_ticks(
            spec,
            "2030-03-31T00:00",
            &["2030-03-31T00:30", "2030-03-31T01:30"],
        );
        assert_ticks(
            spec,
            "2030-10-27T00:00",
            &["2030-10-27T00:30", "2030-10-27T01:30", "2030-10-27T02:30"],
        );
    }

    #[test]
    fn ticks_do_not_depend_on_the_current_time() {
        assert_ticks(
            r#"{"every": "15m"}"#,
            "2030-01-01T09:07:01.5",
            &["2030-01-01T09:15", "2030-01-01T09:30"],
        );
        assert_ticks(
            r#"{"cron": "* * * * * *"}"#,
            "2030-01-01T09:00:00.9",
            &["2030-01-01T09:00:01"],
        );
    }

    #[test]
    fn the_rule_for_missed_ticks_chooses_the_next_tick() {
        let minutely = timetable(r#"{"cron": "* * * * *"}"#).unwrap();
        let next = |now, missed| {
            minutely
                .next_tick_to_run(time("2030-01-01T00:00"), time(now), missed)
                .unwrap()
        };
        assert_eq!(
            next("2040-06-01T12:00:30", Missed::All),
            time("2030-01-01T00:01")
        );
        assert_eq!(
            next("2040-06-01T12:00:30", Missed::Latest),
            time("2040-06-01T12:00")
        );
        assert_eq!(
            next("2040-06-01T12:00:30", Missed::Skip),
            time("2040-06-01T12:01")
        );
        assert_eq!(
            next("2040-06-01T12:00:03", Missed::Skip),
            time("2040-06-01T12:00")
        );
        assert_eq!(
            next("2020-01-01T00:00", Missed::Latest),
            time("2030-01-01T00:01")
        );
    }

    #[test]
    fn a_date_that_never_comes_has_no_tick() {
        assert_eq!(
            timetable(r#"{"cron": "0 0 30 2 *"}"#)
                .unwrap()
                .next_after(Time::default()),
            None
        );
        assert_eq!(
            timetable(r#"{"every": 1e18}"#)
                .unwrap()
                .next_after(Time::default()),
            None
        );
    }
}
