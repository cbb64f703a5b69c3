//! Rewrites a spreadsheet's number as JSON. It works on text, so that every digit stays.

/// The character between the whole part of a number and its fraction.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum DecimalMark {
    Point,
    Comma,
}

/// What is known about the decimal mark of a column.
#[derive(Clone, Copy)]
pub enum Notation {
    /// The user gave the mark, so the other one separates thousands.
    Given(DecimalMark),
    /// The file shows the mark.
    Seen(DecimalMark),
    Unknown,
}

const CHOOSE_MARK: &str = "give --decimal point or --decimal comma";

pub enum Misfit {
    NotANumber,
    /// It is a number, but its value is in doubt. This has the reason and the remedy.
    Ambiguous(String),
}

pub fn number(cell: &str, notation: Notation) -> Result<String, Misfit> {
    let with_point = read(cell, DecimalMark::Point);
    let with_comma = read(cell, DecimalMark::Comma);
    let (point, comma) = match (notation, with_point, with_comma) {
        (Notation::Given(DecimalMark::Point), only, _)
        | (Notation::Given(DecimalMark::Comma), _, only)
        | (_, only, None)
        | (_, None, only) => return only.ok_or(Misfit::NotANumber),
        (_, Some(point), Some(comma)) => (point, comma),
    };
    match notation {
        _ if point == comma => Ok(point),
        Notation::Seen(DecimalMark::Point) if cell.contains('.') => Ok(point),
        Notation::Seen(DecimalMark::Comma) if cell.contains(',') => Ok(comma),
        _ => Err(Misfit::Ambiguous(format!(
            "may be {point} or {comma}; {CHOOSE_MARK}"
        ))),
    }
}

pub fn integer(cell: &str, notation: Notation) -> Result<String, Misfit> {
    // In a whole number, `1.000` more likely has a separator than a fraction.
    let notation = match notation {
        Notation::Given(_) => notation,
        Notation::Seen(_) | Notation::Unknown => Notation::Unknown,
    };
    let number = number(cell, notation)?;
    if number.contains(['e', 'E']) {
        return Err(Misfit::Ambiguous(
            "has an exponent, so a spreadsheet may have dropped digits; format the column to show \
             every digit, and save it again"
                .into(),
        ));
    }
    match number.split_once('.') {
        None => Ok(number),
        Some((whole, fraction)) if fraction.bytes().all(|digit| digit == b'0') => Ok(whole.into()),
        Some(_) => Err(Misfit::NotANumber),
    }
}

/// Returns the mark, if the cell is a number only with that one.
pub fn evident_mark(cell: &str) -> Option<DecimalMark> {
    match (
        read(cell, DecimalMark::Point),
        read(cell, DecimalMark::Comma),
    ) {
        (Some(_), None) => Some(DecimalMark::Point),
        (None, Some(_)) => Some(DecimalMark::Comma),
        _ => None,
    }
}

fn read(cell: &str, mark: DecimalMark) -> Option<String> {
    let (decimal, thousands) = match mark {
        DecimalMark::Point => ('.', ','),
        DecimalMark::Comma => (',', '.'),
    };
    let (sign, unsigned) = match cell.strip_prefix(['-', '\u{2212}']) {
        Some(unsigned) => ("-", unsigned),
        None => ("", cell.strip_prefix('+').unwrap_or(cell)),
    };
    let (digits, exponent) = unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    if let Some(power) = exponent.get(1..)
        && !is_digits(power.strip_prefix(['+', '-']).unwrap_or(power))
    {
        return None;
    }
    let (whole, fraction) = match digits.split_once(decimal) {
        Some(("", fraction)) if is_digits(fraction) => ("0", format!(".{fraction}")),
        Some((whole, fraction)) if is_digits(fraction) => (whole, format!(".{fraction}")),
        Some(_) => return None,
        None => (digits, String::new()),
    };
    let whole = ungroup(whole, thousands)?;
    let whole = match whole.trim_start_matches('0') {
        "" => "0",
        significant => significant,
    };
    Some(format!("{sign}{whole}{fraction}{exponent}"))
}

/// Removes the separators between groups of three digits.
fn ungroup(whole: &str, thousands: char) -> Option<String> {
    if is_digits(whole) {
        return Some(whole.into());
    }
    let separators = [thousands, ' ', '\u{a0}', '\u{202f}', '\'', '’'];
    let separator = whole.chars().find(|found| separators.contains(found))?;
    let mut groups = whole.split(separator);
    let first = groups.next()?;
    let is_grouped = is_digits(first)
        && first.len() <= 3
        && !first.starts_with('0')
        && groups.all(|group| group.len() == 3 && is_digits(group));
    is_grouped.then(|| whole.replace(separator, ""))
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}
