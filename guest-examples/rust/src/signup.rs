use reprise::{
    Attribute, Channel, Decision, Result, Search, dead_end, go_to, query, step, update, within,
    workflow,
};
use schemars::{JsonSchema, schema_for};
use serde::{Deserialize, Serialize};

const VERIFIED: Attribute<bool> = Attribute::new("verified");
const REMINDERS: Attribute<u64> = Attribute::new("reminders");
const STOP_REMINDING: Channel<()> = Channel::new("stop_reminding");

#[derive(Serialize, Deserialize, JsonSchema)]
struct Signup {
    email: String,
    /// Seconds between reminders.
    #[schemars(range(min = 0))]
    remind_every: f64,
}

#[derive(Serialize)]
struct Status {
    verified: bool,
    reminders: u64,
}

#[step]
fn send_reminder(email: String) {
    println!("reminding {email} to verify");
}

/// Reminds a new user to verify their address, until they do.
#[workflow(
    next = [signup],
    form = schema_for!(Signup),
    search = [(VERIFIED, Search::Boolean)],
    channels = [STOP_REMINDING],
)]
async fn signup(user: Signup) -> Result<Decision> {
    within(user.remind_every, STOP_REMINDING.receive()).await?;
    if VERIFIED.get_or_default()? {
        return Ok(dead_end());
    }
    send_reminder(user.email.clone()).await?;
    REMINDERS.update(|count| *count += 1)?;
    Ok(go_to(signup(user)))
}

#[update(of = signup)]
fn verify() -> Result<String> {
    if VERIFIED.get_or_default()? {
        return Ok("already verified".into());
    }
    VERIFIED.set(&true);
    STOP_REMINDING.send(&());
    Ok("verified".into())
}

#[query(of = signup)]
fn status() -> Result<Status> {
    Ok(Status {
        verified: VERIFIED.get_or_default()?,
        reminders: REMINDERS.get_or_default()?,
    })
}
