//! A line of styled text. Control characters are escaped, so that no text can control the terminal.

use std::fmt::Display;

use console::Style;
use reprise_core::Status;

#[derive(Clone, Default)]
pub struct Line(Vec<Segment>);

#[derive(Clone)]
struct Segment {
    style: Style,
    text: String,
}

/// Returns whether this is a control character, or a character that changes the direction of text.
pub fn is_unsafe(character: char) -> bool {
    character != '\t' && character.is_control()
        || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

impl Line {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn indent(depth: usize) -> Self {
        Self::new().plain("  ".repeat(depth))
    }

    pub fn styled(mut self, style: Style, text: impl Display) -> Self {
        let mut safe = String::new();
        for character in text.to_string().chars() {
            if is_unsafe(character) {
                safe.extend(character.escape_default());
            } else {
                safe.push(character);
            }
        }
        self.0.push(Segment { style, text: safe });
        self
    }

    pub fn plain(self, text: impl Display) -> Self {
        self.styled(Style::new(), text)
    }

    pub fn bold(self, text: impl Display) -> Self {
        self.styled(Style::new().bold(), text)
    }

    pub fn dim(self, text: impl Display) -> Self {
        self.styled(Style::new().dim(), text)
    }

    pub fn red(self, text: impl Display) -> Self {
        self.styled(Style::new().red(), text)
    }

    pub fn status(self, status: Status) -> Self {
        let style = match status {
            Status::Pending | Status::Canceled => Style::new().dim(),
            Status::Running => Style::new().cyan(),
            Status::Halted | Status::Resumable => Style::new().yellow(),
            Status::Successful => Style::new().green(),
            Status::Failed => Style::new().red(),
        };
        self.styled(style, status)
    }

    pub fn append(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }

    /// Returns the width in terminal columns.
    pub(super) fn width(&self) -> usize {
        self.0
            .iter()
            .map(|segment| console::measure_text_width(&segment.text))
            .sum()
    }

    pub(super) fn render(&self, colors: bool) -> String {
        self.0
            .iter()
            .map(|Segment { style, text }| style.apply_to(text).force_styling(colors).to_string())
            .collect()
    }
}

/// Makes a line of unstyled text.
impl<T: Display> From<T> for Line {
    fn from(text: T) -> Self {
        Self::new().plain(text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_sequences_come_out_as_text() {
        let line = Line::new().bold("\u{1b}[2J\u{9b}é\r\n\u{202e}");
        assert_eq!(line.render(false), r"\u{1b}[2J\u{9b}é\r\n\u{202e}");
    }
}
