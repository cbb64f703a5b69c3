//! A query: which runs it matches, in what order, and which parts of the indexes list them.

use std::ops::RangeInclusive;

use super::SearchValue;
use super::condition::{Condition, Literal, Test};
use super::field::Field;
use super::value::LONG_LIST_TERM;
use crate::manifest::SearchType;
use crate::view::Summary;
use crate::{Name, Status, Time};

/// An `IN` with more values than this reads the status indexes instead of the search index.
const MAX_TERMS: usize = 16;
/// Only this many bytes of a keyword count for sorting, which keeps cursors short.
const MAX_SORTED_BYTES: usize = 256;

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

/// Terms of the search index. Every run that matches a query is listed under one of them.
#[derive(Debug, PartialEq)]
pub struct IndexTerms<'a> {
    pub attribute: &'a Name,
    pub terms: Vec<String>,
}

impl Query {
    pub fn matches(&self, run: &Summary) -> bool {
        self.condition.evaluate(&|field| field.value(run)) == Some(true)
    }

    /// Returns whether a run with this status can match.
    pub fn allows_status(&self, status: Status) -> bool {
        let value_of = |_: &Field| Some(SearchValue::Keyword(status.to_string()));
        self.condition
            .requirements()
            .into_iter()
            .filter(|part| part.tests_only(&Field::Status))
            .all(|part| part.evaluate(&value_of) == Some(true))
    }

    /// Returns the terms that narrow the search best, if the search index can serve this query.
    pub fn terms(&self) -> Option<IndexTerms<'_>> {
        let mut candidates = Vec::new();
        for part in self.condition.requirements() {
            if let Condition::Test(Field::Attribute(attribute, kinds), Test::OneOf(literals)) = part
                && kinds.iter().all(|&kind| is_indexed(kind))
                && literals.len() <= MAX_TERMS
                && let Some(mut terms) = literals.iter().map(term).collect::<Option<Vec<_>>>()
            {
                // A boolean is the last choice, because half of all runs may share its term.
                let cost = (kinds.contains(&SearchType::Boolean), terms.len());
                if kinds.contains(&SearchType::KeywordList) {
                    terms.push(LONG_LIST_TERM.into());
                }
                candidates.push((cost, IndexTerms { attribute, terms }));
            }
        }
        let (_, best) = candidates.into_iter().min_by_key(|(cost, _)| *cost)?;
        Some(best)
    }

    /// Returns a range that contains [`Summary::listed_at`] of every matching run.
    pub fn time_range(&self) -> RangeInclusive<Time> {
        let mut first = Time::default();
        let mut last = Time::MAX;
        for part in self.condition.requirements() {
            let Condition::Test(field, Test::Compare { bound, side, .. }) = part else {
                continue;
            };
            let Literal::Text(_, Some(time)) = bound else {
                continue;
            };
            // A run is listed at or after its creation, and at or before its end.
            if side.is_gt() && matches!(field, Field::StartTime | Field::CreateTime) {
                first = first.max(*time);
            }
            if side.is_lt() && matches!(field, Field::StartTime | Field::EndTime) {
                last = last.min(*time);
            }
        }
        first..=last
    }

    /// Returns whether the query sorts as the indexes do, newest first. If so, a scan can stop as
    /// soon as it has found a page of matches.
    pub fn uses_index_order(&self) -> bool {
        match &self.orders[..] {
            [] => true,
            [only] => only.field == Field::StartTime && only.descending,
            _ => false,
        }
    }

    /// Returns bytes that sort in the query's order. Runs with equal keys keep the index order.
    pub fn sort_key(&self, run: &Summary) -> Vec<u8> {
        let mut key = Vec::new();
        if self.uses_index_order() {
            return key;
        }
        for order in &self.orders {
            let value = if order.field == Field::StartTime {
                Some(SearchValue::Time(run.listed_at()))
            } else {
                order.field.value(run)
            };
            // The first byte puts a missing value last in both directions.
            let Some(bytes) = value.as_ref().and_then(sortable_bytes) else {
                key.push(1);
                continue;
            };
            key.push(0);
            for byte in bytes {
                key.push(if order.descending { !byte } else { byte });
            }
        }
        key
    }
}

fn is_indexed(kind: SearchType) -> bool {
    match kind {
        SearchType::Keyword
        | SearchType::KeywordList
        | SearchType::Integer
        | SearchType::Boolean => true,
        SearchType::Text | SearchType::Float | SearchType::Time => false,
    }
}

fn term(literal: &Literal) -> Option<String> {
    match literal {
        Literal::Text(text, _) => Some(text.clone()),
        Literal::Integer(number) => Some(number.to_string()),
        Literal::Boolean(truth) => Some(truth.to_string()),
        Literal::Float(_) => None,
    }
}

/// Returns one byte for the type, and then a prefix-free encoding that sorts as the values do.
fn sortable_bytes(value: &SearchValue) -> Option<Vec<u8>> {
    Some(match value {
        SearchValue::Boolean(truth) => vec![0, u8::from(*truth)],
        SearchValue::Integer(integer) => sortable_number(*integer as f64, *integer),
        SearchValue::Float(float) => sortable_number(*float, *float as i64),
        SearchValue::Time(time) => [&[2][..], &time.micros().to_be_bytes()].concat(),
        // UTF-8 has no byte 255. So adding 1 to each byte is safe, and frees 0 to mark the end.
        SearchValue::Keyword(text) => [3]
            .into_iter()
            .chain(text.bytes().take(MAX_SORTED_BYTES).map(|byte| byte + 1))
            .chain([0])
            .collect(),
        SearchValue::KeywordList(_) | SearchValue::Text(_) => return None,
    })
}

/// Different large integers can round to the same float, so the exact integer breaks ties.
fn sortable_number(rounded: f64, exact: i64) -> Vec<u8> {
    const SIGN: u64 = 1 << 63;
    // Adding zero turns -0.0 into 0.0.
    let bits = (rounded + 0.0).to_bits();
    let float = if bits & SIGN == 0 { bits | SIGN } else { !bits };
    let integer = exact as u64 ^ SIGN;
    [&[1][..], &float.to_be_bytes(), &integer.to_be_bytes()].concat()
}
