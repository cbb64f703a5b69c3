//! How the API's values read as text.

use std::time::SystemTime;

use reprise_core::view::{Stats, ThreadView, WaitView};
use reprise_core::{BuildId, Duration, Failure, Json, Time};

use super::Line;

/// To the second, in UTC.
pub fn time(time: Time) -> String {
    time.timestamp().strftime("%Y-%m-%dT%H:%M:%SZ").to_string()
}

/// In its two largest units, or in whole milliseconds below a second.
pub fn duration(duration: Duration) -> String {
    const MILLISECOND: u64 = 1000;
    const SECOND: u64 = 1000 * MILLISECOND;
    let micros = duration.micros();
    let grain = match micros / SECOND {
        0 => return format!("{}ms", micros / MILLISECOND),
        1..60 => return format!("{:.1}s", micros as f64 / SECOND as f64),
        60..3600 => SECOND,
        3600..86_400 => 60 * SECOND,
        _ => 3600 * SECOND,
    };
    Duration::from_micros(micros - micros % grain).to_string()
}

/// `5m3s ago`, or `in 2d`.
pub fn relative(time: Time) -> String {
    let now = Time::default() + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().into();
    if time > now {
        format!("in {}", duration(time - now))
    } else {
        format!("{} ago", duration(now - time))
    }
}

/// How long something took, if it has ended.
pub fn took(stats: &Stats) -> Option<String> {
    Some(duration(stats.end_time? - stats.start_time?))
}

/// The start of a value, on one line.
pub fn value(value: &Json) -> String {
    // A line break in JSON is never inside a string.
    value
        .excerpt()
        .lines()
        .map(str::trim)
        .collect::<Vec<_>>()
        .join(" ")
}

/// What a state, call or step has printed.
pub fn printed(source: &str, text: &str) -> impl Iterator<Item = Line> {
    text.lines()
        .map(move |text| Line::new().dim(format_args!("{source}: ")).plain(text))
}

/// `1 run`, or `2 runs`.
pub fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A word of a command that the reader may paste into a shell.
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

/// A failure's kind and the first line of its message.
pub fn failure_in_brief(failure: &Failure) -> Line {
    Line::new()
        .red(&failure.kind)
        .plain(": ")
        .plain(failure.message.lines().next().unwrap_or_default())
}

/// A whole failure, with its details and backtrace.
pub fn failure(failure: &Failure) -> Vec<Line> {
    let mut lines = vec![failure_in_brief(failure)];
    lines.extend(failure.message.lines().skip(1).map(Line::from));
    lines.extend(
        failure
            .details
            .iter()
            .map(|details| Line::new().dim("details: ").plain(value(details))),
    );
    lines.extend(
        failure
            .stack
            .iter()
            .flat_map(|stack| stack.lines())
            .map(|frame| Line::new().dim(frame)),
    );
    lines
}

/// A thread, and below it what it waits for.
pub fn thread(thread: &ThreadView) -> Vec<Line> {
    let since = if thread.queued { "queued" } else { "entered" };
    let facts = format!(
        "  thread {}, {since} {}, code {}",
        thread.thread,
        relative(thread.since),
        thread.digest.short()
    );
    let stop = thread
        .failure
        .iter()
        .map(|failure| Line::from("stopped by ").append(failure_in_brief(failure)));
    let mut below: Vec<Line> = stop.collect();
    for open in &thread.waits {
        below.push(wait(open));
        if let Some(missing) = missing_worker_of(open) {
            below.push(Line::indent(1).red(missing));
        }
    }
    let below = below.into_iter().map(|line| Line::indent(1).append(line));
    [Line::from(&thread.kind)
        .plain(" ")
        .bold(&thread.name)
        .dim(facts)]
    .into_iter()
    .chain(below)
    .collect()
}

pub fn missing_worker(step: &str, build: &BuildId) -> String {
    format!(
        "no worker is connected for native step `{step}` of build {build}; start one with: reprise worker FOLDER"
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
    let facts = [
        Some(format!("began {}", relative(wait.since))),
        wait.run
            .as_ref()
            .filter(|run| run.as_str() != wait.name)
            .map(|run| format!("run {run}")),
        wait.attempt.map(|attempt| format!("attempt {attempt}")),
        wait.queue.as_ref().map(|queue| format!("queue {queue}")),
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
    wait.failure.iter().fold(line, |line, failure| {
        line.dim(", after ").append(failure_in_brief(failure))
    })
}

/// A count with its limit, such as `3 of 10`.
pub fn out_of(count: u64, most: Option<u64>) -> String {
    most.map_or(count.to_string(), |most| format!("{count} of {most}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_keep_only_what_matters() {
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
