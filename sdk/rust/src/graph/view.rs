//! Works out how a task saw the data, from what its closure passed on.
//!
//! A task's type need not be `Serialize`, so the graph cannot make the round trip by itself.

use crate::Json;
use crate::merge::tree::{fields, is_number, items};

/// `passed` is a step's input or an ask's data. It shows which fields the task reads. A value that
/// the closure changed on the way must still count as a change, so the values come from `data`.
pub fn view(data: &Json, passed: Json) -> Json {
    let keys = fields(data).unwrap_or_default();
    let shared = |value: &Json| {
        let object = fields(value).unwrap_or_default();
        object.keys().filter(|key| keys.contains_key(*key)).count()
    };
    // The data may be one of several parameters.
    let parameters = fields(&passed).unwrap_or_default().into_values();
    let closest = parameters.chain([passed]).max_by_key(shared);
    match closest {
        Some(object) if fields(&object).is_some() => with_values_of(data, object),
        _ => Json::default(),
    }
}

fn with_values_of(data: &Json, passed: Json) -> Json {
    if let [Some(data), Some(mut passed)] = [data, &passed].map(fields) {
        for (key, value) in &mut passed {
            if let Some(original) = data.get(key) {
                *value = with_values_of(original, std::mem::take(value));
            }
        }
        return Json::new(&passed);
    }
    if let [Some(data), Some(passed)] = [data, &passed].map(items) {
        // An item that the closure left out takes its shape from the last one.
        let seen = data.iter().enumerate().map(|(place, item)| {
            let passed = passed.get(place).or(passed.last()).unwrap_or(item);
            with_values_of(item, passed.clone())
        });
        return Json::new(&seen.collect::<Vec<_>>());
    }
    if is_other_spelling(data, &passed) {
        passed
    } else {
        data.clone()
    }
}

fn is_other_spelling(data: &Json, passed: &Json) -> bool {
    if is_number(data) && passed.text().contains(['.', 'e']) {
        return data.text().parse::<f64>() == passed.text().parse::<f64>();
    }
    let time = |value: &Json| humantime::parse_rfc3339_weak(value.text().trim_matches('"')).ok();
    time(data).is_some() && time(data) == time(passed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_closure_shows_the_fields_and_spellings_but_hides_no_change() {
        let data = r#"{"at": "2030-01-01T00:00:00.000Z", "l": [{"x": 1, "u": 2}], "n": 1, "u": 3}"#;
        let order = r#"{"at":"2030-01-01T00:00:00Z","d":0,"l":[{"x":1.0}],"n":2}"#;
        for passed in [order.to_owned(), format!(r#"{{"order": {order}, "n": 5}}"#)] {
            let seen = view(&Json::parse(data).unwrap(), Json::parse(&passed).unwrap());
            assert_eq!(seen.text(), order.replace(r#""n":2"#, r#""n":1"#));
        }
    }
}
