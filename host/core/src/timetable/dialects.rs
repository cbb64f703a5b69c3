//! Cron expressions as other schedulers write and read them.

use crate::catalog::ScheduleSettings;
use crate::{Error, Result};

/// Returns the zone of an expression that begins with `CRON_TZ=` or `TZ=`, and the rest of it.
fn split_zone(cron: &str) -> Option<(&str, &str)> {
    let cron = cron.trim();
    let rest = cron.strip_prefix("CRON_TZ=").or(cron.strip_prefix("TZ="))?;
    let (zone, expression) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
    Some((zone, expression.trim()))
}

/// Returns the interval of an expression such as `@every 1h30m`.
fn interval(cron: &str) -> Option<&str> {
    let (word, rest) = cron.trim().split_once(char::is_whitespace)?;
    if word.eq_ignore_ascii_case("@every") {
        Some(rest.trim())
    } else {
        None
    }
}

/// Returns whether an expression has its own time zone, or needs none.
pub fn decides_zone(cron: &str) -> bool {
    split_zone(cron).is_some() || interval(cron).is_some()
}

/// Turns `CRON_TZ=` into `timezone`, and `@every` into `every`, which every release can read.
/// Returns a warning if the time zone has no effect.
pub fn normalize(settings: &mut ScheduleSettings) -> Result<Option<String>> {
    if let Some(cron) = settings.cron.clone()
        && let Some((zone, expression)) = split_zone(&cron)
    {
        if let Some(other) = &settings.timezone
            && other != zone
        {
            return Err(Error::invalid(format!(
                "`cron` is in `{zone}`, but `timezone` is `{other}`; give only one of them"
            )));
        }
        settings.timezone = Some(zone.into());
        settings.cron = Some(expression.into());
    }
    if settings.every.is_none()
        && let Some(every) = settings.cron.as_deref().and_then(interval)
    {
        settings.every = Some(every.parse()?);
        settings.cron = None;
        if let Some(zone) = settings.timezone.take() {
            return Ok(Some(format!(
                "`@every` counts from midnight UTC in 1970, so the time zone `{zone}` is ignored"
            )));
        }
    }
    Ok(None)
}

/// Returns a warning if Debian's cron would tick on other days.
///
/// If both day fields are restricted, a day must match either one. But Debian's cron requires both
/// if one of them begins with `*`, as `*/2` does.
pub fn day_rule_warning(cron: &str) -> Option<String> {
    let fields: Vec<&str> = cron.split_whitespace().collect();
    let [ref time @ .., day, month, weekday] = fields[..] else {
        return None;
    };
    let is_any_day = |field: &str| matches!(field.split(',').next(), Some("*" | "?"));
    let requires_both = is_any_day(day) || is_any_day(weekday) || weekday.starts_with('+');
    if requires_both || !(day.starts_with('*') || weekday.starts_with('*')) {
        return None;
    }
    Some(format!(
        "this ticks when the day `{day}` or the weekday `{weekday}` matches, but Debian's cron \
         would require both; to require both, write `{} {day} {month} +{weekday}`",
        time.join(" ")
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Json, json};

    fn normalized(settings: &str) -> Result<String> {
        let mut settings = json::decode(settings).unwrap();
        normalize(&mut settings)?;
        Ok(Json::of(&settings).to_string())
    }

    #[test]
    fn a_zone_or_an_interval_in_the_expression_becomes_its_own_setting() {
        let tokyo = r#"{"cron":"0 9 * * *","timezone":"Asia/Tokyo"}"#;
        let interval = r#"{"every":"1h30m"}"#;
        for (cron, expected) in [
            ("CRON_TZ=Asia/Tokyo 0 9 * * *", tokyo),
            (" TZ=Asia/Tokyo  0 9 * * *", tokyo),
            ("@every 1h30m", interval),
            ("CRON_TZ=UTC @every 90m", interval),
        ] {
            assert_eq!(
                normalized(&format!(r#"{{"cron": "{cron}"}}"#)).unwrap(),
                expected
            );
        }
        assert!(normalized(r#"{"cron": "CRON_TZ=UTC @daily", "timezone": "CET"}"#).is_err());
        assert!(normalized(r#"{"cron": "@every so often"}"#).is_err());
    }

    #[test]
    fn only_an_expression_that_debian_reads_differently_gives_a_warning() {
        for cron in ["0 0 */2 * 1", "0 0 0 1 * */2", "0 0 */2 * */3"] {
            assert!(day_rule_warning(cron).is_some(), "{cron}");
        }
        for cron in [
            "0 0 */2 * *",
            "0 0 ? * */2",
            "0 0 1 * 1",
            "0 0 */2 * +1",
            "@daily",
        ] {
            assert_eq!(day_rule_warning(cron), None, "{cron}");
        }
    }
}
