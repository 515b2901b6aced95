//! Tells the lines of a quoted cell from rows that follow a stray quote.
//!
//! If a stray quote were believed, it would join the rows of several patients into one document. So
//! each line within an open quote is compared with the line in which the quote opened.

use super::record::Record;
use crate::text::is_blank;

/// What a line within a quoted cell is, by its looks.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LineKind {
    Prose,
    /// It starts as a row does, but there is too little to go by.
    Doubtful,
    /// A row, though perhaps with too many cells or too few.
    Row,
}

#[derive(Clone, Copy, PartialEq)]
struct Shape {
    has_digit: bool,
    starts_with_digit: bool,
    has_space: bool,
}

impl Shape {
    /// None for a blank cell.
    fn of(cell: &str) -> Option<Self> {
        (!is_blank(cell)).then(|| Self {
            has_digit: cell.contains(|c: char| c.is_ascii_digit()),
            starts_with_digit: cell.starts_with(|c: char| c.is_ascii_digit()),
            has_space: cell.contains(' '),
        })
    }
}

/// The line in which a quote opened, read as a row by itself.
pub(super) struct RowPattern {
    shapes: Vec<Option<Shape>>,
    /// The column of the quote.
    open: usize,
    /// Prose can hold the separator, and then has a space after it.
    prose: bool,
}

impl RowPattern {
    pub(super) fn new(first: &Record, open: usize, prose: bool) -> Self {
        Self { shapes: first.cells().map(Shape::of).collect(), open, prose }
    }

    /// `fits` says that the line, like the first, has the header's width.
    pub(super) fn compare(&self, line: &Record, fits: bool) -> LineKind {
        let leading = self.agreement(line, self.open);
        match () {
            () if fits && (self.resembles(line) || self.agreement(line, line.len()) > 1) => {
                LineKind::Row
            }
            () if leading > 1 && line.len() >= self.open => LineKind::Row,
            () if leading > 0 && line.len() > 1 => LineKind::Doubtful,
            () => LineKind::Prose,
        }
    }

    /// The first line's cells that are not blank, each with its column, but for the quote's.
    fn others(&self, end: usize) -> impl Iterator<Item = (usize, Shape)> {
        let shapes = self.shapes.iter().take(end).enumerate().filter(|(at, _)| *at != self.open);
        shapes.filter_map(|(at, shape)| Some((at, (*shape)?)))
    }

    fn resembles(&self, line: &Record) -> bool {
        let mut numbered = self.others(line.len()).filter(|(_, shape)| shape.has_digit).peekable();
        let alike = numbered.peek().is_none()
            || numbered.any(|(at, _)| Shape::of(line.cell(at)).is_some_and(|own| own.has_digit));
        alike && !(self.prose && line.cells().skip(1).any(|cell| cell.starts_with(' ')))
    }

    /// How many cells before `end` have the first line's shape. It is 0 unless some of them hold
    /// digits, as ids, codes and dates do, and all such agree.
    fn agreement(&self, line: &Record, end: usize) -> usize {
        let mut count = 0;
        let mut numbered = false;
        for (at, shape) in self.others(end.min(line.len())) {
            match Shape::of(line.cell(at)) {
                Some(own) if own == shape => {
                    (count, numbered) = (count + 1, numbered || own.has_digit)
                }
                Some(_) if shape.has_digit => return 0,
                _ => {}
            }
        }
        if numbered { count } else { 0 }
    }
}
