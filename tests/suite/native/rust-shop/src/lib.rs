//! A shop as people write one: the workflows are in a library that its programs and tests import
//! too.

mod mishaps;

use reprise::{
    Attribute, Channel, Failure, Result, Stream, actor, ask, sleep, step, step_info, update,
    workflow,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

reprise::component!("shop");

reprise::native_only! {
    use std::sync::LazyLock;

    use anyhow::Context;

    static HTTP: LazyLock<reqwest::Client> = LazyLock::new(reqwest::Client::new);
}

pub const NOTES: Channel<String> = Channel::new("notes");
pub const STAGE: Attribute<String> = Attribute::new("stage");
pub const PROGRESS: Stream<str> = Stream::new("progress");
const TOTAL: Attribute<i64> = Attribute::new("total");

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub struct Order {
    pub id: String,
    pub cents: i64,
}

/// It has no schema.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Receipt {
    pub text: String,
    pub cents: i64,
}

#[step(native, retry_delay = 0.001)]
pub async fn charge(order: Order) -> anyhow::Result<String> {
    PROGRESS.emit("charging");
    let bank = std::env::var("BANK_URL").context("BANK_URL")?;
    let request = HTTP
        .post(format!("{bank}/{}", order.id))
        .header("idempotency-key", step_info().idempotency_key);
    let payment = request.send().await?.error_for_status()?.text().await?;
    println!("charged {}", order.id);
    Ok(payment)
}

#[step(native)]
pub fn print_receipt(payment: String, order: Order, copies: Option<u8>) -> Receipt {
    PROGRESS.emit("printing");
    print!("printing {} copies", copies.unwrap_or(1));
    Receipt {
        text: payment,
        cents: order.cents,
    }
}

#[workflow]
pub async fn checkout(order: Order) -> Result<Receipt> {
    let payment = charge(order.clone()).await?;
    print_receipt(payment, order, Some(2)).await
}

#[workflow]
pub async fn refund(cents: i64) -> Result<Receipt> {
    ask::<bool>("approve")
        .message(format!("Refund {cents}?"))
        .await?;
    STAGE.set(&"cooling off".into());
    PROGRESS.emit("approved");
    sleep("72h").await?;
    PROGRESS.emit("due");
    STAGE.set(&"due".into());
    Ok(Receipt {
        text: NOTES.receive().await?,
        cents: -cents,
    })
}

#[actor]
pub fn till(opening: i64) {
    TOTAL.set(&opening);
}

#[update(of = till)]
pub fn add(cents: i64) -> Result<i64> {
    if cents < 0 {
        return Err(Failure::new("Negative", "a till only takes money"));
    }
    TOTAL.update(|total| *total += cents)
}
