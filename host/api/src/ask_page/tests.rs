use reprise_core::Json;
use reprise_core::callback::Question;

use super::{Entries, Faults, Field, QuestionPage};

const FORM: &str = r##"{
    "type": "object",
    "required": ["approved", "note"],
    "properties": {
        "approved": {"type": "boolean"},
        "cents": {"type": "integer"},
        "note": {"type": ["string", "null"]},
        "a/b": {"enum": ["low", 2]},
        "address": {"anyOf": [{"$ref": "#/$defs/Address"}, {"type": "null"}]},
        "tags": {"type": "array"}
    },
    "$defs": {"Address": {"type": "object", "properties": {"city": {"type": "string"}}}}
}"##;

fn json(text: &str) -> Json {
    Json::parse(text).unwrap()
}

fn answer(form: &str, body: &str) -> reprise_core::Result<String> {
    let entries = Entries::submitted(body.as_bytes())?;
    let answer = entries.to_answer(&Field::of_form(Some(&json(form))))?;
    Ok(answer.to_string())
}

#[test]
fn a_submitted_form_becomes_a_value_of_the_schema() {
    assert_eq!(
        answer(FORM, "approved=false&cents=&note=&address/city=").unwrap(),
        r#"{"approved":false,"note":null}"#
    );
    let body = "approved=true&cents=123456789012345678901234567890&note=a%0D%0Ab&a~1b=2\
                &address/city=7&tags=[1.10]";
    assert_eq!(
        answer(FORM, body).unwrap(),
        r#"{"approved":true,"cents":123456789012345678901234567890,"note":"a\nb","a/b":2,"#
            .to_owned()
            + r#""address":{"city":"7"},"tags":[1.10]}"#
    );
    assert_eq!(
        answer(r#"{"type": "string"}"#, "answer=1").unwrap(),
        "\"1\""
    );
}

#[test]
fn text_that_does_not_fit_is_refused_and_never_dropped() {
    let refusal = answer(FORM, "approved=maybe&cents=1,200&tags=[").unwrap_err();
    let faults = refusal.reason.unwrap().fields;
    let pointers: Vec<&str> = faults.iter().map(|fault| &*fault.pointer).collect();
    assert_eq!(pointers, ["/approved", "/cents", "/tags"]);
    assert!(answer(FORM, "aproved=true").is_err());
}

fn render(form: &str, text: &str, data: &str) -> String {
    let question = Question {
        action: text.parse().unwrap(),
        message: Some(text.into()),
        form: Some(json(form)),
        data: Some(json(data)),
        has_assignees: false,
    };
    let root = Field::of_form(question.form.as_ref());
    let page = QuestionPage {
        question: &question,
        entries: &Entries::initial(&root, question.data.as_ref()),
        root: &root,
        needs_token: false,
        faults: Faults::default(),
    };
    page.render()
}

#[test]
fn the_data_fills_the_form_and_all_text_stays_text() {
    let page = render(FORM, "pay", r#"{"approved": true, "cents": 1.10}"#);
    assert!(page.contains(r#"value="true" checked"#) && page.contains(r#"value="1.10""#));

    let form = r#"{"properties": {
        "X": {"type": "string", "title": "X", "description": "X", "examples": ["X"]},
        "b": {"enum": ["X"]}, "c": {"enum": ["X", 1, 2, 3, 4, 5]}, "d": {"default": "X"}
    }}"#;
    let with_markup = |text: &str| text.replace('X', r#"\"><marquee>"#);
    let data = with_markup(r#"{"X": "X"}"#);
    let page = render(&with_markup(form), r#""><marquee>"#, &data);
    assert!(page.contains("&lt;marquee&gt;") && !page.contains("<marquee"));
}

#[test]
fn a_schema_that_refers_to_itself_gives_a_page_of_bounded_size() {
    let properties: Vec<String> = (0..100)
        .map(|number| format!(r##""p{number}": {{"$ref": "#"}}"##))
        .collect();
    let form = format!(r#"{{"properties": {{{}}}}}"#, properties.join(","));
    assert!(render(&form, "wide", "null").len() < 100_000);
    assert!(render(r##"{"$ref": "#"}"##, "loop", "null").contains("<textarea"));
}

#[test]
fn a_form_in_another_encoding_is_refused() {
    assert!(Entries::submitted(b"name=Ren%E9").is_err());
    assert!(Entries::submitted(b"name=Ren%C3%A9").is_ok());
}
