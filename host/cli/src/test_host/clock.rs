//! A clock that advances only when the test moves it.

use async_trait::async_trait;
use reprise_core::Time;
use reprise_engine::Clock;
use tokio::sync::watch;

pub struct SkippingClock(watch::Sender<Time>);

impl SkippingClock {
    pub fn new(time: Time) -> Self {
        Self(watch::Sender::new(time))
    }

    pub fn skip_to(&self, time: Time) {
        self.0.send_replace(time);
    }
}

#[async_trait]
impl Clock for SkippingClock {
    fn now(&self) -> Time {
        *self.0.borrow()
    }

    async fn sleep_until(&self, time: Time) {
        self.0.subscribe().wait_for(|&now| now >= time).await.ok();
    }
}
