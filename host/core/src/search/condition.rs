//! Whether a run matches. As in SQL, a test of a missing value is neither true nor false.

use std::cmp::Ordering;

use super::SearchValue;
use super::field::Field;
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
    /// The value lies on this side of the bound.
    Beyond {
        bound: Literal,
        side: Ordering,
        or_equal: bool,
    },
    Like(Pattern),
}

#[derive(Debug)]
pub(super) enum Literal {
    /// With the time that it is, if it is one.
    Text(String, Option<Time>),
    Integer(i64),
    Float(f64),
    Boolean(bool),
}

impl Condition {
    /// Nothing, if missing values leave it open.
    pub fn holds(&self, value_of: &impl Fn(&Field) -> Option<SearchValue>) -> Option<bool> {
        let settled_by = |deciding: bool, parts: &[Self]| {
            let mut so_far = Some(!deciding);
            for part in parts {
                match part.holds(value_of) {
                    Some(truth) if truth == deciding => return Some(deciding),
                    Some(_) => {}
                    None => so_far = None,
                }
            }
            so_far
        };
        match self {
            Self::All(parts) => settled_by(false, parts),
            Self::Any(parts) => settled_by(true, parts),
            Self::Not(inner) => inner.holds(value_of).map(|truth| !truth),
            Self::Test(field, test) => test.passes(value_of(field).as_ref()),
        }
    }

    pub fn is_only_about(&self, wanted: &Field) -> bool {
        match self {
            Self::All(parts) | Self::Any(parts) => {
                parts.iter().all(|part| part.is_only_about(wanted))
            }
            Self::Not(inner) => inner.is_only_about(wanted),
            Self::Test(field, _) => field == wanted,
        }
    }

    /// The parts that must all hold.
    pub fn requirements(&self) -> Vec<&Self> {
        match self {
            Self::All(parts) => parts.iter().flat_map(Self::requirements).collect(),
            other => vec![other],
        }
    }
}

impl Test {
    fn passes(&self, value: Option<&SearchValue>) -> Option<bool> {
        Some(match (self, value) {
            (Self::IsNull, value) => value.is_none(),
            (_, None) => return None,
            (Self::OneOf(literals), Some(value)) => {
                literals.iter().any(|literal| equals(value, literal))
            }
            (
                Self::Beyond {
                    bound,
                    side,
                    or_equal,
                },
                Some(value),
            ) => compare(value, bound)
                .is_some_and(|order| order == *side || (*or_equal && order.is_eq())),
            (Self::Like(pattern), Some(value)) => match value {
                SearchValue::Keyword(text) | SearchValue::Text(text) => pattern.matches(text),
                SearchValue::KeywordList(keywords) => {
                    keywords.iter().any(|keyword| pattern.matches(keyword))
                }
                _ => false,
            },
        })
    }
}

fn equals(value: &SearchValue, literal: &Literal) -> bool {
    match (value, literal) {
        (SearchValue::KeywordList(keywords), Literal::Text(wanted, _)) => keywords.contains(wanted),
        (SearchValue::Text(text), Literal::Text(wanted, _)) => {
            let (present, wanted) = (words(text), words(wanted));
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

/// Nothing, if they are of different types.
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

/// A `LIKE` pattern, split at each `%`. A `_` is `None`.
#[derive(Debug)]
pub(super) struct Pattern(Vec<Vec<Option<char>>>);

impl Pattern {
    pub fn new(text: &str) -> Self {
        let (mut pieces, mut piece, mut characters) = (Vec::new(), Vec::new(), text.chars());
        while let Some(character) = characters.next() {
            match character {
                '%' => pieces.push(std::mem::take(&mut piece)),
                '_' => piece.push(None),
                '\\' => piece.push(characters.next().or(Some('\\'))),
                other => piece.push(Some(other)),
            }
        }
        pieces.push(piece);
        Self(pieces)
    }

    fn matches(&self, text: &str) -> bool {
        let fits = |piece: &[Option<char>], text: &[char]| {
            piece.len() == text.len()
                && piece
                    .iter()
                    .zip(text)
                    .all(|(wanted, c)| wanted.is_none_or(|w| w == *c))
        };
        let text: Vec<char> = text.chars().collect();
        let [first, middle @ .., last] = &self.0[..] else {
            return self.0.iter().all(|only| fits(only, &text));
        };
        let Some(end) = text
            .len()
            .checked_sub(last.len())
            .filter(|&end| end >= first.len())
        else {
            return false;
        };
        // Taking each piece at its first place leaves the most room for the rest, so there is no backtracking.
        let rest = middle.iter().filter(|piece| !piece.is_empty()).try_fold(
            &text[first.len()..end],
            |rest, piece| {
                rest.windows(piece.len())
                    .position(|window| fits(piece, window))
                    .map(|at| &rest[at + piece.len()..])
            },
        );
        rest.is_some() && fits(first, &text[..first.len()]) && fits(last, &text[end..])
    }
}
