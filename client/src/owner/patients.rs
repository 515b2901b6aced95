//! Whom each of an owner's documents is about.
//!
//! A keyword does not always say so: a row that was uploaded without `--patient-column` has no
//! patient's keyword. So the owner reads each document as a search for patients would, and keeps a
//! short hash of each id that it finds. An erasure and a search then agree on whose a document is.

use std::{
    collections::{BTreeSet, HashSet},
    io::{self, Read},
    path::{Path, PathBuf},
};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use tracedoor_api::stream::blocking;
use tracedoor_crypto::{
    Keyword,
    format::{self, Version},
    segment::{Slot, Title},
};
use tracedoor_import::Examiner;
use tracedoor_ledger::{Height, ListedSegment, entry::SegmentId};
use tracedoor_storage::owner::{Journal, keyword_hash, short_hash};

use super::{Owner, holdings::OwnCatalogue};
use crate::{Error, checked};

/// The hash of a patient's keyword `Patient/ID`.
pub(super) type PatientHash = [u8; 8];

/// A keyword of the form `Patient/ID` or `BASE/Patient/ID`.
#[derive(Clone, Copy)]
struct PatientKeyword<'a> {
    base: Option<&'a str>,
    id: &'a str,
}

/// The patient that an owner asks about.
pub(super) struct Subject<'a> {
    keyword: PatientKeyword<'a>,
    mark: PatientHash,
}

impl<'a> PatientKeyword<'a> {
    fn parse(keyword: &'a Keyword) -> Option<Self> {
        let text = keyword.as_str();
        match text.strip_prefix("patient/") {
            Some(id) => Some(Self { base: None, id }),
            None => text.split_once("/patient/").map(|(base, id)| Self { base: Some(base), id }),
        }
    }
}

impl<'a> Subject<'a> {
    /// `None` unless the keyword names a patient.
    pub(super) fn of(keyword: &'a Keyword) -> Option<Self> {
        let keyword = PatientKeyword::parse(keyword)?;
        Some(Self { keyword, mark: patient_hash(&keyword_of(keyword.id)?) })
    }

    /// The base that each of these keywords gives this patient's id, if it has that id.
    fn bases<'k>(
        &self,
        keywords: impl Iterator<Item = &'k Keyword>,
    ) -> impl Iterator<Item = Option<&'k str>> {
        let named = keywords.filter_map(PatientKeyword::parse);
        named.filter(|it| it.id == self.keyword.id).map(|it| it.base)
    }

    /// Whether a document is about this patient, by its keywords and by the patients that were
    /// `read` in it. A keyword that gives the id another base makes it someone else's.
    pub(super) fn is_in<'k>(
        &self,
        keywords: impl Iterator<Item = &'k Keyword>,
        read: &[PatientHash],
    ) -> bool {
        let own = self.keyword.base;
        let bases: Vec<_> = self.bases(keywords).collect();
        match bases.is_empty() {
            true => read.contains(&self.mark),
            false => bases.iter().any(|base| base.is_none() || own.is_none() || *base == own),
        }
    }

    /// Whether the id stands for several people, since the keywords give it several bases.
    pub(super) fn is_ambiguous_among<'k>(
        &self,
        keywords: impl Iterator<Item = &'k Keyword>,
    ) -> bool {
        let bases: BTreeSet<_> = self.bases(keywords).flatten().collect();
        bases.len() + usize::from(self.keyword.base.is_some_and(|own| !bases.contains(own))) > 1
    }
}

pub(super) fn keyword_of(id: &str) -> Option<Keyword> {
    Keyword::new(&format!("Patient/{id}")).ok()
}

/// `None` for an id that no keyword can hold.
pub(super) fn hash_of_id(id: &str) -> Option<PatientHash> {
    keyword_of(id).as_ref().map(patient_hash)
}

pub(super) fn patient_hash(patient: &Keyword) -> PatientHash {
    short_hash(keyword_hash([patient]))
}

/// The patients that these keywords name, each as `Patient/ID`.
pub(super) fn named_patients<'k>(
    keywords: impl Iterator<Item = &'k Keyword>,
) -> impl Iterator<Item = Keyword> {
    keywords.filter_map(PatientKeyword::parse).filter_map(|patient| keyword_of(patient.id))
}

/// As much of a document as its format calls for.
pub(super) fn read_needed(title: &Title, mut content: impl Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    content.by_ref().take(Examiner::HEAD_BYTES as u64).read_to_end(&mut start)?;
    if (start.len() as u64) < title.size {
        let more = Examiner::needs(&title.name, &start, title.size).saturating_sub(start.len());
        content.take(more as u64).read_to_end(&mut start)?;
    }
    Ok(start)
}

/// Reads documents for their patients. It keeps the last table's header for the next row.
pub(super) struct PatientReader(Examiner);

impl PatientReader {
    pub(super) fn new() -> Self {
        Self(Examiner::new(&[], None, None))
    }

    /// Each patient as `Patient/ID`.
    pub(super) fn read(&mut self, title: &Title, content: impl Read) -> io::Result<Vec<Keyword>> {
        let start = read_needed(title, content)?;
        let ids = self.0.patients(&title.name, &start, start.len() as u64 == title.size);
        let patients: BTreeSet<_> = ids.iter().filter_map(|id| keyword_of(id)).collect();
        Ok(Vec::from_iter(patients))
    }
}

/// The patients that were read in one segment's documents. It is a file of its own beside the
/// journal, so that earlier programs can still read the journal.
#[derive(Serialize, Deserialize)]
pub(super) struct Patients {
    version: Version<format::Patients>,
    by_slot: Vec<Vec<PatientHash>>,
}

impl Patients {
    pub(super) fn new(by_slot: &[Vec<Keyword>]) -> Self {
        let marks = |patients: &Vec<Keyword>| patients.iter().map(patient_hash).collect();
        Self { version: Version::FIRST, by_slot: by_slot.par_iter().map(marks).collect() }
    }

    pub(super) fn of(&self, slot: Slot) -> &[PatientHash] {
        self.by_slot.get(slot.0 as usize).map_or(&[], Vec::as_slice)
    }

    pub(super) fn path(dir: &Path, segment: SegmentId) -> PathBuf {
        dir.join(format!("{segment}.patients"))
    }

    pub(super) fn write(&self, dir: &Path, segment: SegmentId) -> Result<(), Error> {
        Ok(checked::write(&Self::path(dir, segment), segment.as_ref(), self)?)
    }

    /// `None` if it is missing or damaged.
    pub(super) fn read(dir: &Path, segment: SegmentId) -> Result<Option<Self>, Error> {
        let path = Self::path(dir, segment);
        Ok(checked::read(&path, segment.as_ref(), "the patients of an owner's documents")?)
    }
}

/// Finds the patients all of whose documents have been erased.
#[derive(Default)]
pub(super) struct ErasedPatients {
    with_erased: HashSet<PatientHash>,
    with_present: HashSet<PatientHash>,
}

impl ErasedPatients {
    pub(super) fn add(&mut self, journal: &Journal, patients: Option<Patients>) {
        for entry in journal.entries() {
            // No erasure could reach the documents of a void segment while its journal was lost.
            if !entry.is_erased() && !journal.has_keywords() {
                continue;
            }
            let all =
                if entry.is_erased() { &mut self.with_erased } else { &mut self.with_present };
            match patients.as_ref().map_or(&[][..], |patients| patients.of(entry.slot)) {
                [] => all.extend(
                    named_patients(journal.named(entry.keywords)).map(|it| patient_hash(&it)),
                ),
                read => all.extend(read),
            }
        }
    }

    pub(super) fn finish(self) -> HashSet<PatientHash> {
        &self.with_erased - &self.with_present
    }
}

impl Owner {
    /// What this home has of a segment's patients.
    pub(super) async fn cached_patients(
        &self,
        segment: SegmentId,
    ) -> Result<Option<Patients>, Error> {
        let dir = self.dir.clone();
        blocking(move || Patients::read(&dir, segment)).await
    }

    /// A segment's patients. Those of an upload by an earlier program are learned by reading the
    /// documents back, once. `None` if no server sends the documents.
    pub(super) async fn patients(
        &self,
        catalogue: &OwnCatalogue,
        segment: &ListedSegment,
    ) -> Result<Option<Patients>, Error> {
        if let Some(patients) = self.cached_patients(segment.id).await? {
            return Ok(Some(patients));
        }
        let Some(journal) = self.journal(catalogue, segment).await? else { return Ok(None) };
        self.fetch_later_editions(catalogue, segment, Some(&journal)).await?;
        if let Some(patients) = self.cached_patients(segment.id).await? {
            return Ok(Some(patients));
        }
        let owner = self.clone();
        let segment = segment.clone();
        let floor = catalogue.height;
        blocking(move || match owner.learn_patients(floor, &segment, &journal) {
            Ok(patients) => {
                // It is only a cache: a home that cannot be written learns them each time.
                drop(patients.write(&owner.dir, segment.id));
                Ok(Some(patients))
            }
            Err(Error::Unavailable { .. }) => Ok(None),
            Err(error) => Err(error),
        })
        .await
    }

    fn learn_patients(
        &self,
        floor: Height,
        segment: &ListedSegment,
        journal: &Journal,
    ) -> Result<Patients, Error> {
        let mut reader = PatientReader::new();
        let mut by_slot = vec![Vec::new(); journal.documents.len()];
        let wanted: Vec<_> = journal.remaining().map(|entry| (entry.slot, entry.title)).collect();
        self.read_contents(floor, segment, &wanted, |slot, title, content| {
            by_slot[slot.0 as usize] = reader.read(title, content)?;
            Ok(())
        })?;
        Ok(Patients::new(&by_slot))
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_crypto::{Bytes, segment::DocumentId};

    use super::*;

    fn keywords(texts: &[&str]) -> Vec<Keyword> {
        texts.iter().map(|text| Keyword::new(text).unwrap()).collect()
    }

    #[test]
    fn a_document_is_a_patients_by_its_keywords_or_else_by_its_content() {
        let cases: [(&str, &[&str], &[&str], bool); 9] = [
            ("Patient/1", &["sepsis"], &["Patient/1"], true),
            ("Patient/1", &["sepsis"], &["Patient/10"], false),
            ("Patient/1", &["Patient/1"], &[], true),
            ("Patient/1", &["Patient/family education"], &["Patient/1"], true),
            ("Patient/1", &["https://a.example/Patient/1"], &[], true),
            ("https://a.example/Patient/1", &["sepsis"], &["Patient/1"], true),
            ("https://a.example/Patient/1", &["Patient/1"], &[], true),
            (
                "https://a.example/Patient/1",
                &["https://b.example/Patient/1"],
                &["Patient/1"],
                false,
            ),
            ("Patient/AB", &["sepsis"], &["Patient/ab"], true),
        ];
        for (wanted, own, read, expected) in cases {
            let keyword = Keyword::new(wanted).unwrap();
            let marks: Vec<_> = keywords(read).iter().map(patient_hash).collect();
            let patient = Subject::of(&keyword).unwrap();
            assert_eq!(patient.is_in(keywords(own).iter(), &marks), expected, "{wanted} {own:?}");
        }
        assert!(Subject::of(&Keyword::new("outpatient/1").unwrap()).is_none());
    }

    #[test]
    fn an_id_with_two_bases_is_ambiguous() {
        let is_ambiguous = |wanted: &str, all: &[&str]| {
            Subject::of(&Keyword::new(wanted).unwrap())
                .unwrap()
                .is_ambiguous_among(keywords(all).iter())
        };
        assert!(!is_ambiguous("Patient/1", &["a/Patient/1", "Patient/1", "b/Patient/2"]));
        assert!(!is_ambiguous("a/Patient/1", &["a/Patient/1"]));
        assert!(is_ambiguous("Patient/1", &["a/Patient/1", "b/Patient/1"]));
        assert!(is_ambiguous("a/Patient/1", &["b/Patient/1"]));
    }

    #[test]
    fn patients_are_read_from_rows_tables_and_resources_and_a_scan_is_not_read_through() {
        let read = |name: &str, size: u64, content: &mut dyn Read| {
            let title = Title { id: DocumentId(Bytes::ZERO), name: name.into(), size };
            PatientReader::new().read(&title, content).unwrap()
        };
        let text = |name, text: &str| read(name, text.len() as u64, &mut text.as_bytes());
        assert_eq!(text("c.csv#row-1.csv", "patient,code\n7,J45\n"), keywords(&["Patient/7"]));
        let table = "patient,code\n7,J45\n8,E11\n7,I10\n";
        assert_eq!(text("c.csv", table), keywords(&["Patient/7", "Patient/8"]));
        let resource = r#"{"resourceType":"Condition","subject":{"reference":"Patient/9"}}"#;
        assert_eq!(text("c.json", resource), keywords(&["Patient/9"]));

        let mut scan = b"%PDF-1.7\n".chain(io::repeat(0)).take(1 << 30);
        assert!(read("scan.pdf", 1 << 30, &mut scan).is_empty());
        assert_eq!(scan.limit(), (1 << 30) - Examiner::HEAD_BYTES as u64);
    }
}
