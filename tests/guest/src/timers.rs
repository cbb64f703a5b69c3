use reprise::{Result, sleep, sleep_until, workflow};

#[workflow]
pub async fn sleeper(seconds: f64) -> Result {
    sleep(seconds).name("nap").await
}

#[workflow]
async fn alarm(time: String) -> Result {
    sleep_until(time).name("nap").await
}
