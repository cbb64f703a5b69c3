use reprise::{Failure, Result, Step, sleep, step, workflow};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Trip {
    /// The part that cannot be booked: `flight`, `hotel` or `car`.
    sold_out: Option<String>,
    /// Seconds for which the booked trip can still be canceled.
    #[serde(default)]
    cooling_off: f64,
}

#[step]
fn book(part: String, sold_out: bool) -> Result {
    if sold_out {
        return Err(Failure::new("SoldOut", format!("no {part} is left")).no_retry());
    }
    println!("booked the {part}");
    Ok(())
}

#[step(retry_forever)]
fn release(part: String) {
    println!("released the {part}, if it was booked");
}

/// Books a flight, a hotel and a car. After a failure or a cancel, it releases them in reverse order.
#[workflow]
async fn saga(trip: Trip) -> Result<String> {
    let mut undo = Vec::new();
    let booked = book_trip(&trip, &mut undo).await;
    if booked.is_err() {
        for step in undo.into_iter().rev() {
            step.await?;
        }
    }
    booked.map(|()| "booked".into())
}

async fn book_trip(trip: &Trip, undo: &mut Vec<Step<()>>) -> Result {
    for part in ["flight", "hotel", "car"] {
        // Noted first, because a step that fails or is canceled may still have had its effect.
        undo.push(release(part.into()).name(&format!("release_{part}")));
        book(part.into(), trip.sold_out.as_deref() == Some(part))
            .name(&format!("book_{part}"))
            .await?;
    }
    sleep(trip.cooling_off).await
}
