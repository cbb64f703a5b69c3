//! Checks the syntax tree of a query against the schema, and builds the [`Query`].

use std::cmp::Ordering;

use sqlparser::ast::{
    BinaryOperator, Expr, InTarget, OrderByExpr, OrderBySort, UnaryOperator, Value,
};

use super::condition::{Condition, Literal, Test};
use super::field::{Field, Schema};
use super::pattern::Pattern;
use super::query::{Order, Query};
use super::syntax::{EXAMPLE, SyntaxTree};
use crate::json::excerpt;
use crate::manifest::SearchType;
use crate::{Error, Json, Result, Status};

const MAX_SORT_FIELDS: usize = 3;

impl Query {
    pub fn parse(text: &str, schema: &Schema) -> Result<Self> {
        SyntaxTree::parse(text)
            .and_then(|tree| schema.query(&tree))
            .map_err(|error| error.about("the query"))
    }
}

/// Quotes a part of the query, for an error message.
fn quote(tree: &Expr) -> String {
    format!("`{}`", excerpt(&tree.to_string().replace('`', "")))
}

fn negated_if(negated: bool, condition: Condition) -> Condition {
    if negated {
        Condition::Not(Box::new(condition))
    } else {
        condition
    }
}

impl Schema {
    fn query(&self, tree: &SyntaxTree) -> Result<Query> {
        if tree.orders.len() > MAX_SORT_FIELDS {
            return Err(Error::invalid(format!(
                "ORDER BY takes at most {MAX_SORT_FIELDS} fields"
            )));
        }
        let condition = match &tree.condition {
            Some(condition) => self.condition(condition)?,
            None => Condition::All(Vec::new()),
        };
        let orders = tree
            .orders
            .iter()
            .map(|order| self.order(order))
            .collect::<Result<_>>()?;
        Ok(Query { condition, orders })
    }

    fn condition(&self, tree: &Expr) -> Result<Condition> {
        use BinaryOperator::{And, Eq, Gt, GtEq, Lt, LtEq, NotEq, Or};
        Ok(match tree {
            Expr::Nested(inner) => self.condition(inner)?,
            Expr::UnaryOp {
                op: UnaryOperator::Not,
                expr,
            } => negated_if(true, self.condition(expr)?),
            Expr::BinaryOp {
                left,
                op: And,
                right,
            } => Condition::All(vec![self.condition(left)?, self.condition(right)?]),
            Expr::BinaryOp {
                left,
                op: Or,
                right,
            } => Condition::Any(vec![self.condition(left)?, self.condition(right)?]),
            Expr::BinaryOp {
                left,
                op: op @ (Eq | NotEq),
                right,
            } => negated_if(
                *op == NotEq,
                self.field_ref(left)?.one_of(std::slice::from_ref(right))?,
            ),
            Expr::BinaryOp {
                left,
                op: op @ (Lt | LtEq | Gt | GtEq),
                right,
            } => {
                let side = if matches!(op, Lt | LtEq) {
                    Ordering::Less
                } else {
                    Ordering::Greater
                };
                self.field_ref(left)?
                    .compare(right, side, matches!(op, LtEq | GtEq))?
            }
            Expr::In {
                expr,
                target: InTarget::List(values),
                negated,
                ..
            } => negated_if(*negated, self.field_ref(expr)?.one_of(values)?),
            Expr::Between {
                expr,
                negated,
                low,
                high,
            } => {
                let field_ref = self.field_ref(expr)?;
                let ends = [
                    field_ref.compare(low, Ordering::Greater, true)?,
                    field_ref.compare(high, Ordering::Less, true)?,
                ];
                negated_if(*negated, Condition::All(ends.into()))
            }
            Expr::Like {
                negated,
                expr,
                pattern,
                ..
            } => negated_if(*negated, self.field_ref(expr)?.like(pattern)?),
            Expr::IsNull(expr) => self.field_ref(expr)?.test(Test::IsNull),
            Expr::IsNotNull(expr) => negated_if(true, self.field_ref(expr)?.test(Test::IsNull)),
            _ => {
                return Err(Error::invalid(format!(
                    "{} is not a condition; write it like {EXAMPLE}",
                    quote(tree)
                )));
            }
        })
    }

    fn order(&self, order: &OrderByExpr) -> Result<Order> {
        let field_ref = self.field_ref(&order.expr)?;
        field_ref.require_type("has no order", has_order)?;
        Ok(Order {
            field: field_ref.field,
            descending: order.options.sort == Some(OrderBySort::Desc),
        })
    }

    fn field_ref<'a>(&self, name: &'a Expr) -> Result<FieldRef<'a>> {
        let path: Vec<&str> = match name {
            Expr::Identifier(name) => vec![&name.value],
            Expr::CompoundIdentifier(names) => {
                names.iter().map(|name| name.value.as_str()).collect()
            }
            _ => {
                return Err(Error::invalid(format!(
                    "expected a field's name, not {}",
                    quote(name)
                )));
            }
        };
        Ok(FieldRef {
            field: self.field(&path)?,
            name,
        })
    }
}

fn has_order(kind: SearchType) -> bool {
    !matches!(kind, SearchType::Text | SearchType::KeywordList)
}

fn is_textual(kind: SearchType) -> bool {
    matches!(
        kind,
        SearchType::Keyword | SearchType::KeywordList | SearchType::Text
    )
}

/// A field, and the part of the query that names it.
struct FieldRef<'a> {
    field: Field,
    name: &'a Expr,
}

impl FieldRef<'_> {
    fn test(&self, test: Test) -> Condition {
        Condition::Test(self.field.clone(), test)
    }

    fn one_of(&self, values: &[Expr]) -> Result<Condition> {
        let mut literals = values
            .iter()
            .map(|value| self.literal(value))
            .collect::<Result<Vec<_>>>()?;
        for literal in &mut literals {
            // A status may be written in lower case, but a misspelled one is an error.
            if self.field == Field::Status
                && let Literal::Text(text, _) = literal
            {
                *text = text.parse::<Status>()?.to_string();
            }
        }
        Ok(self.test(Test::OneOf(literals)))
    }

    fn compare(&self, bound: &Expr, side: Ordering, or_equal: bool) -> Result<Condition> {
        self.require_type("has no order", has_order)?;
        Ok(self.test(Test::Compare {
            bound: self.literal(bound)?,
            side,
            or_equal,
        }))
    }

    fn like(&self, pattern: &Expr) -> Result<Condition> {
        self.require_type("LIKE is for text", is_textual)?;
        let Literal::Text(text, _) = self.literal(pattern)? else {
            return Err(Error::invalid(
                "LIKE takes a pattern in single quotes, such as 'order-%'",
            ));
        };
        Ok(self.test(Test::Like(Pattern::new(&text))))
    }

    fn literal(&self, tree: &Expr) -> Result<Literal> {
        let literal = parse_literal(tree).ok_or_else(|| {
            let hint = "put text in single quotes, and look for a missing value with IS NULL";
            Error::invalid(format!("{} is not a value; {hint}", quote(tree)))
        })?;
        let hint = if self.field.kinds() == [SearchType::Time] {
            "; write it like '2030-01-31T09:00:00Z'"
        } else {
            ""
        };
        let problem = format!("{} is not{hint}", quote(tree));
        self.require_type(&problem, |kind| match &literal {
            Literal::Text(_, time) => {
                is_textual(kind) || (kind == SearchType::Time && time.is_some())
            }
            Literal::Integer(_) | Literal::Float(_) => {
                matches!(kind, SearchType::Integer | SearchType::Float)
            }
            Literal::Boolean(_) => kind == SearchType::Boolean,
        })?;
        Ok(literal)
    }

    /// Checks that one of the types that the field may have satisfies `fits`.
    fn require_type(&self, problem: &str, fits: impl Fn(SearchType) -> bool) -> Result<()> {
        if self.field.kinds().iter().copied().any(fits) {
            return Ok(());
        }
        let kinds: Vec<String> = self
            .field
            .kinds()
            .iter()
            .map(|kind| Json::of(kind).to_string())
            .collect();
        Err(Error::invalid(format!(
            "{} is of type {}, and {problem}",
            quote(self.name),
            kinds.join(" or ")
        )))
    }
}

fn parse_literal(tree: &Expr) -> Option<Literal> {
    let (sign, unsigned) = match tree {
        Expr::UnaryOp {
            op: UnaryOperator::Minus,
            expr,
        } => ("-", &**expr),
        other => ("", other),
    };
    let Expr::Value(value) = unsigned else {
        return None;
    };
    match (sign, &value.value) {
        (_, Value::Number(digits, false)) => {
            let number = format!("{sign}{digits}");
            number
                .parse()
                .map(Literal::Integer)
                .or_else(|_| number.parse().map(Literal::Float))
                .ok()
        }
        ("", Value::SingleQuotedString(text)) => {
            let time = text
                .parse()
                .or_else(|_| format!("{text}T00:00:00Z").parse());
            Some(Literal::Text(text.clone(), time.ok()))
        }
        ("", Value::Boolean(truth)) => Some(Literal::Boolean(*truth)),
        _ => None,
    }
}
