//! Reads a query with sqlparser, and checks it against the schema.

use std::cmp::Ordering;

use sqlparser::ast::{
    BinaryOperator, Expr, InTarget, OrderByExpr, OrderBySort, UnaryOperator, Value,
};
use sqlparser::dialect::GenericDialect;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::condition::{Condition, Literal, Pattern, Test};
use super::field::{Field, Schema};
use super::query::{Order, Query};
use crate::json::excerpt;
use crate::manifest::SearchType;
use crate::{Error, Json, Result, Status};

const MOST_BYTES: usize = 16 << 10;
/// Names, keywords, operators and brackets. This bounds the depth of the tree, and the work for each run.
const MOST_SYMBOLS: usize = 256;
const MOST_NESTING: usize = 24;
const MOST_ORDERS: usize = 3;
const EXAMPLE: &str = "plan = 'pro' AND amount > 100 ORDER BY start_time DESC";

const KEYWORDS: [Keyword; 14] = {
    use Keyword::{AND, ASC, BETWEEN, BY, DESC, FALSE, IN, IS, LIKE, NOT, NULL, OR, ORDER, TRUE};
    [
        AND, ASC, BETWEEN, BY, DESC, FALSE, IN, IS, LIKE, NOT, NULL, OR, ORDER, TRUE,
    ]
};

impl Query {
    pub fn parse(text: &str, schema: &Schema) -> Result<Self> {
        let read = || {
            let (condition, orders) = syntax(tokens(text)?).map_err(unreadable)?;
            if orders.len() > MOST_ORDERS {
                return Err(Error::invalid(format!(
                    "ORDER BY takes at most {MOST_ORDERS} fields"
                )));
            }
            Ok(Self {
                condition: condition.map_or(Ok(Condition::All(Vec::new())), |tree| {
                    schema.condition(&tree)
                })?,
                orders: orders
                    .iter()
                    .map(|order| schema.order(order))
                    .collect::<Result<_>>()?,
            })
        };
        read().map_err(|error| error.about("the query"))
    }
}

/// Lets only the tokens of our small language through, so that the rest of SQL's grammar never comes into play.
fn tokens(text: &str) -> Result<Vec<TokenWithSpan>> {
    if text.len() > MOST_BYTES {
        return Err(Error::invalid(format!(
            "it has over {MOST_BYTES} bytes; shorten it"
        )));
    }
    let tokens = Tokenizer::new(&GenericDialect, text).tokenize_with_location();
    let (mut tokens, mut symbols) = (tokens.map_err(|error| unreadable(error.into()))?, 0);
    for TokenWithSpan { token, span } in &mut tokens {
        match token {
            Token::Whitespace(_)
            | Token::Number(..)
            | Token::SingleQuotedString(_)
            | Token::Comma => continue,
            // Quoted, names such as `user` and `date` mean nothing to SQL.
            Token::Word(word) if !KEYWORDS.contains(&word.keyword) => {
                *token = Token::make_word(&word.value, Some('`'))
            }
            Token::Word(_) | Token::Period | Token::LParen | Token::RParen | Token::Minus => {}
            Token::Eq
            | Token::DoubleEq
            | Token::Neq
            | Token::Lt
            | Token::LtEq
            | Token::Gt
            | Token::GtEq => {}
            other => {
                return Err(unreadable(ParserError::ParserError(format!(
                    "Unexpected {other}{}",
                    span.start
                ))));
            }
        }
        symbols += 1;
    }
    if symbols > MOST_SYMBOLS {
        return Err(Error::invalid(format!(
            "it has over {MOST_SYMBOLS} names and operators; use IN for a list"
        )));
    }
    Ok(tokens)
}

fn syntax(tokens: Vec<TokenWithSpan>) -> Result<(Option<Expr>, Vec<OrderByExpr>), ParserError> {
    let mut parser = Parser::new(&GenericDialect)
        .with_recursion_limit(MOST_NESTING)
        .with_tokens_with_locations(tokens);
    let condition = if parser.peek_keyword(Keyword::ORDER) {
        None
    } else {
        Some(parser.parse_expr()?)
    };
    let is_ordered = parser.parse_keywords(&[Keyword::ORDER, Keyword::BY]);
    let orders = if is_ordered {
        parser.parse_comma_separated(Parser::parse_order_by_expr)?
    } else {
        Vec::new()
    };
    parser.expect_token(&Token::EOF)?;
    Ok((condition, orders))
}

fn unreadable(error: ParserError) -> Error {
    match error {
        ParserError::TokenizerError(why) | ParserError::ParserError(why) => {
            Error::invalid(format!("{}; write it like {EXAMPLE}", excerpt(&why)))
        }
        ParserError::RecursionLimitExceeded => {
            Error::invalid("it nests too deeply; use fewer brackets")
        }
    }
}

/// A part of the query, for a message.
fn shown(tree: &Expr) -> String {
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
                self.subject(left)?.one_of(std::slice::from_ref(right))?,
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
                self.subject(left)?
                    .beyond(right, side, matches!(op, LtEq | GtEq))?
            }
            Expr::In {
                expr,
                target: InTarget::List(values),
                negated,
                ..
            } => negated_if(*negated, self.subject(expr)?.one_of(values)?),
            Expr::Between {
                expr,
                negated,
                low,
                high,
            } => {
                let subject = self.subject(expr)?;
                let ends = [
                    subject.beyond(low, Ordering::Greater, true)?,
                    subject.beyond(high, Ordering::Less, true)?,
                ];
                negated_if(*negated, Condition::All(ends.into()))
            }
            Expr::Like {
                negated,
                expr,
                pattern,
                ..
            } => negated_if(*negated, self.subject(expr)?.like(pattern)?),
            Expr::IsNull(expr) => self.subject(expr)?.test(Test::IsNull),
            Expr::IsNotNull(expr) => negated_if(true, self.subject(expr)?.test(Test::IsNull)),
            _ => {
                return Err(Error::invalid(format!(
                    "{} is no condition; write it like {EXAMPLE}",
                    shown(tree)
                )));
            }
        })
    }

    fn order(&self, order: &OrderByExpr) -> Result<Order> {
        let subject = self.subject(&order.expr)?;
        subject.require("has no order", has_order)?;
        Ok(Order {
            field: subject.field,
            descending: order.options.sort == Some(OrderBySort::Desc),
        })
    }

    fn subject<'a>(&self, name: &'a Expr) -> Result<ResourceKey<'a>> {
        let path: Vec<&str> = match name {
            Expr::Identifier(name) => vec![&name.value],
            Expr::CompoundIdentifier(names) => {
                names.iter().map(|name| name.value.as_str()).collect()
            }
            _ => {
                return Err(Error::invalid(format!(
                    "a field's name belongs in the place of {}",
                    shown(name)
                )));
            }
        };
        Ok(ResourceKey {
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

/// The field that a test is about, and how the query names it.
struct ResourceKey<'a> {
    field: Field,
    name: &'a Expr,
}

impl ResourceKey<'_> {
    fn test(&self, test: Test) -> Condition {
        Condition::Test(self.field.clone(), test)
    }

    fn one_of(&self, values: &[Expr]) -> Result<Condition> {
        let mut literals = values
            .iter()
            .map(|value| self.literal(value))
            .collect::<Result<Vec<_>>>()?;
        for literal in literals.iter_mut().filter(|_| self.field == Field::Status) {
            if let Literal::Text(text, _) = literal {
                *text = text.parse::<Status>()?.to_string();
            }
        }
        Ok(self.test(Test::OneOf(literals)))
    }

    fn beyond(&self, bound: &Expr, side: Ordering, or_equal: bool) -> Result<Condition> {
        self.require("has no order", has_order)?;
        Ok(self.test(Test::Beyond {
            bound: self.literal(bound)?,
            side,
            or_equal,
        }))
    }

    fn like(&self, pattern: &Expr) -> Result<Condition> {
        self.require("LIKE is for text", is_textual)?;
        match self.literal(pattern)? {
            Literal::Text(text, _) => Ok(self.test(Test::Like(Pattern::new(&text)))),
            _ => Err(Error::invalid(
                "LIKE takes a pattern in single quotes, such as 'order-%'",
            )),
        }
    }

    fn literal(&self, tree: &Expr) -> Result<Literal> {
        let literal = literal(tree).ok_or_else(|| {
            let hint = "put text in single quotes, and look for a missing value with IS NULL";
            Error::invalid(format!("{} is no value; {hint}", shown(tree)))
        })?;
        let hint = if self.field.kinds() == [SearchType::Time] {
            "; write it like '2030-01-31T09:00:00Z'"
        } else {
            ""
        };
        self.require(
            &format!("{} is not{hint}", shown(tree)),
            |kind| match &literal {
                Literal::Text(_, time) => {
                    is_textual(kind) || (kind == SearchType::Time && time.is_some())
                }
                Literal::Integer(_) | Literal::Float(_) => {
                    matches!(kind, SearchType::Integer | SearchType::Float)
                }
                Literal::Boolean(_) => kind == SearchType::Boolean,
            },
        )?;
        Ok(literal)
    }

    fn require(&self, fault: &str, fits: impl Fn(SearchType) -> bool) -> Result<()> {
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
            "{} is of type {}, and {fault}",
            shown(self.name),
            kinds.join(" or ")
        )))
    }
}

fn literal(tree: &Expr) -> Option<Literal> {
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
