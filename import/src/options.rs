//! What an owner chooses.

use std::path::PathBuf;
use std::sync::Arc;

use tracedoor_crypto::Keyword;

use crate::fhir::Referent;
use crate::merges::Merges;
use crate::release::{Facts, Feed, Keyed, PatientList, People};

/// How files become documents, and where their keywords come from.
#[derive(Debug, Default, Clone)]
#[non_exhaustive]
pub struct Options {
    /// Makes a document of each resource of a FHIR Bundle.
    pub split: bool,
    /// Makes a document of each row of a table, with these columns' cells as its keywords.
    pub columns: Vec<String>,
    /// A table of `path` and `keywords`. The files that it lists are taken whole.
    pub manifest: Option<PathBuf>,
    /// Keywords for every document.
    pub keywords: Vec<Keyword>,
    /// Keywords for no document.
    pub exclude: Vec<Keyword>,
    /// Also indexes each word of a display text or cell.
    pub words: bool,
    /// The code page of text that is not Unicode, such as `windows-1251`.
    pub encoding: Option<String>,
    /// Reads archives, workbooks, HL7 v2, XML, DICOM and JSON arrays even if [`Self::keywords`] or
    /// the manifest names them. Otherwise those are taken whole, with just the keywords given.
    pub look_inside: bool,
    /// Makes patients' keywords `BASE/Patient/ID`, in place of `Patient/ID`.
    pub patient_base: Option<String>,
    /// The column of a table that gives each row its patient's keyword.
    pub patient_column: Option<String>,
    /// The column of a table with each row's clinical date. The summary counts rows without one.
    pub date_column: Option<String>,
    /// Also gives ICD-10, ICD-9 and ATC codes their families, such as `E11*`.
    pub families: bool,
    /// A table of `code` and `parent`. Its codes also get `CODE*`, for themselves and all above them.
    pub parents: Option<PathBuf>,
    /// Reads the files as tables of the OMOP Common Data Model, and makes a document of each event.
    pub omop: bool,
    /// Leaves out each document, or each fact, whose statements have one of these codes in any
    /// spelling. `CODE*` is a family.
    pub withhold: Vec<Keyword>,
    /// Leaves out all that is about anyone else, or whose patient cannot be told.
    pub only_patients: Option<PatientList>,
    /// Leaves out all that is about these.
    #[doc(hidden)]
    pub opted_out: PatientList,
    /// Makes a document of each event, in place of the files' own.
    #[doc(hidden)]
    pub facts: Option<Facts>,
    /// Names documents by their keys, and not by their files.
    #[doc(hidden)]
    pub feed: Option<Feed>,
    /// What the references of a feed can lead to in its earlier uploads, oldest first.
    #[doc(hidden)]
    pub referents: Arc<[Referent]>,
    /// What earlier uploads have said of the patients, for the facts of an upload that does not.
    #[doc(hidden)]
    pub people: People,
    /// The merges that earlier uploads have told of.
    #[doc(hidden)]
    pub merges: Merges,
}

impl Options {
    /// Whether its facts and its feed, if it has any, have this key.
    #[doc(hidden)]
    pub fn is_keyed_by(&self, keyed: &Keyed) -> bool {
        let facts = self.facts.iter().map(|facts| &facts.keyed);
        let mut all = facts.chain(self.feed.iter().map(|feed| &feed.keyed));
        all.all(|own| own.pseudonym("") == keyed.pseudonym(""))
    }

    /// [`Self::patient_base`] as it stands in keywords and pseudonyms, or an empty text.
    #[doc(hidden)]
    pub fn base(&self) -> &str {
        let base = self.patient_base.as_deref().unwrap_or_default();
        base.trim().trim_end_matches('/').trim_end_matches("/Patient")
    }

    /// Whether something may have to be left out.
    #[doc(hidden)]
    pub fn has_limits(&self) -> bool {
        !self.withhold.is_empty()
            || self.only_patients.is_some()
            || self.opted_out.ids().next().is_some()
    }
}
