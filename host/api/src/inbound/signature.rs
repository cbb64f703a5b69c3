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
