//! The parsers, each with some good inputs and what must hold of whatever it accepts.

use std::fmt::{Debug, Display};
use std::str::FromStr;
use std::sync::LazyLock;

use reprise_core::manifest::SearchType;
use reprise_core::search::{IndexTerms, Query, Schema};
use reprise_core::view::Summary;
use reprise_core::{Digest, Duration, Json, Limits, Name, RunId, Time, json, text};
use reprise_engine::TaskToken;
use reprise_engine::sandbox::{Grant, Loader, Wasm, WasmConfig};
use serde_json::Value;
use tokio::runtime::Runtime;

pub struct Target {
    pub name: &'static str,
    pub samples: &'static [&'static str],
    pub accepts: fn(&[u8]) -> bool,
}

pub const TARGETS: &[Target] = &[
    Target {
        name: "durations",
        samples: &["90s", "1h30m", "2.5", "2 days", "PT1H"],
        accepts: round_trips::<Duration>,
    },
    Target {
        name: "times",
        samples: &["2030-01-31T09:00:00.5+01:00"],
        accepts: round_trips::<Time>,
    },
    Target {
        name: "task tokens",
        samples: &["1f.2.3.order-7"],
        accepts: round_trips::<TaskToken>,
    },
    Target {
        name: "names",
        samples: &["order-7", "日本/語"],
        accepts: name,
    },
    Target {
        name: "JSON",
        samples: &[r#"[{"a": "[\"\\"}, [[1.5e3]], null]"#],
        accepts: nesting,
    },
    Target {
        name: "text",
        samples: &["a: é\r\n", "a\0b\0\r\0\n\0", "\0a\0b"],
        accepts: decoding,
    },
    Target {
        name: "grants",
        samples: &[
            "component=a,namespace=b:*.example.com:443",
            "[::1]:80",
            "../in:/in:ro",
            "namespace=b:KEY=value",
        ],
        accepts: grant,
    },
    Target {
        name: "queries",
        samples: &[
            "plan = 'pro' AND NOT (n BETWEEN -1 AND 2.5 OR plan IN ('a', 'b')) ORDER BY n DESC, id",
            r"plan LIKE 'p_o\%%' OR metadata.a.b >= 1e3 OR note = 'quick fox'",
            "start_time > '2030-01-31' AND status != 'FAILED' AND end_time IS NULL",
        ],
        accepts: query,
    },
    Target {
        name: "YAML",
        samples: &[include_str!("../../../guest-examples/yaml/release.yaml")],
        accepts: yaml,
    },
];

fn parse<T: FromStr>(input: &[u8]) -> Option<T> {
    String::from_utf8_lossy(input).parse().ok()
}

fn round_trips<T: FromStr + Display + Debug + PartialEq>(input: &[u8]) -> bool {
    parse::<T>(input)
        .inspect(|value| assert_eq!(value.to_string().parse().ok().as_ref(), Some(value)))
        .is_some()
}

fn name(input: &[u8]) -> bool {
    let Some(name) = parse::<Name>(input) else {
        return false;
    };
    assert!(!name.contains('\0'), "a zero byte ends a name in a key");
    assert!(RunId::derived(&name, "source").parse::<RunId>().is_ok());
    true
}

fn nesting(input: &[u8]) -> bool {
    fn depth(value: &Value) -> usize {
        match value {
            Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
            Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
            _ => 0,
        }
    }
    let Ok(json) = Json::parse(&String::from_utf8_lossy(input)) else {
        return false;
    };
    let measured = json.depth();
    if let Ok(value) = json.decode::<Value>() {
        // A repeated key hides a value.
        let keys = |json: &Json| json.as_str().matches(':').count();
        assert!(measured == depth(&value) || keys(&Json::of(&value)) < keys(&json));
    }
    true
}

fn decoding(input: &[u8]) -> bool {
    text::decode(input)
        .inspect(|text| assert!(!text.contains('\r')))
        .is_ok()
}

fn grant(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    let flags = [Grant::http_flag, Grant::mount_flag, Grant::env_flag];
    flags.iter().filter(|flag| flag(&text).is_ok()).count() > 0
}

fn query(input: &[u8]) -> bool {
    static RUN: LazyLock<Summary> = LazyLock::new(|| {
        let run = r#"{"id": "a", "workflow": "w", "status": "RUNNING", "metadata": {"a": {"b": 1}},
            "stats": {"create_time": "2030-01-31T09:00:00Z"},
            "attributes": {"plan": {"keyword": "pro"}, "n": {"integer": 1}, "note": {"text": "a quick fox"}}}"#;
        json::decode(run).expect("it is a summary")
    });
    let fields = [
        ("plan", SearchType::Keyword),
        ("n", SearchType::Integer),
        ("note", SearchType::Text),
    ];
    let fields = fields.map(|(name, kind)| (Name::fixed(name), kind));
    let schema: Schema = fields.iter().map(|(name, kind)| (name, kind)).collect();
    let Ok(query) = Query::parse(&String::from_utf8_lossy(input), &schema) else {
        return false;
    };
    query.sort_key(&RUN);
    if query.matches(&RUN) {
        let is_filed = |IndexTerms { attribute, terms }: IndexTerms| {
            terms.contains(&RUN.attributes[attribute].terms()[0])
        };
        let is_scanned =
            query.allows_status(RUN.status) && query.time_range().contains(&RUN.listed_at());
        assert!(
            is_scanned && query.terms().is_none_or(is_filed),
            "the plan misses a match"
        );
    }
    true
}

fn yaml(input: &[u8]) -> bool {
    static HOST: LazyLock<(Runtime, Wasm)> = LazyLock::new(|| {
        let config = WasmConfig {
            cache_dir: None,
            limits: Limits::default(),
            grants: Vec::new(),
            http_proxy: None,
            instances: 8,
            guest_memory_bytes: None,
        };
        (
            Runtime::new().expect("a runtime"),
            Wasm::new(config).expect("a sandbox"),
        )
    });
    HOST.0
        .block_on(HOST.1.load(&Digest::of(input), input.to_vec().into()))
        .is_ok()
}
