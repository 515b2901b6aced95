//! What the workbench reads from a browser and from other owners' documents, for property tests and
//! fuzzing. Each says whether it accepted its input.

use tracedoor_front::MakesRecords;

use super::{keywords, question, search};
use crate::{
    drafts::Drafts,
    form::Field,
    keyword_box::KeywordBox,
    readable::{self, Excerpt, outline::outline},
};

const CODES: Field = Field("codes", "Codes");

/// As a search, as a question, and as an owner's box of codes.
pub fn reads_form(body: &[u8]) -> bool {
    let form = Drafts::default().receive(body);
    keywords::doubts(&form, &[CODES]);
    // An `@` would have the readers below open any file that the input names.
    if form_urlencoded::parse(body).any(|(_, value)| value.contains('@')) {
        return false;
    }
    for keyword in KeywordBox::read(&form, CODES).unwrap_or_default().keywords {
        KeywordBox::line_for(&keyword);
    }
    let search = search::read(&form).map(|task| (search::describe(&task, &form), task.doubts()));
    question::reads(&form) || search.is_ok()
}

/// As a record to read, and as its source.
pub fn shows_document(name: &str, bytes: &[u8]) -> bool {
    Excerpt::of(readable::notes(name, bytes));
    outline(name, bytes).is_some()
}
