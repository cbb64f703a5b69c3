use super::{IndexTerms, Query, Schema, SearchValue};
use crate::manifest::SearchType;
use crate::view::{Stats, Summary};
use crate::{Json, Name, Result, Status, Time};

fn parse(text: &str) -> Result<Query> {
    use SearchType::{Boolean, Float, Integer, Keyword, KeywordList, Text};
    let declared = [
        ("user", Keyword),
        ("tags", KeywordList),
        ("note", Text),
        ("n", Integer),
        ("paid", Boolean),
        ("x", Float),
    ];
    let declared = declared.map(|(name, kind)| (Name::fixed(name), kind));
    Query::parse(
        text,
        &declared
            .iter()
            .map(|(name, kind)| (name, kind))
            .collect::<Schema>(),
    )
}

fn run() -> Summary {
    let time = "2030-01-31T09:00:00Z".parse().unwrap();
    let attributes = [
        ("user", SearchValue::Keyword("o'brien_5%".into())),
        (
            "tags",
            SearchValue::KeywordList(vec!["red".into(), "big".into()]),
        ),
        ("note", SearchValue::Text("The quick, brown fox".into())),
        ("n", SearchValue::Integer(9_007_199_254_740_993)),
    ];
    Summary {
        id: "order-7".parse().unwrap(),
        workflow: Name::fixed("order"),
        status: Status::Running,
        metadata: Some(
            Json::parse(r#"{"a": {"b c": -1.5}, "huge": 1e400, "none": null}"#).unwrap(),
        ),
        stats: Stats {
            create_time: time,
            start_time: Some(time),
            end_time: None,
        },
        close_time: None,
        attributes: attributes
            .map(|(name, value)| (Name::fixed(name), value))
            .into(),
    }
}

#[test]
fn conditions_mean_what_the_manual_says() {
    let matches = |text: &str| parse(text).unwrap().matches(&run());
    for text in [
        "status = 'running' and ID like 'order-_' AND workflow <> 'other'",
        r"user LIKE 'o''%n\_5\%' AND attributes.user > 'o' AND id LIKE '%r%r%'",
        "tags = 'red' AND tags NOT IN ('blue', 'small') AND note = 'FOX quick'",
        "n = 9007199254740993 AND n > 9007199254740992 AND n > -0.5",
        "start_time BETWEEN '2030-01-31' AND '2030-01-31T10:00:00+01:00' AND end_time IS NULL",
        r#"metadata.a."b c" < -1 AND metadata.huge IS NOT NULL AND metadata.none IS NULL"#,
        "paid = true OR NOT (paid = true AND n = 0)",
        "ORDER BY x DESC, id",
    ] {
        assert!(matches(text), "{text}");
    }
    for text in [
        "paid != true",
        "NOT paid = true",
        "note = 'qui'",
        "id LIKE 'order-%-7'",
        "id LIKE 'order'",
    ] {
        assert!(!matches(text), "{text}");
    }
}

#[test]
fn a_bad_query_is_refused_with_its_cause() {
    for (text, phrase) in [
        ("usre = 'a'", "did you mean `user`?"),
        ("n = 'a'", "`n` is of type \"integer\""),
        ("start_time > 'noon'", "2030-01-31T09:00:00Z"),
        ("status = 'RUNING'", "did you mean `RUNNING`?"),
        ("user = \"bob\"", "single quotes"),
        ("user = NULL", "IS NULL"),
        ("note > 'a'", "has no order"),
        ("ORDER BY tags", "has no order"),
        ("n LIKE '1%'", "LIKE is for text"),
        ("paid", "not a condition"),
        ("n = 1; DROP TABLE runs", "Unexpected ;"),
        ("n = 1 LIMIT 5", "Column: 7"),
        (
            &format!("{}n = 1{}", "(".repeat(100), ")".repeat(100)),
            "nests too deeply",
        ),
        (&format!("{}n = ", "NOT (".repeat(100)), "nests too deeply"),
        (&format!("n{}", " = 1".repeat(250)), "a field's name"),
        (&format!("n = 1{}", " OR n = 1".repeat(1000)), "use IN"),
        (&" ".repeat(20_000), "shorten it"),
    ] {
        let message = parse(text).unwrap_err().message;
        assert!(message.contains(phrase), "{text}: {message}");
    }
}

#[test]
fn only_required_conditions_narrow_the_search() {
    let query = parse(
        "paid = true AND (n IN (1, 2) AND status != 'FAILED') AND start_time >= '2030-01-01'",
    )
    .unwrap();
    assert_eq!(
        query.terms(),
        Some(IndexTerms {
            attribute: &Name::fixed("n"),
            terms: vec!["1".into(), "2".into()]
        })
    );
    assert_eq!(
        Status::ALL
            .into_iter()
            .filter(|&status| !query.allows_status(status))
            .collect::<Vec<_>>(),
        [Status::Failed]
    );
    assert_eq!(
        query.time_range(),
        "2030-01-01T00:00:00Z".parse().unwrap()..=Time::MAX
    );

    let query = parse(
        "(n = 1 OR status = 'FAILED') AND n = 1.0 AND x = 1 AND NOT start_time > '2030-01-01'",
    )
    .unwrap();
    assert_eq!(query.terms(), None);
    assert_eq!(query.time_range(), Time::default()..=Time::MAX);
    assert!(query.allows_status(Status::Running));
}
