use super::*;
use crate::json;

fn check(settings: &str) -> Result<()> {
    json::decode::<HookSettings>(settings)?.check(&Limits::default(), Time::default())
}

#[test]
fn settings_that_would_lose_or_let_in_requests_are_refused() {
    check(r#"{"channel": "c", "id": "singleton"}"#).unwrap();
    assert!(check("{}").is_err());
    for (settings, remedy) in [
        (r#""channel": "c""#, "needs the `id`"),
        (r#""id": "x-request-id""#, "fixed id"),
        (r#""delivery_id": "id""#, "fixed id"),
        (r#""id": "{body.id}""#, "{payload.FIELD}"),
        (r#""id": "{payload.id""#, "{payload.FIELD}"),
        (r#""id": "{payload.id}}""#, "{payload.FIELD}"),
        (r#""start": {"input": 1}"#, "comes from the request"),
        (r#""start": {"metadata": 1}"#, "JSON object"),
        (r#""verify": "stripe""#, "needs `secrets`"),
        (r#""secrets": ["hush"]"#, "needs `verify`"),
        (r#""verify": "github", "secrets": "hush""#, "a list"),
        (
            r#""verify": "github", "secrets": ["hush\n"]"#,
            "white space",
        ),
        (
            r#""verify": "github", "secrets": ["hush"], "tolerance": 5"#,
            "timestamp",
        ),
    ] {
        let error = check(&format!(r#"{{"workflow": "w", {settings}}}"#)).unwrap_err();
        assert!(error.message.contains(remedy), "{error}");
        assert!(!error.message.contains("hush"), "{error}");
    }
}

#[test]
fn an_id_comes_from_headers_and_fields_and_keeps_every_digit() {
    let payload = r#"{"items": [{"id": 12345678901234567890123}], "empty": "", "none": null}"#;
    let mut request = InboundRequest::post_json(Json::parse(payload).unwrap());
    request.headers.insert("x-shop".into(), "a/b".into());
    let run_of = |id: &str| {
        let settings = HookSettings {
            id: Some(id.into()),
            ..HookSettings::default()
        };
        settings
            .plan_delivery(&request)
            .map(|delivery| delivery.run)
    };
    let run = run_of("{headers.X-Shop}-{payload.items.0.id}!").unwrap();
    assert_eq!(run.as_deref(), Some("a/b-12345678901234567890123!"));
    for path in ["empty", "none", "items", "items.1.id", "other"] {
        assert!(run_of(&format!("order-{{payload.{path}}}")).is_err());
    }
    assert!(run_of("order-{headers.other}").is_err());
}

#[test]
fn a_runs_key_comes_from_the_request() {
    let settings = r#"{"workflow": "w", "start": {"key": "shop-{payload.shop}"}}"#;
    let settings: HookSettings = json::decode(settings).unwrap();
    let request = InboundRequest::post_json(Json::parse(r#"{"shop": 7}"#).unwrap());
    let command = settings.plan_delivery(&request).unwrap().command;
    assert_eq!(
        command.start_options().unwrap().key.as_deref(),
        Some("shop-7")
    );
    assert!(check(r#"{"workflow": "w", "start": {"key": "{shop}"}}"#).is_err());
}
