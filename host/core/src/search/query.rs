//! A query: which runs it matches, in what order, and where in the indexes they can be.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use super::SearchValue;
use super::condition::{Condition, Literal, Test};
use super::field::Field;
use crate::manifest::SearchType;
use crate::view::Summary;
use crate::{Name, Status, Time};

/// An `IN` with more values than this reads the status indexes instead.
const MOST_TERMS: usize = 16;
/// Text sorts by this much of it, which keeps a cursor short.
const MOST_SORTED_BYTES: usize = 256;

#[derive(Debug)]
pub struct Query {
    pub(super) condition: Condition,
    pub(super) orders: Vec<Order>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Order {
    pub field: Field,
    pub descending: bool,
}

/// Terms of the search index. Every run that matches a query is filed under one of them.
#[derive(Debug, PartialEq)]
pub struct IndexTerms<'a> {
    pub attribute: &'a Name,
    pub terms: Vec<String>,
}

impl Query {
    pub fn matches(&self, run: &Summary) -> bool {
        self.condition.holds(&|field| field.value(run)) == Some(true)
    }

    /// Whether a run with this status can match.
    pub fn allows_status(&self, status: Status) -> bool {
        let value_of = |_: &Field| Some(SearchValue::Keyword(status.to_string()));
        let mut required = self
            .condition
            .requirements()
            .into_iter()
            .filter(|part| part.is_only_about(&Field::Status));
        required.all(|part| part.holds(&value_of) == Some(true))
    }

    /// An attribute, and terms of which each matching run has one in the search index.
    pub fn terms(&self) -> Option<IndexTerms<'_>> {
        let term = |literal: &Literal| match literal {
            Literal::Text(text, _) => Some(text.clone()),
            Literal::Integer(number) => Some(number.to_string()),
            Literal::Boolean(truth) => Some(truth.to_string()),
            Literal::Float(_) => None,
        };
        let is_indexed = |kind: &SearchType| {
            !matches!(
                kind,
                SearchType::Text | SearchType::Float | SearchType::Time
            )
        };
        let choices = self
            .condition
            .requirements()
            .into_iter()
            .filter_map(|part| match part {
                Condition::Test(Field::Attribute(name, kinds), Test::OneOf(literals))
                    if kinds.iter().all(is_indexed) && literals.len() <= MOST_TERMS =>
                {
                    // Half of all runs may share a boolean's term.
                    let is_coarse = kinds.contains(&SearchType::Boolean);
                    Some((
                        is_coarse,
                        name,
                        literals.iter().map(term).collect::<Option<Vec<_>>>()?,
                    ))
                }
                _ => None,
            });
        choices
            .min_by_key(|(is_coarse, _, terms)| (*is_coarse, terms.len()))
            .map(|(_, attribute, terms)| IndexTerms { attribute, terms })
    }

    /// The times at which a matching run can be listed.
    pub fn time_range(&self) -> RangeInclusive<Time> {
        let (mut first, mut last) = (Time::default(), Time::MAX);
        for part in self.condition.requirements() {
            let Condition::Test(
                field,
                Test::Beyond {
                    bound: Literal::Text(_, Some(time)),
                    side,
                    ..
                },
            ) = part
            else {
                continue;
            };
            match (field, side) {
                (Field::StartTime | Field::CreateTime, Ordering::Greater) => {
                    first = first.max(*time)
                }
                (Field::StartTime | Field::EndTime, Ordering::Less) => last = last.min(*time),
                _ => {}
            }
        }
        first..=last
    }

    /// Whether its order is that of the indexes, newest first, so that a page is the first runs that match.
    pub fn uses_index_order(&self) -> bool {
        matches!(
            self.orders[..],
            [] | [Order {
                field: Field::StartTime,
                descending: true
            }]
        )
    }

    /// Bytes that sort as the query orders runs. Runs that tie keep the order of the indexes.
    pub fn sort_key(&self, run: &Summary) -> Vec<u8> {
        let mut rank = Vec::new();
        for Order { field, descending } in self.orders.iter().filter(|_| !self.uses_index_order()) {
            let value = match field {
                Field::StartTime => Some(SearchValue::Time(run.listed_at())),
                other => other.value(run),
            };
            // A missing value comes last in both directions.
            let bytes = value.as_ref().and_then(sortable);
            rank.push(u8::from(bytes.is_none()));
            rank.extend(
                bytes
                    .into_iter()
                    .flatten()
                    .map(|byte| if *descending { !byte } else { byte }),
            );
        }
        rank
    }
}

/// A byte for the type, and then bytes of which no value's are the start of another's.
fn sortable(value: &SearchValue) -> Option<Vec<u8>> {
    const SIGN: u64 = 1 << 63;
    // Large integers share a float, so they also bring their exact value.
    let number = |rounded: f64, exact: i64| {
        let bits = (rounded + 0.0).to_bits();
        let bits = if bits & SIGN == 0 { bits | SIGN } else { !bits };
        [
            &[1][..],
            &bits.to_be_bytes(),
            &(exact as u64 ^ SIGN).to_be_bytes(),
        ]
        .concat()
    };
    Some(match value {
        SearchValue::Boolean(truth) => vec![0, u8::from(*truth)],
        SearchValue::Integer(integer) => number(*integer as f64, *integer),
        SearchValue::Float(float) => number(*float, *float as i64),
        SearchValue::Time(time) => [&[2][..], &time.micros().to_be_bytes()].concat(),
        // UTF-8 has no byte 255, so adding one frees zero to end the text.
        SearchValue::Keyword(text) => [3]
            .into_iter()
            .chain(text.bytes().take(MOST_SORTED_BYTES).map(|byte| byte + 1))
            .chain([0])
            .collect(),
        SearchValue::KeywordList(_) | SearchValue::Text(_) => return None,
    })
}
