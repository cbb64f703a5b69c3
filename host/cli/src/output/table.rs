//! Lines in aligned columns.

use super::Line;

/// A wider cell overflows its column, so that one long id does not widen all rows.
const MAX_COLUMN_WIDTH: usize = 60;

#[derive(Default)]
pub struct Table(Vec<Vec<Line>>);

impl Table {
    pub fn with_headings(headings: &[&str]) -> Self {
        Self(vec![
            headings
                .iter()
                .map(|heading| Line::new().dim(heading))
                .collect(),
        ])
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = Line>) {
        self.0.push(cells.into_iter().collect());
    }

    /// Adds a label and its value.
    pub fn field(&mut self, label: &str, value: impl Into<Line>) {
        self.block(label, [value.into()]);
    }

    pub fn field_if(&mut self, label: &str, value: Option<impl Into<Line>>) {
        if let Some(value) = value {
            self.field(label, value);
        }
    }

    /// Adds a label and the lines of its value, if there are any.
    pub fn block(&mut self, mut label: &str, lines: impl IntoIterator<Item = Line>) {
        for line in lines {
            self.row([Line::new().dim(label), line]);
            // Only the first line has the label.
            label = "";
        }
    }

    pub fn into_lines(self) -> Vec<Line> {
        let mut widths = vec![0; self.0.iter().map(Vec::len).max().unwrap_or_default()];
        for (column, cell) in self.0.iter().flat_map(|row| row.iter().enumerate()) {
            widths[column] = widths[column].max(cell.width().min(MAX_COLUMN_WIDTH));
        }
        let join = |row: Vec<Line>| {
            let mut line = Line::new();
            // Padding is added only before a cell with text, so that no line ends in spaces.
            let mut gap = 0;
            for (cell, width) in row.into_iter().zip(&widths) {
                let used = cell.width();
                if used > 0 {
                    line = line.plain(" ".repeat(gap)).append(cell);
                    gap = 0;
                }
                gap += width.saturating_sub(used) + 2;
            }
            line
        };
        self.0.into_iter().map(join).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_align_by_their_width_on_screen() {
        let mut table = Table::with_headings(&["ID", "NOTE"]);
        for row in [["注文", "a"], ["", "b"], ["x", ""]] {
            table.row(row.map(Line::from));
        }
        let lines: Vec<_> = table
            .into_lines()
            .iter()
            .map(|line| line.render(false))
            .collect();
        assert_eq!(lines, ["ID    NOTE", "注文  a", "      b", "x"]);
    }
}
