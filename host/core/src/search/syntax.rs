//! Turns the text of a query into a syntax tree, with sqlparser.

use sqlparser::ast::{Expr, OrderByExpr};
use sqlparser::dialect::GenericDialect;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use crate::json::excerpt;
use crate::{Error, Result};

const MAX_BYTES: usize = 16 << 10;
/// Symbols are names, keywords, operators and brackets. This limit bounds the depth of the tree,
/// and the work of testing each run.
const MAX_SYMBOLS: usize = 256;
const MAX_NESTING: usize = 24;
pub(super) const EXAMPLE: &str = "plan = 'pro' AND amount > 100 ORDER BY start_time DESC";

const KEYWORDS: [Keyword; 14] = {
    use Keyword::{AND, ASC, BETWEEN, BY, DESC, FALSE, IN, IS, LIKE, NOT, NULL, OR, ORDER, TRUE};
    [
        AND, ASC, BETWEEN, BY, DESC, FALSE, IN, IS, LIKE, NOT, NULL, OR, ORDER, TRUE,
    ]
};

pub(super) struct SyntaxTree {
    pub condition: Option<Expr>,
    pub orders: Vec<OrderByExpr>,
}

impl SyntaxTree {
    pub fn parse(text: &str) -> Result<Self> {
        Self::from_tokens(tokenize(text)?).map_err(syntax_error)
    }

    fn from_tokens(tokens: Vec<TokenWithSpan>) -> Result<Self, ParserError> {
        let mut parser = Parser::new(&GenericDialect)
            .with_recursion_limit(MAX_NESTING)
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
        Ok(Self { condition, orders })
    }
}

/// Accepts only the tokens of the query language, so that the rest of SQL's grammar is never used.
fn tokenize(text: &str) -> Result<Vec<TokenWithSpan>> {
    if text.len() > MAX_BYTES {
        return Err(Error::invalid(format!(
            "it has over {MAX_BYTES} bytes; shorten it"
        )));
    }
    let mut tokens = Tokenizer::new(&GenericDialect, text)
        .tokenize_with_location()
        .map_err(|error| syntax_error(error.into()))?;
    let mut symbols = 0;
    for TokenWithSpan { token, span } in &mut tokens {
        match token {
            Token::Whitespace(_)
            | Token::Number(..)
            | Token::SingleQuotedString(_)
            | Token::Comma => continue,
            // Quoting a name such as `user` or `date` removes its special meaning in SQL.
            Token::Word(word) if !KEYWORDS.contains(&word.keyword) => {
                *token = Token::make_word(&word.value, Some('`'));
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
                let message = format!("Unexpected {other}{}", span.start);
                return Err(syntax_error(ParserError::ParserError(message)));
            }
        }
        symbols += 1;
    }
    if symbols > MAX_SYMBOLS {
        return Err(Error::invalid(format!(
            "it has over {MAX_SYMBOLS} names and operators; use IN for a list"
        )));
    }
    Ok(tokens)
}

fn syntax_error(error: ParserError) -> Error {
    match error {
        ParserError::TokenizerError(message) | ParserError::ParserError(message) => {
            Error::invalid(format!("{}; write it like {EXAMPLE}", excerpt(&message)))
        }
        ParserError::RecursionLimitExceeded => {
            Error::invalid("it nests too deeply; use fewer brackets")
        }
    }
}
