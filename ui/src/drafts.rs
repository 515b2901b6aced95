//! What was typed into the latest forms, so that Back finds each as it was left.
//!
//! The browser is told to keep nothing, since it might write that to its disk. So `workbench.js` puts a
//! random number into the page's address, and sends that number with the form.

use std::collections::VecDeque;

use parking_lot::Mutex;

use crate::form::{Field, Form};

pub(crate) const DRAFT: Field = Field("draft", "Draft");
const KEPT: usize = 200;

#[derive(Default)]
pub(crate) struct Drafts(Mutex<VecDeque<(u64, Form)>>);

impl Drafts {
    /// Decodes a form, and keeps a copy if it has a number. The number is then no part of the form.
    pub(crate) fn receive(&self, body: &[u8]) -> Form {
        let mut form = Form::decode(body);
        let number = form.optional(DRAFT).ok().flatten();
        form.remove(DRAFT);
        if let Some(number) = number {
            self.put(number, form.clone());
        }
        form
    }

    /// Keeps a form that the workbench has filled in, and gives its number.
    pub(crate) fn keep(&self, form: Form) -> u64 {
        let number = rand::random();
        self.put(number, form);
        number
    }

    fn put(&self, number: u64, form: Form) {
        let mut all = self.0.lock();
        all.retain(|(other, _)| *other != number);
        all.push_front((number, form));
        all.truncate(KEPT);
    }

    pub(crate) fn get(&self, number: u64) -> Option<Form> {
        self.0.lock().iter().find(|(other, _)| *other == number).map(|(_, form)| form.clone())
    }
}
