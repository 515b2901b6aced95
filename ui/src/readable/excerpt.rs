//! As much of a document's notes as one page can take.
//!
//! A line break or an empty cell is a byte or two in a document, and many times that on a page.

use super::{Block, Note};

/// Notes, blocks, rows, cells and lines together.
const MOST_ELEMENTS: usize = 20_000;
const MOST_BYTES: usize = 1 << 20;

/// The start of the notes, with no gap in it.
pub(crate) struct Excerpt {
    pub(crate) notes: Vec<Note>,
    pub(crate) is_cut: bool,
}

impl Excerpt {
    pub(crate) fn of(mut notes: Vec<Note>) -> Self {
        let mut room = Room { elements: MOST_ELEMENTS, bytes: MOST_BYTES, is_cut: false };
        room.fit_each(&mut notes, |room, note| {
            room.fit_text(&mut note.heading);
            room.fit_each(&mut note.blocks, Room::fit_block);
        });
        Self { notes, is_cut: room.is_cut }
    }
}

/// What is left of the page.
struct Room {
    elements: usize,
    bytes: usize,
    is_cut: bool,
}

impl Room {
    fn take_element(&mut self) -> bool {
        self.is_cut |= self.elements == 0;
        self.elements = self.elements.saturating_sub(1);
        !self.is_cut
    }

    fn fit_each<T>(&mut self, all: &mut Vec<T>, fit: impl Fn(&mut Self, &mut T)) {
        all.retain_mut(|one| {
            let is_kept = self.take_element();
            if is_kept {
                fit(self, one);
            }
            is_kept
        });
    }

    fn fit_text(&mut self, text: &mut String) {
        let start = &text[..text.floor_char_boundary(self.bytes)];
        let first_unfit = start.match_indices('\n').find(|_| !self.take_element());
        let end = first_unfit.map_or(start.len(), |(at, _)| at);
        self.bytes -= end;
        if end < text.len() {
            self.is_cut = true;
            text.replace_range(end.., " […]");
        }
    }

    fn fit_block(&mut self, block: &mut Block) {
        match block {
            Block::Heading(text) | Block::Text(text) => self.fit_text(text),
            Block::List(items) => self.fit_each(items, Self::fit_text),
            Block::Table(rows) => self.fit_each(rows, |room, row| {
                room.fit_each(row, |room, cell| room.fit_text(&mut cell.text));
            }),
            Block::Attachment { media_type, .. } => self.fit_text(media_type),
        }
    }
}
