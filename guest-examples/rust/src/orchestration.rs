use reprise::{
    Channel, Decision, Result, dead_end, go_to, go_to_all, state, step, within, workflow,
};
use serde::{Deserialize, Serialize};

const QUOTES: Channel<Quote> = Channel::new("quotes");
const ACCEPT: Channel<bool> = Channel::new("accept");

const CARRIERS: [(&str, u64); 2] = [("air", 900), ("rail", 400)];

#[derive(Serialize, Deserialize)]
struct Quote {
    carrier: String,
    cents: u64,
}

/// Stands for a call to the carrier's API.
#[step(timeout = "10s")]
fn request_quote(carrier: String, cents_per_kilo: u64, kilos: u64) -> Quote {
    Quote {
        carrier,
        cents: cents_per_kilo * kilos,
    }
}

/// Gets quotes for a parcel of this many kilos in parallel, and offers the cheapest until channel `accept` answers.
#[workflow(next = [quote, compare], channels = [QUOTES, ACCEPT])]
fn orchestration(kilos: u64) -> Decision<Option<Quote>> {
    let branches = CARRIERS.map(|(carrier, rate)| quote(carrier.into(), rate, kilos));
    go_to_all(branches.into_iter().chain([compare()]))
}

#[state(of = orchestration)]
async fn quote(carrier: String, cents_per_kilo: u64, kilos: u64) -> Result<Decision> {
    QUOTES.send(&request_quote(carrier, cents_per_kilo, kilos).await?);
    Ok(dead_end())
}

#[state(of = orchestration, gateway, next = [offer])]
async fn compare() -> Result<Decision> {
    let quotes = QUOTES.join(CARRIERS.len()).await?;
    Ok(go_to(offer(
        quotes.into_iter().min_by_key(|quote| quote.cents),
    )))
}

#[state(of = orchestration)]
async fn offer(cheapest: Option<Quote>) -> Result<Option<Quote>> {
    let accepted = within("1d", ACCEPT.receive()).await? == Some(true);
    if accepted { Ok(cheapest) } else { Ok(None) }
}
