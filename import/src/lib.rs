//! Reads health records: into documents and keywords for an upload, and back into patients and
//! dates for a search. Programs use it as `tracedoor_client::import`, and only that is stable.
//!
//! Each format's reader yields statements: codes and texts, with a patient, a date and the
//! [`Event`]s that they record. One rule turns the statements into keywords, and an [`Examiner`]
//! reads them back from a stored document. `docs/importing.md` describes the formats, the names and the limits.

#![warn(missing_docs)]

pub mod code_lists;

mod archive;
mod cda;
mod codes;
mod corrections;
mod date;
mod dicom;
mod document;
mod encoding;
mod error;
mod event;
mod facts;
mod fhir;
mod format;
mod hl7;
mod id_collisions;
mod import;
mod input;
mod keywords;
mod letter_case;
mod limit;
mod list;
mod manifest;
mod merges;
mod names;
mod ndc;
mod note;
mod omop;
mod options;
mod parents;
mod pass;
mod personal;
mod release;
mod spelling;
mod statement;
mod stored;
mod summary;
mod systems;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod value_set;
mod walk;
mod xml;

pub use date::{Date, When};
pub use document::{Content, Document};
pub use error::{Error, Private, Problem};
pub use event::{Comparator, Event, EventCode, EventKind, Quantity, Sex, Status};
pub use fhir::Referent;
pub use import::Import;
pub use limit::Limit;
pub use list::{DatedKeyword, RecordOrigin, dated_keywords, keyword_list, short_text};
pub use merges::{Merge, Merges, StoredMerge};
pub use names::sources_of;
pub use note::{NoteKind, SkipReason};
pub use options::Options;
pub use release::{
    CodeScreen, Facts, Feed, Keyed, Lookup, PatientList, People, Person, Reissuer, Screen,
    ScreenedCodes, covers, sole_source_ids,
};
pub use spelling::aliases;
pub use statement::Patient;
pub use stored::{DocumentEvents, Examiner, Mention, Mentions};
pub use summary::{Family, Note, Skip, Summary};
pub use systems::system_url;
pub use table::{TableHeader, table_headers};
pub use value_set::{CodeSet, ListedCode, Modifiers, code_list, value_set};
