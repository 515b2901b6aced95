//! Finds the stored documents that an upload's narrower limits would have left out.
//!
//! Where it cannot be told whether a document keeps to the new limits, it counts as breaking them.
//! The exception is an OMOP concept that the upload's tables say nothing of. That is reported instead,
//! or a forgotten table would erase a whole collection.

use std::collections::HashSet;

use tokio::runtime::Handle;
use tracedoor_import::{CodeScreen, Screen, ScreenedCodes};

use super::{
    Owner, Stored,
    attribution::Attributed,
    holdings::OwnCatalogue,
    limits::Limits,
    listing::ListingScope,
    patients::{PatientHash, hash_of_id},
    release_log::{ReleaseLog, id_in, identity},
};
use crate::{DocumentId, Error, import::Import};

/// What the stored documents are found to be under narrower limits.
#[derive(Default)]
pub(super) struct Breaking {
    pub(super) copies: Vec<Stored>,
    /// The OMOP concepts of the other copies that a newly withheld code may cover.
    pub(super) unchecked: Vec<u64>,
    /// How many documents could not be listed, since their segment and its journal are lost.
    pub(super) unexamined: u64,
}

impl Owner {
    /// Every copy that breaks the limits `next`, which are those of `import`. It blocks.
    pub(super) fn breaking(
        &self,
        log: &ReleaseLog,
        catalogue: &OwnCatalogue,
        import: &Import,
        next: &Limits,
    ) -> Result<Breaking, Error> {
        let none = Limits::NONE;
        let is_unchecked = log.may_lack_limits(self.project());
        let earlier = if is_unchecked { &none } else { log.limits(self.project()) };
        let has_more_codes = earlier.lack_codes_of(next) || earlier.lack_lookups_of(next);
        let has_fewer_patients = earlier.have_more_patients_than(next);
        if !has_more_codes && !has_fewer_patients {
            return Ok(Breaking::default());
        }
        let attributed = self.attributed(catalogue, ListingScope::WithVoid);
        let (stored, listing) = Handle::current().block_on(attributed)?;
        let mut breaking = HashSet::new();
        if let Some(listed) = self.listed(log, import).filter(|_| has_fewer_patients) {
            let others = stored.iter().filter(|it| !it.is_only_about(&listed));
            breaking.extend(others.map(|it| it.copy.id));
        }
        let mut unchecked = Vec::new();
        if has_more_codes && !stored.is_empty() {
            breaking.extend(self.newly_left_out(import, earlier, next)?);
            let screened = self.screen_codes(catalogue, import, &stored, &mut breaking)?;
            breaking.extend(screened.withheld);
            if earlier.lack_families_of(next) {
                unchecked.extend(screened.without_families);
            }
            if earlier.lack_codes_of(next) {
                unchecked.extend(screened.without_codes);
            }
            unchecked.sort_unstable();
            unchecked.dedup();
        }
        let copies = stored.into_iter().map(|it| it.copy);
        let copies = copies.filter(|copy| breaking.contains(&copy.id)).collect();
        Ok(Breaking { copies, unchecked, unexamined: listing.unexamined })
    }

    /// The patients on the import's list, as this part's documents name them.
    fn listed(&self, log: &ReleaseLog, import: &Import) -> Option<HashSet<PatientHash>> {
        let ids = Screen::new(import).listed_ids()?;
        if import.options().facts.is_none() {
            return Some(ids.iter().filter_map(|id| hash_of_id(id)).collect());
        }
        let keyed = self.keyed(self.project());
        let all = log.released.get(&self.project()).into_iter().flat_map(|it| it.identities.keys());
        let all = all.chain(import.identities());
        let mut listed = Vec::from_iter(all.filter(|it| ids.contains(id_in(it))).cloned());
        if log.has_gaps() {
            listed.extend(ids.iter().map(|id| identity(import.options().base(), id)));
        }
        Some(listed.iter().filter_map(|identity| hash_of_id(&keyed.pseudonym(identity))).collect())
    }

    /// What the import's files would give under the `earlier` codes, and give no longer. Only its
    /// source shows that a fact has a withheld code as its reason.
    fn newly_left_out(
        &self,
        import: &Import,
        earlier: &Limits,
        next: &Limits,
    ) -> Result<HashSet<DocumentId>, Error> {
        let mut ids = HashSet::new();
        if import.summary().withheld == 0 {
            return Ok(ids);
        }
        let mut options = import.options().clone();
        // With a further table, the earlier codes too would withhold more than they did.
        let withheld = earlier.withhold.iter().filter(|_| !earlier.lack_lookups_of(next));
        options.withhold = withheld.cloned().collect();
        let wider = self.network.progress().scan(import.paths(), &options)?;
        wider.for_each(|document| document.id().map(|id| ids.extend([id])))?;
        import.for_each(|document| document.id().map(|id| _ = ids.remove(&id)))?;
        Ok(ids)
    }

    /// A document need not be under every code that it has, so its content is read too. `breaking`
    /// gains the copies that need not be read, and those that cannot be.
    fn screen_codes(
        &self,
        catalogue: &OwnCatalogue,
        import: &Import,
        stored: &[Attributed],
        breaking: &mut HashSet<DocumentId>,
    ) -> Result<ScreenedCodes, Error> {
        let mut screen = CodeScreen::new(import);
        let under = stored.iter().filter(|it| screen.is_under_withheld(it.keywords()));
        breaking.extend(under.map(|it| it.copy.id));
        let rest = stored.iter().map(|it| &it.copy).filter(|copy| !breaking.contains(&copy.id));
        let (served, lost): (Vec<_>, Vec<_>) = rest.partition(|copy| catalogue.must_serve(copy));
        self.read_back(catalogue, &served, |copy, content, whole| {
            screen.add(copy.id, &copy.name, content, whole);
        })?;
        // A recovery could bring one of these back unread.
        let read: HashSet<_> = served.iter().map(|copy| copy.id).collect();
        breaking.extend(lost.iter().map(|copy| copy.id).filter(|id| !read.contains(id)));
        Ok(screen.finish()?)
    }
}
