use reprise::graph::{Graph, Task};
use reprise::{Ask, Failure, Json, Result, ask, graph, step};
use schemars::{JsonSchema, schema_for};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize, JsonSchema)]
struct Claim {
    purpose: String,
    cents: u64,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Verdict {
    approved: bool,
}

/// Approves small claims by itself.
#[step]
fn screen(claim: Claim) -> Result<Verdict> {
    if claim.cents == 0 {
        return Err(Failure::new("EmptyClaim", "a claim is for at least one cent").no_retry());
    }
    Ok(Verdict {
        approved: claim.cents <= 10_000,
    })
}

#[step]
fn reimburse(claim: Claim) -> u64 {
    println!("paying {} cents", claim.cents);
    claim.cents
}

#[step]
fn notify(claim: Claim) {
    println!("the claim for {} was approved", claim.purpose);
}

fn review(claim: Claim) -> Ask<Json> {
    ask("review")
        .message(format!(
            "Approve {} cents for {}?",
            claim.cents, claim.purpose
        ))
        .form(schema_for!(Verdict))
}

/// An expense claim, as a graph. A person reviews any claim above 10,000 cents.
#[graph(form = schema_for!(Claim))]
fn expense() -> Graph {
    Graph::new([
        Task::machine("screen", screen)
            .to(["approved", "review"])
            .pick(|verdict: Verdict| {
                [if verdict.approved {
                    "approved"
                } else {
                    "review"
                }]
            }),
        Task::human("review", review)
            .to(["approved"])
            .pick(|verdict: Verdict| verdict.approved.then_some("approved")),
        Task::split("approved").to(["reimburse", "notify"]),
        Task::machine("reimburse", reimburse).to(["settled"]),
        Task::machine("notify", notify).to(["settled"]),
        Task::join("settled"),
    ])
}
