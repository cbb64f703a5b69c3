//! Workflows and steps that emit values.

use reprise::{
    Channel, Failure, Json, Result, Stream, emit, query, sleep, step, step_info, workflow,
};
use serde::Deserialize;

use crate::effects::{append, wait_for_flag};

const GO: Channel<()> = Channel::new("go");
const PROGRESS: Stream<str> = Stream::new("progress");

/// Emits each word. It stops at the word `|` until the flag `open` is raised, and its first attempt
/// fails at the word `!`.
#[step(retry_delay = 0.01)]
fn speak(text: String) -> Result<usize> {
    let mut emitted = 0;
    for word in text.split_inclusive(' ') {
        match word.trim() {
            "|" => {
                append("paused")?;
                wait_for_flag("open");
            }
            "!" if step_info().attempt == 1 => return Err(Failure::new("Hiccup", "once more")),
            "!" => {}
            _ => {
                emit(word);
                emitted += 1;
            }
        }
    }
    Ok(emitted)
}

#[derive(Deserialize)]
struct Speech {
    text: String,
    queue: Option<String>,
}

/// Has a step speak the text, between two values of its own.
#[workflow]
async fn speech(speech: Json) -> Result<usize> {
    let Speech { text, queue } = speech.decode()?;
    emit("< ");
    PROGRESS.emit("speaking");
    let words = match queue {
        Some(queue) => speak(text).queue(&queue).await?,
        None => speak(text).await?,
    };
    emit(" >");
    Ok(words)
}

/// Emits the numbers from 0, each as a text of at least this width.
#[step]
fn spout(count: usize, width: usize) -> Result {
    for number in 0..count {
        let digits = number.to_string();
        emit(&(" ".repeat(width.saturating_sub(digits.len())) + &digits));
    }
    Ok(())
}

/// Emits before and after each of two waits. The last turn fails if it is told to.
#[workflow]
async fn narrator(fails: bool) -> Result {
    emit("first");
    sleep(0).await?;
    emit("second");
    GO.receive().await?;
    emit("third");
    if fails {
        return Err(Failure::new("Speechless", "on purpose"));
    }
    Ok(())
}

#[query(of = narrator)]
fn eavesdrop() -> Result {
    emit("from a query");
    Ok(())
}
