//! Keeps track of where the walker is within its resource, as in `component.valueQuantity.unit`.

use super::elements::Place;

/// No element that matters has a longer name.
const LONGEST_NAME: usize = 40;

struct Level {
    /// Where the path of this object ends.
    end: usize,
    /// Where the paths within its resource begin.
    start: usize,
    serial: u64,
    /// The serial of the outermost object around it within its resource. 0 for the resource itself.
    item: u64,
}

#[derive(Default)]
pub(super) struct ElementPath {
    /// Each name after a dot.
    text: String,
    levels: Vec<Level>,
    serial: u64,
}

impl ElementPath {
    /// JSON keeps the extensions of `a` in `_a`, and XML within `a`.
    pub(super) fn member(&mut self, name: &str) {
        let name = name.strip_prefix('_').unwrap_or(name);
        self.end_members();
        self.text.push('.');
        self.text.push_str(if name.len() <= LONGEST_NAME { name } else { "?" });
    }

    pub(super) fn open(&mut self, is_resource: bool) {
        self.serial += 1;
        let serial = self.serial;
        let end = self.text.len();
        let (start, item) = match self.levels.last().filter(|_| !is_resource) {
            None => (end, 0),
            Some(outer) if outer.item == 0 => (outer.start, serial),
            Some(outer) => (outer.start, outer.item),
        };
        self.levels.push(Level { end, start, serial, item });
    }

    /// Goes back from the latest member to the open object itself.
    pub(super) fn end_members(&mut self) {
        self.text.truncate(self.levels.last().map_or(0, |level| level.end));
    }

    /// The path stays that of the closed object, for the next element of its array.
    pub(super) fn close(&mut self) {
        self.end_members();
        self.levels.pop();
    }

    /// Of the latest member, or of the open object if it has none at hand.
    pub(super) fn place(&self) -> Place<'_> {
        self.place_in(self.levels.last(), self.text.len())
    }

    /// Of the object around the open one.
    pub(super) fn outer_place(&self) -> Place<'_> {
        let outer = self.levels.iter().nth_back(1);
        self.place_in(outer, outer.map_or(0, |outer| outer.end))
    }

    fn place_in(&self, level: Option<&Level>, end: usize) -> Place<'_> {
        let Some(level) = level else { return Place::default() };
        let path = self.text.get(level.start + 1..end).unwrap_or_default();
        Place { path, item: level.item, object: level.serial }
    }
}
