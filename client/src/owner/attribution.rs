//! Pairs an owner's stored documents with their patients, and reads chosen ones back.

use std::collections::{HashMap, HashSet};

use tracedoor_crypto::{Keyword, segment::Title};

use super::{
    Owner, Stored,
    holdings::OwnCatalogue,
    listing::{Listing, ListingScope},
    parts::WithdrawnParts,
    patients::{PatientHash, named_patients, patient_hash, read_needed},
};
use crate::{DocumentId, Error};

/// One copy of a document, and whom it is about.
pub(super) struct Attributed {
    pub(super) copy: Stored,
    /// The patients in its content. `None` if no server sent that.
    pub(super) read: Option<Vec<PatientHash>>,
    /// The patients in its keywords.
    named: Vec<PatientHash>,
}

impl Attributed {
    pub(super) fn keywords(&self) -> impl Iterator<Item = &Keyword> {
        self.copy.keywords.iter().flatten().map(|keyword| &**keyword)
    }

    /// A resource that was cut from its Bundle may give its patient another id than its keyword does.
    fn accounts(&self) -> [&[PatientHash]; 2] {
        [self.read.as_deref().unwrap_or_default(), &self.named]
    }

    /// A patient may come twice.
    pub(super) fn patients(&self) -> impl Iterator<Item = &PatientHash> {
        self.accounts().into_iter().flatten()
    }

    pub(super) fn is_about(&self, patients: &HashSet<PatientHash>) -> bool {
        self.patients().any(|patient| patients.contains(patient))
    }

    /// Whether it has a patient, and none but these.
    pub(super) fn is_only_about(&self, patients: &HashSet<PatientHash>) -> bool {
        let [read, named] = self.accounts();
        let are_all =
            |own: &[PatientHash]| !own.is_empty() && own.iter().all(|it| patients.contains(it));
        are_all(read) || (are_all(named) && named.len() >= read.len())
    }
}

/// The documents whose erasure may take another patient's records too.
#[doc(hidden)]
#[derive(Default)]
pub struct SharedDocuments {
    /// Their content or their keywords name several patients.
    pub several: HashSet<DocumentId>,
    /// Their patients cannot be told, since no server sent them or their journal is lost.
    pub unknown: HashSet<DocumentId>,
}

impl SharedDocuments {
    /// `counts` are of the patients in one copy's content and in its keywords, where those are known.
    fn add(&mut self, id: DocumentId, counts: [Option<usize>; 2]) {
        if counts.into_iter().flatten().any(|count| count > 1) {
            self.unknown.remove(&id);
            self.several.insert(id);
        } else if counts.contains(&None) && !self.several.contains(&id) {
            self.unknown.insert(id);
        }
    }
}

impl Owner {
    /// Every copy, in the order of [`Self::stored`]. The listing has what could not be told.
    pub(super) async fn attributed(
        &self,
        catalogue: &OwnCatalogue,
        scope: ListingScope,
    ) -> Result<(Vec<Attributed>, Listing), Error> {
        let mut listing = self.stored(catalogue, scope, |_| true).await?;
        let mut copies = std::mem::take(&mut listing.documents).into_iter().peekable();
        let mut all = Vec::with_capacity(copies.len());
        for segment in catalogue.segments.all() {
            if copies.peek().is_none_or(|copy| copy.segment != segment.id) {
                continue;
            }
            let patients = self.patients(catalogue, segment).await?;
            while let Some(copy) = copies.next_if(|copy| copy.segment == segment.id) {
                let keywords = copy.keywords.iter().flatten().map(|keyword| &**keyword);
                let named = named_patients(keywords).map(|it| patient_hash(&it)).collect();
                let read = patients.as_ref().map(|patients| patients.of(copy.slot).to_vec());
                all.push(Attributed { copy, read, named });
            }
        }
        Ok((all, listing))
    }

    /// Those of the listed `documents` that are, or may be, about more than one patient.
    #[doc(hidden)]
    pub async fn about_several(&self, documents: &[Stored]) -> Result<SharedDocuments, Error> {
        let mut by_segment = HashMap::<_, Vec<_>>::new();
        documents.iter().for_each(|copy| by_segment.entry(copy.segment).or_default().push(copy));
        let mut shared = SharedDocuments::default();
        for (part, catalogue) in self.parts(WithdrawnParts::LeftOut).await? {
            for segment in catalogue.segments.all() {
                let Some(copies) = by_segment.get(&segment.id) else { continue };
                let patients = part.patients(&catalogue, segment).await?;
                for copy in copies {
                    let read = patients.as_ref().map(|patients| patients.of(copy.slot).len());
                    let named = copy.keywords.as_ref().map(|all| {
                        named_patients(all.iter().map(|it| &**it)).collect::<HashSet<_>>().len()
                    });
                    shared.add(copy.id, [read, named]);
                }
            }
        }
        Ok(shared)
    }

    /// Gives `each` as much of every copy as its format calls for, and says whether that is all of it.
    /// It may be given a copy twice. Copies in one segment must come together. It blocks.
    pub(super) fn read_back(
        &self,
        catalogue: &OwnCatalogue,
        copies: &[&Stored],
        mut each: impl FnMut(&Stored, &[u8], bool),
    ) -> Result<(), Error> {
        for together in copies.chunk_by(|a, b| a.segment == b.segment) {
            let segment = catalogue.segments.all().find(|it| it.id == together[0].segment);
            let Some(segment) = segment else { continue };
            let title = |it: &&Stored| Title { id: it.id, name: it.name.clone(), size: it.size };
            let titles = Vec::from_iter(together.iter().map(title));
            let wanted = Vec::from_iter(together.iter().map(|copy| copy.slot).zip(&titles));
            let by_slot: HashMap<_, _> = together.iter().map(|copy| (copy.slot.0, *copy)).collect();
            self.read_contents(catalogue.height, segment, &wanted, |slot, title, content| {
                let start = read_needed(title, content)?;
                each(by_slot[&slot.0], &start, start.len() as u64 == title.size);
                Ok(())
            })?;
        }
        Ok(())
    }
}

impl OwnCatalogue {
    /// Whether some server is bound to have this copy.
    pub(super) fn must_serve(&self, copy: &Stored) -> bool {
        !self.segments.written_off.contains(&copy.segment)
            && self.segments.void.iter().all(|segment| segment.id != copy.segment)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_document_is_one_patients_only_if_its_content_and_its_keywords_both_say_so() {
        let id = DocumentId(tracedoor_crypto::Bytes::ZERO);
        let sorted = |copies: &[[Option<usize>; 2]]| {
            let mut shared = SharedDocuments::default();
            copies.iter().for_each(|counts| shared.add(id, *counts));
            (shared.several.len(), shared.unknown.len())
        };
        assert_eq!(sorted(&[[Some(1), Some(1)], [Some(0), Some(1)]]), (0, 0));
        for several in [[Some(2), Some(1)], [Some(0), Some(2)], [None, Some(2)]] {
            assert_eq!(sorted(&[[None, None], several, [None, None]]), (1, 0));
        }
        for unknown in [[None, Some(1)], [Some(1), None]] {
            assert_eq!(sorted(&[unknown]), (0, 1));
        }
    }
}
