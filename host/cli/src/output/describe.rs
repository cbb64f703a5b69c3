//! Formats the API's values as text.

use std::time::SystemTime;

use reprise_core::view::{Stats, ThreadView, WaitView};
use reprise_core::{BuildId, Duration, Failure, Json, Time};

use super::Line;

/// Formats a time to the second, in UTC.
pub fn time(time: Time) -> String {
    time.timestamp().strftime("%Y-%m-%dT%H:%M:%SZ").to_string()
}

/// Formats a duration in its two largest units, or in whole milliseconds if it is under a second.
pub fn duration(duration: Duration) -> String {
    const MILLISECOND: u64 = 1000;
    const SECOND: u64 = 1000 * MILLISECOND;
    let micros = duration.micros();
    let precision = match micros / SECOND {
        0 => return format!("{}ms", micros / MILLISECOND),
        1..60 => return format!("{:.1}s", micros as f64 / SECOND as f64),
        60..3600 => SECOND,
        3600..86_400 => 60 * SECOND,
        _ => 3600 * SECOND,
    };
    Duration::from_micros(micros - micros % precision).to_string()
}

/// Formats a time like `5m3s ago` or `in 2d`.
pub fn relative(time: Time) -> String {
    let now = Time::default() + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().into();
    if time > now {
        format!("in {}", duration(time - now))
    } else {
        format!("{} ago", duration(now - time))
    }
}

/// Formats how long something took, if it has ended.
pub fn took(stats: &Stats) -> Option<String> {
    Some(duration(stats.end_time? - stats.start_time?))
}

/// Formats the start of a value, on one line.
pub fn value(value: &Json) -> String {
    // A line break in JSON is never inside a string.
    value
        .excerpt()
        .lines()
        .map(str::trim)
        .collect::<Vec<_>>()
        .join(" ")
}

/// Formats what a state, call or step has printed, with its source before each line.
pub fn printed(source: &str, text: &str) -> impl Iterator<Item = Line> {
    text.lines()
        .map(move |text| Line::new().dim(format_args!("{source}: ")).plain(text))
}

/// Formats a count like `1 run` or `2 runs`.
pub fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Quotes a word if necessary, for a command that the user may paste into a shell.
pub fn shell_word(word: &str) -> String {
    if word
        .chars()
        .all(|character| character.is_ascii_alphanumeric() || "-_.:/@".contains(character))
    {
        word.into()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

/// Formats a failure's kind and the first line of its message.
pub fn failure_in_brief(failure: &Failure) -> Line {
    Line::new()
        .red(&failure.kind)
        .plain(": ")
        .plain(failure.message.lines().next().unwrap_or_default())
}

/// Formats a whole failure, with its details and backtrace.
pub fn failure(failure: &Failure) -> Vec<Line> {
    let mut lines = vec![failure_in_brief(failure)];
    lines.extend(failure.message.lines().skip(1).map(Line::from));
    if let Some(details) = &failure.details {
        lines.push(Line::new().dim("details: ").plain(value(details)));
    }
    if let Some(stack) = &failure.stack {
        lines.extend(stack.lines().map(|frame| Line::new().dim(frame)));
    }
    lines
}

const NO_SLOT: &str = "waits for a step slot, because other steps hold all that it may use; \
    `reprise list --status running` shows their runs";

/// Formats a thread, and below it each operation that it waits for.
pub fn thread(thread: &ThreadView) -> Vec<Line> {
    let since = if thread.queued { "queued" } else { "entered" };
    let facts = format!(
        "  thread {}, {since} {}, code {}",
        thread.thread,
        relative(thread.since),
        thread.digest.short()
    );
    let mut lines = vec![
        Line::from(&thread.kind)
            .plain(" ")
            .bold(&thread.name)
            .dim(facts),
    ];
    if let Some(failure) = &thread.failure {
        lines.push(
            Line::indent(1)
                .plain("stopped by ")
                .append(failure_in_brief(failure)),
        );
    }
    for operation in &thread.waits {
        lines.push(Line::indent(1).append(wait(operation)));
        if let Some(missing) = missing_worker_of(operation) {
            lines.push(Line::indent(2).red(missing));
        } else if operation.needs_slot {
            lines.push(Line::indent(2).red(NO_SLOT));
        }
    }
    lines
}

pub fn missing_worker(step: &str, build: &BuildId) -> String {
    format!(
        "no worker is connected for native step `{step}` of build {build}; \
         start one with: reprise worker FOLDER"
    )
}

pub fn missing_worker_of(wait: &WaitView) -> Option<String> {
    if !wait.needs_worker {
        return None;
    }
    Some(missing_worker(&wait.name, wait.build.as_ref()?))
}

fn wait(wait: &WaitView) -> Line {
    let deadline = if wait.kind == "step" {
        "next attempt"
    } else {
        "due"
    };
    let timer_id = if wait.kind == "timer" {
        wait.id.as_ref()
    } else {
        None
    };
    let facts = [
        wait.location
            .as_ref()
            .map(|location| format!("at {location}")),
        timer_id.map(|id| format!("id {id}")),
        Some(format!("began {}", relative(wait.since))),
        wait.run
            .as_ref()
            .filter(|run| run.as_str() != wait.name)
            .map(|run| format!("run {run}")),
        wait.attempt.map(|attempt| format!("attempt {attempt}")),
        wait.queue.as_ref().map(|queue| format!("queue {queue}")),
        wait.key.as_ref().map(|key| format!("key {key}")),
        wait.worker
            .as_ref()
            .map(|worker| format!("worker {worker}")),
        wait.heartbeat
            .as_ref()
            .map(|details| format!("heartbeat {}", value(details))),
        wait.until
            .map(|until| format!("{deadline} {}", relative(until))),
    ];
    let facts: Vec<_> = facts.into_iter().flatten().collect();
    let line = Line::from(&wait.kind)
        .plain(" ")
        .bold(&wait.name)
        .plain("  ")
        .dim(facts.join(", "));
    match &wait.failure {
        Some(failure) => line.dim(", after ").append(failure_in_brief(failure)),
        None => line,
    }
}

/// Formats a count with its limit, such as `3 of 10`.
pub fn out_of(count: u64, limit: Option<u64>) -> String {
    match limit {
        Some(limit) => format!("{count} of {limit}"),
        None => count.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_is_rounded_down_to_its_largest_units() {
        for (exact, shown) in [
            ("12ms345us", "12ms"),
            ("1s540ms", "1.5s"),
            ("61s9ms", "1m1s"),
            ("49h59m", "2d1h"),
        ] {
            assert_eq!(duration(exact.parse().unwrap()), shown);
        }
    }

    #[test]
    fn a_pasted_id_runs_no_command() {
        assert_eq!(shell_word("order-7"), "order-7");
        assert_eq!(shell_word("$(x) it's"), r"'$(x) it'\''s'");
    }
}
