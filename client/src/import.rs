//! Turns an owner's files into documents and their keywords.
//!
//! [`Import::scan`] reads everything once, so that whatever is broken or ambiguous is reported
//! before anything is uploaded. [`Owner::upload`](crate::Owner::upload) reads it again.
//! `docs/importing.md` describes the formats, the names and the limits.

pub(crate) use tracedoor_import::sources_of;
#[doc(hidden)]
pub use tracedoor_import::{
    CodeSet, Content, DatedKeyword, Document, RecordOrigin, TableHeader, aliases, code_list,
    code_lists, dated_keywords, table_headers,
};
pub use tracedoor_import::{
    Error, Family, Import, Limit, Note, NoteKind, Options, PatientList, Problem, Skip, SkipReason,
    Summary, keyword_list, value_set,
};
