//! Evaluates the condition of a query. As in SQL, a test of a missing value is neither true nor
//! false.

use std::cmp::Ordering;

use super::SearchValue;
use super::field::Field;
use super::pattern::Pattern;
use crate::Time;

#[derive(Debug)]
pub(super) enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Not(Box<Condition>),
    Test(Field, Test),
}

#[derive(Debug)]
pub(super) enum Test {
    IsNull,
    OneOf(Vec<Literal>),
    /// The value is less or greater than the bound, as `side` says.
    Compare {
        bound: Literal,
        side: Ordering,
        or_equal: bool,
    },
    Like(Pattern),
}

#[derive(Debug)]
pub(super) enum Literal {
    /// A string, and its value as a time if it can be parsed as one.
    Text(String, Option<Time>),
    Integer(i64),
    Float(f64),
    Boolean(bool),
}

impl Condition {
    /// Returns `None` if the result is unknown because values are missing.
    pub fn evaluate(&self, value_of: &impl Fn(&Field) -> Option<SearchValue>) -> Option<bool> {
        // One false part decides an AND, and one true part decides an OR.
        let combine = |parts: &[Self], deciding: bool| {
            let mut result = Some(!deciding);
            for part in parts {
                match part.evaluate(value_of) {
                    Some(truth) if truth == deciding => return Some(deciding),
                    Some(_) => {}
                    None => result = None,
                }
            }
            result
        };
        match self {
            Self::All(parts) => combine(parts, false),
            Self::Any(parts) => combine(parts, true),
            Self::Not(inner) => inner.evaluate(value_of).map(|truth| !truth),
            Self::Test(field, test) => test.evaluate(value_of(field).as_ref()),
        }
    }

    pub fn tests_only(&self, wanted: &Field) -> bool {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().all(|part| part.tests_only(wanted)),
            Self::Not(inner) => inner.tests_only(wanted),
            Self::Test(field, _) => field == wanted,
        }
    }

    /// Returns the parts of the condition that must all be true.
    pub fn requirements(&self) -> Vec<&Self> {
        match self {
            Self::All(parts) => parts.iter().flat_map(Self::requirements).collect(),
            Self::Any(_) | Self::Not(_) | Self::Test(..) => vec![self],
        }
    }
}

impl Test {
    fn evaluate(&self, value: Option<&SearchValue>) -> Option<bool> {
        Some(match self {
            Self::IsNull => value.is_none(),
            Self::OneOf(literals) => {
                let value = value?;
                literals.iter().any(|literal| equals(value, literal))
            }
            Self::Compare {
                bound,
                side,
                or_equal,
            } => compare(value?, bound)
                .is_some_and(|order| order == *side || (*or_equal && order.is_eq())),
            Self::Like(pattern) => match value? {
                SearchValue::Keyword(text) | SearchValue::Text(text) => pattern.matches(text),
                SearchValue::KeywordList(keywords) => {
                    keywords.iter().any(|keyword| pattern.matches(keyword))
                }
                SearchValue::Integer(_)
                | SearchValue::Float(_)
                | SearchValue::Boolean(_)
                | SearchValue::Time(_) => false,
            },
        })
    }
}

fn equals(value: &SearchValue, literal: &Literal) -> bool {
    match (value, literal) {
        (SearchValue::KeywordList(keywords), Literal::Text(wanted, _)) => keywords.contains(wanted),
        (SearchValue::Text(text), Literal::Text(wanted, _)) => {
            let present = words(text);
            let wanted = words(wanted);
            !wanted.is_empty() && wanted.iter().all(|word| present.contains(word))
        }
        _ => compare(value, literal).is_some_and(Ordering::is_eq),
    }
}

fn words(text: &str) -> Vec<String> {
    text.split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

/// Returns `None` if the two have different types.
fn compare(value: &SearchValue, literal: &Literal) -> Option<Ordering> {
    match (value, literal) {
        (SearchValue::Keyword(value), Literal::Text(literal, _)) => Some(value.cmp(literal)),
        (SearchValue::Time(value), Literal::Text(_, Some(literal))) => Some(value.cmp(literal)),
        (SearchValue::Boolean(value), Literal::Boolean(literal)) => Some(value.cmp(literal)),
        (SearchValue::Integer(value), Literal::Integer(literal)) => Some(value.cmp(literal)),
        (SearchValue::Integer(value), Literal::Float(literal)) => {
            (*value as f64).partial_cmp(literal)
        }
        (SearchValue::Float(value), Literal::Integer(literal)) => {
            value.partial_cmp(&(*literal as f64))
        }
        (SearchValue::Float(value), Literal::Float(literal)) => value.partial_cmp(literal),
        _ => None,
    }
}
