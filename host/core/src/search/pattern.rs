//! The patterns of `LIKE`, in which `%` matches any text and `_` matches any one character.

/// A pattern, split into pieces at each `%`.
#[derive(Debug)]
pub(super) struct Pattern(Vec<Piece>);

/// The characters of one piece. `None` stands for `_`.
#[derive(Debug, Default)]
struct Piece(Vec<Option<char>>);

impl Pattern {
    pub fn new(text: &str) -> Self {
        let mut pieces = Vec::new();
        let mut piece = Piece::default();
        let mut characters = text.chars();
        while let Some(character) = characters.next() {
            match character {
                '%' => pieces.push(std::mem::take(&mut piece)),
                '_' => piece.0.push(None),
                '\\' => piece.0.push(Some(characters.next().unwrap_or('\\'))),
                other => piece.0.push(Some(other)),
            }
        }
        pieces.push(piece);
        Self(pieces)
    }

    pub fn matches(&self, text: &str) -> bool {
        let text: Vec<char> = text.chars().collect();
        let [first, middle @ .., last] = &self.0[..] else {
            // The pattern has no `%`, so it is a single piece.
            return self.0[0].matches(&text);
        };
        if text.len() < first.0.len() + last.0.len() {
            return false;
        }
        let (start, rest) = text.split_at(first.0.len());
        let (mut rest, end) = rest.split_at(rest.len() - last.0.len());
        // Matching each piece as early as possible leaves the most text for the later pieces, so
        // no backtracking is needed.
        for piece in middle {
            let length = piece.0.len();
            if length == 0 {
                continue;
            }
            let Some(index) = rest
                .windows(length)
                .position(|window| piece.matches(window))
            else {
                return false;
            };
            rest = &rest[index + length..];
        }
        first.matches(start) && last.matches(end)
    }
}

impl Piece {
    fn matches(&self, text: &[char]) -> bool {
        let is_match =
            |(wanted, found): (&Option<char>, &char)| wanted.is_none_or(|wanted| wanted == *found);
        self.0.len() == text.len() && self.0.iter().zip(text).all(is_match)
    }
}
