//! Chooses a control for each part of an ask's JSON Schema, much as the console does.

use reprise_core::Json;
use serde_json::Value;

const MAX_DEPTH: usize = 4;
/// References can make a small schema very wide. An object that does not fit gets a box for JSON.
const MAX_FIELDS: usize = 200;
const MAX_REFERENCES: usize = 8;
const MAX_LINE_LENGTH: u64 = 200;

pub(crate) struct Field {
    /// The property's name. The root has none.
    pub(super) key: String,
    /// Where the field is in the answer, as a JSON Pointer.
    pub(super) pointer: String,
    pub(super) label: String,
    pub(super) hint: Option<String>,
    pub(super) example: Option<String>,
    pub(super) default: Option<Json>,
    pub(super) is_required: bool,
    pub(super) may_be_null: bool,
    pub(super) control: Control,
}

pub(super) enum Control {
    /// The ask has no form, so there is only a button.
    Nothing,
    Group(Vec<Field>),
    Choice(Vec<Choice>),
    Number,
    Line {
        input_type: &'static str,
    },
    Lines,
    Json,
}

pub(super) struct Choice {
    pub value: Json,
    pub label: String,
}

impl Choice {
    fn new(value: &Value, title: Option<&str>) -> Self {
        let label = match (title, value) {
            (Some(title), _) => title.into(),
            (None, Value::Bool(true)) => "Yes".into(),
            (None, Value::Bool(false)) => "No".into(),
            (None, Value::String(text)) => text.clone(),
            (None, other) => other.to_string(),
        };
        Self {
            value: Json::of(value),
            label,
        }
    }
}

impl Field {
    pub fn of_form(form: Option<&Json>) -> Self {
        let schema: Value = form.and_then(|form| form.decode().ok()).unwrap_or_default();
        let mut builder = Builder {
            root: &schema,
            fields_left: MAX_FIELDS,
        };
        let mut field = builder.field(&schema, "answer", String::new(), 0);
        field.is_required = true;
        if form.is_none() {
            field.control = Control::Nothing;
        }
        field
    }

    /// The name of the field in a submitted form.
    pub(super) fn name(&self) -> &str {
        self.pointer.strip_prefix('/').unwrap_or("answer")
    }

    /// Returns the innermost field that holds the value at this pointer.
    pub(super) fn at(&self, pointer: &str) -> &Self {
        let Control::Group(fields) = &self.control else {
            return self;
        };
        let holds = |field: &&Self| {
            let rest = pointer.strip_prefix(&field.pointer);
            rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        fields.iter().find(holds).map_or(self, |it| it.at(pointer))
    }
}

struct Builder<'a> {
    root: &'a Value,
    fields_left: usize,
}

impl<'a> Builder<'a> {
    fn field(&mut self, outer: &'a Value, key: &str, pointer: String, depth: usize) -> Field {
        let (schema, may_be_null) = self.resolve(outer);
        let keyword = |name: &str| outer.get(name).or(schema.get(name));
        let text = |name: &str| Some(keyword(name)?.as_str()?.to_owned());
        let mut example = schema["examples"][0].as_str();
        if schema["format"] == "date-time" {
            example = example.or(Some("2030-01-31T09:00:00Z"));
        }
        // The title behind a reference names a type, and not this field.
        let title = outer["title"].as_str().map(str::to_owned);
        Field {
            key: key.into(),
            label: title.unwrap_or_else(|| label_of(key)),
            hint: text("description"),
            example: example.map(str::to_owned),
            default: keyword("default").map(Json::of),
            is_required: false,
            may_be_null,
            control: self.control(schema, &pointer, depth),
            pointer,
        }
    }

    /// Follows references, and reads "this or null" as "this". Also returns whether null will do.
    fn resolve(&self, mut schema: &'a Value) -> (&'a Value, bool) {
        let mut may_be_null = false;
        for _ in 0..MAX_REFERENCES {
            let reference = schema["$ref"].as_str().and_then(|it| it.strip_prefix('#'));
            if let Some(target) = reference.and_then(|pointer| self.root.pointer(pointer)) {
                schema = target;
            } else if let Some([first, second]) = alternatives(schema)
                && (first["type"] == "null" || second["type"] == "null")
            {
                may_be_null = true;
                schema = if first["type"] == "null" {
                    second
                } else {
                    first
                };
            } else {
                break;
            }
        }
        (schema, may_be_null || types(schema).contains(&"null"))
    }

    fn control(&mut self, schema: &'a Value, pointer: &str, depth: usize) -> Control {
        if let Some(choices) = choices(schema) {
            return Control::Choice(choices);
        }
        let mut types = types(schema);
        types.retain(|name| *name != "null");
        match types[..] {
            ["boolean"] => {
                let both = [true, false].map(|value| Choice::new(&value.into(), None));
                Control::Choice(both.into())
            }
            ["integer" | "number"] => Control::Number,
            ["string"] => text_control(schema),
            ["object"] | [] => self.group(schema, pointer, depth).unwrap_or(Control::Json),
            _ => Control::Json,
        }
    }

    fn group(&mut self, schema: &'a Value, pointer: &str, depth: usize) -> Option<Control> {
        let properties = schema["properties"].as_object()?;
        if depth >= MAX_DEPTH {
            return None;
        }
        self.fields_left = self.fields_left.checked_sub(properties.len())?;
        let required = schema["required"].as_array().map_or(&[][..], Vec::as_slice);
        let mut fields = Vec::new();
        for (key, property) in properties {
            let pointer = format!("{pointer}/{}", key.replace('~', "~0").replace('/', "~1"));
            let mut field = self.field(property, key, pointer, depth + 1);
            field.is_required = required.iter().any(|name| name == key);
            fields.push(field);
        }
        Some(Control::Group(fields))
    }
}

fn alternatives(schema: &Value) -> Option<&[Value]> {
    Some(schema.get("oneOf").or(schema.get("anyOf"))?.as_array()?)
}

fn types(schema: &Value) -> Vec<&str> {
    match &schema["type"] {
        Value::Array(names) => names.iter().filter_map(Value::as_str).collect(),
        name => name.as_str().into_iter().collect(),
    }
}

fn choices(schema: &Value) -> Option<Vec<Choice>> {
    if let Some(values) = schema["enum"].as_array() {
        let values = values.iter().filter(|value| !value.is_null());
        return Some(values.map(|value| Choice::new(value, None)).collect());
    }
    let choice = |one: &Value| Some(Choice::new(one.get("const")?, one["title"].as_str()));
    if schema.get("const").is_some() {
        return Some(vec![Choice::new(&schema["const"], None)]);
    }
    alternatives(schema)?.iter().map(choice).collect()
}

fn text_control(schema: &Value) -> Control {
    let is_long = schema["maxLength"].as_u64() > Some(MAX_LINE_LENGTH);
    let input_type = match schema["format"].as_str() {
        Some("textarea") => return Control::Lines,
        Some("date") => "date",
        Some("email") => "email",
        _ if is_long => return Control::Lines,
        _ => "text",
    };
    Control::Line { input_type }
}

/// Turns a name such as `due_date` into `Due date`.
pub(super) fn label_of(name: &str) -> String {
    let words = name.replace('_', " ");
    let mut characters = words.chars();
    let first = characters.next().into_iter().flat_map(char::to_uppercase);
    first.chain(characters).collect()
}
