//! Verifies the signatures of webhooks. All three schemes use HMAC-SHA256.

use std::collections::BTreeMap;

use aws_lc_rs::hmac;
use axum::http::StatusCode;
use base64::Engine as _;
use base64::engine::general_purpose::{STANDARD, STANDARD_PAD_INDIFFERENT};
use reprise_core::hook::{HookSettings, STANDARD_ID_HEADERS, Scheme, Secrets};
use reprise_core::{Duration, Error, Time};
use subtle::ConstantTimeEq;

use crate::problem::Problem;

const DEFAULT_TOLERANCE: Duration = Duration::from_secs(300);
/// With one of these from a history, a reader could send the request again.
pub(crate) const HEADERS: [&str; 5] = [
    "webhook-signature",
    "svix-signature",
    "stripe-signature",
    "x-hub-signature",
    "x-hub-signature-256",
];

type Headers = BTreeMap<String, String>;

/// What a request's headers say about its body.
pub(crate) struct Claim {
    scheme: Scheme,
    /// The signed text that comes before the body.
    prefix: String,
    /// In seconds since 1970.
    timestamp: Option<u64>,
    /// A sender that is rotating its secret sends two.
    signatures: Vec<Vec<u8>>,
}

impl Claim {
    /// Refuses all that can be refused without the body. Returns `None` if the hook has no `verify`.
    pub fn read(
        settings: &HookSettings,
        headers: &Headers,
        now: Time,
    ) -> Result<Option<Self>, Problem> {
        let claim = match settings.verify {
            None => return Ok(None),
            Some(Scheme::Standard) => Self::standard(headers),
            Some(Scheme::Github) => Self::github(headers),
            Some(Scheme::Stripe) => Self::stripe(headers),
        };
        let claim = claim.ok_or_else(bad_signature)?;
        let tolerance = settings.tolerance.unwrap_or(DEFAULT_TOLERANCE);
        if let Some(seconds) = claim.timestamp
            && seconds.saturating_mul(1_000_000).abs_diff(now.micros()) > tolerance.micros()
        {
            let detail = "the signature's timestamp is too old, or in the future; sign the request \
                          again, or correct the clock";
            return Err(Problem::new(StatusCode::UNAUTHORIZED, detail));
        }
        Ok(Some(claim))
    }

    fn standard(headers: &Headers) -> Option<Self> {
        let first = |names: [&str; 2]| {
            let mut values = names.into_iter().filter_map(|name| headers.get(name));
            values.find(|value| !value.is_empty())
        };
        let id = first(STANDARD_ID_HEADERS)?;
        let timestamp = first(["webhook-timestamp", "svix-timestamp"])?;
        let signatures = first(["webhook-signature", "svix-signature"])?.split(' ');
        let decode = |signature: &str| STANDARD.decode(signature.strip_prefix("v1,")?).ok();
        Some(Self {
            scheme: Scheme::Standard,
            prefix: format!("{id}.{timestamp}."),
            timestamp: Some(timestamp.parse().ok()?),
            signatures: signatures.filter_map(decode).collect(),
        })
    }

    fn github(headers: &Headers) -> Option<Self> {
        let signature = headers
            .get("x-hub-signature-256")?
            .strip_prefix("sha256=")?;
        Some(Self {
            scheme: Scheme::Github,
            prefix: String::new(),
            timestamp: None,
            signatures: vec![hex::decode(signature).ok()?],
        })
    }

    fn stripe(headers: &Headers) -> Option<Self> {
        let items = headers.get("stripe-signature")?.split(',').map(str::trim);
        let timestamp = items.clone().find_map(|item| item.strip_prefix("t="))?;
        let decode = |item: &str| hex::decode(item.strip_prefix("v1=")?).ok();
        Some(Self {
            scheme: Scheme::Stripe,
            prefix: format!("{timestamp}."),
            timestamp: Some(timestamp.parse().ok()?),
            signatures: items.filter_map(decode).collect(),
        })
    }

    pub fn verify(&self, secrets: &Secrets, body: &[u8]) -> Result<(), Problem> {
        let mut is_valid = subtle::Choice::from(0);
        for key in secrets.0.iter().filter_map(|it| key_of(self.scheme, it)) {
            let mut context = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, &key));
            context.update(self.prefix.as_bytes());
            context.update(body);
            let expected = context.sign();
            for signature in &self.signatures {
                is_valid |= expected.as_ref().ct_eq(signature);
            }
        }
        if !bool::from(is_valid) {
            return Err(bad_signature());
        }
        Ok(())
    }
}

fn bad_signature() -> Problem {
    let detail = "the signature is missing or wrong; sign the exact body with the hook's secret";
    Problem::new(StatusCode::UNAUTHORIZED, detail)
}

fn key_of(scheme: Scheme, secret: &str) -> Option<Vec<u8>> {
    let key = match scheme {
        Scheme::Standard => {
            let encoded = secret.strip_prefix("whsec_").unwrap_or(secret);
            STANDARD_PAD_INDIFFERENT.decode(encoded).ok()?
        }
        Scheme::Github | Scheme::Stripe => secret.into(),
    };
    (!key.is_empty()).then_some(key)
}

/// Refuses a secret with which no signature could be verified.
pub(crate) fn check_secrets(settings: &HookSettings) -> Result<(), Error> {
    let is_unfit = |secret: &String| key_of(Scheme::Standard, secret).is_none();
    if settings.verify == Some(Scheme::Standard) && settings.secrets.0.iter().any(is_unfit) {
        return Err(Error::invalid(
            "a secret for `standard` is `whsec_` and Base64; copy it from the provider again",
        ));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIGNED_AT: u64 = 1_614_265_330;

    struct Vector {
        scheme: Scheme,
        secret: &'static str,
        headers: &'static [(&'static str, &'static str)],
        body: &'static str,
    }

    /// Each signature was made by its vendor's library: `standardwebhooks` and `stripe` from PyPI,
    /// and `@octokit/webhooks-methods` from npm. The first two have a stale signature in front.
    const VECTORS: [Vector; 3] = [
        Vector {
            scheme: Scheme::Standard,
            secret: "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw",
            headers: &[
                ("webhook-id", "msg_p5jXN8AQM9LWM0D4loKWxJek"),
                ("webhook-timestamp", "1614265330"),
                (
                    "webhook-signature",
                    "v1,AAAA v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=",
                ),
            ],
            body: r#"{"test": 2432232314}"#,
        },
        Vector {
            scheme: Scheme::Stripe,
            secret: "whsec_test_secret",
            headers: &[(
                "stripe-signature",
                "t=1614265330,v1=00,v1=db3b6658c903ae6ff08ff22c30341a882da5b4f7c8cf5cc245daf619d7007f07",
            )],
            body: r#"{"id": "evt_1"}"#,
        },
        Vector {
            scheme: Scheme::Github,
            secret: "It's a Secret to Everybody",
            headers: &[(
                "x-hub-signature-256",
                "sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17",
            )],
            body: "Hello, World!",
        },
    ];

    fn accepts(vector: &Vector, secrets: &[&str], body: &str, now: u64) -> bool {
        let settings = HookSettings {
            verify: Some(vector.scheme),
            secrets: Secrets(secrets.iter().map(|&secret| secret.into()).collect()),
            ..HookSettings::default()
        };
        let headers = vector.headers.iter();
        let headers = headers.map(|&(name, value)| (name.into(), value.into()));
        let now = Time::from_micros(now * 1_000_000);
        let Ok(Some(claim)) = Claim::read(&settings, &headers.collect(), now) else {
            return false;
        };
        claim.verify(&settings.secrets, body.as_bytes()).is_ok()
    }

    #[test]
    fn only_the_exact_body_with_either_secret_at_a_recent_time_passes() {
        for vector in &VECTORS {
            let Vector { secret, body, .. } = *vector;
            assert!(accepts(vector, &[secret], body, SIGNED_AT + 300));
            assert!(accepts(vector, &["AAAA", secret], body, SIGNED_AT));
            assert!(accepts(vector, &[secret, "AAAA"], body, SIGNED_AT));
            assert!(!accepts(vector, &["AAAA"], body, SIGNED_AT));
            assert!(!accepts(vector, &[], body, SIGNED_AT));
            assert!(!accepts(vector, &[secret], &format!("{body} "), SIGNED_AT));
            let has_no_timestamp = vector.scheme == Scheme::Github;
            for now in [SIGNED_AT - 301, SIGNED_AT + 301] {
                assert_eq!(accepts(vector, &[secret], body, now), has_no_timestamp);
            }
            let unsigned = Vector {
                headers: &[],
                ..*vector
            };
            assert!(!accepts(&unsigned, &[secret], body, SIGNED_AT));
        }
    }
}
