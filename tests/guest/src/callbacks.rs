use reprise::{
    CallbackOptions, Channel, InboundRequest, Json, Result, ask, ask_url, callback_url,
    callback_url_with, step, workflow,
};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Payment {
    cents: u64,
}

const EVENTS: Channel<InboundRequest> = Channel::new("events");
const PAID: Channel<InboundRequest<Payment>> = Channel::new("paid");
const GO: Channel<()> = Channel::new("go");

#[step]
fn hand_over(url: String) -> Result<String> {
    Ok(url)
}

/// Makes a URL in each of two turns, and outputs both and the payment that the second gets.
#[workflow(channels = [EVENTS, PAID])]
async fn pay_by_callback() -> Result<(String, String, u64)> {
    let events = hand_over(callback_url(&EVENTS)).name("first").await?;
    let options = CallbackOptions::new().once().expires_in("1h");
    let paid = hand_over(callback_url_with(&PAID, options))
        .name("second")
        .await?;
    let request = PAID.receive().await?;
    Ok((events, paid, request.payload.cents))
}

/// Makes a link, asks after a message on `go`, and outputs the answer and who gave it.
#[workflow]
async fn ask_by_link(assignees: Vec<String>) -> Result<(Json, Option<String>)> {
    hand_over(ask_url("approve")).await?;
    GO.receive().await?;
    let form = reprise::json!({
        "type": "object",
        "required": ["approved"],
        "properties": {"approved": {"type": "boolean"}, "cents": {"type": "integer", "maximum": 9}},
    });
    let question = ask("approve").message("Pay <b>Ann</b>?").form(form);
    let reply = question.assignees(assignees).await?;
    Ok((reply.answer, reply.by))
}

/// Outputs the event and the amount of the webhook's request that started it.
#[workflow]
async fn on_payment(request: InboundRequest<Payment>) -> Result<(Option<String>, u64)> {
    let event = request.header("X-GitHub-Event").map(String::from);
    Ok((event, request.payload.cents))
}
