//! Holds an upload against its collection's limits. It changes nothing.
//!
//! Whatever an upload releases beyond the earlier ones is refused, or is named in its report.

use std::{borrow::Cow, collections::BTreeSet, fmt};

use tokio::runtime::Handle;
use tracedoor_storage::owner::unerased;

use super::{
    Owner, Stored, UploadOptions,
    choice::merged,
    holdings::OwnCatalogue,
    limits::Limits,
    listing::{Listing, ListingScope},
    narrowing::Breaking,
    release_log::ReleaseLog,
};
use crate::{Error, import::Import};

/// How many documents, concepts or ids a refusal names.
const SHOWN: usize = 5;

/// What an owner must hear of an upload's limits, and of the opt-outs that it carries out.
#[doc(hidden)]
#[derive(Clone, Default)]
pub struct LimitsReport {
    /// A phrase for each limit that [`UploadOptions::widen`] lifts.
    pub widened: Vec<String>,
    /// How many stored documents could not be held against new limits or a further id's opt-out.
    pub unexamined: u64,
    /// The storage servers that have not confirmed the erasure of a patient who has opted out.
    pub pending: Vec<String>,
    /// Whether no storage server took its merges for the release log.
    pub has_unlogged_merges: bool,
}

/// It names codes and patients.
impl fmt::Debug for LimitsReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("LimitsReport").finish_non_exhaustive()
    }
}

/// An upload that its limits allow.
pub(super) struct Review {
    /// Those that the part is to have.
    pub(super) limits: Limits,
    /// The copies that must go for those.
    pub(super) breaking: Vec<Stored>,
    /// The ids that it shows to be those of patients who have opted out.
    pub(super) further_ids: BTreeSet<String>,
    pub(super) report: LimitsReport,
}

impl Owner {
    /// It blocks.
    pub(super) fn review(
        &self,
        log: &ReleaseLog,
        catalogue: &OwnCatalogue,
        import: &Import,
        options: UploadOptions,
    ) -> Result<Review, Error> {
        let earlier = self.earlier_limits(log, catalogue)?;
        let mut next = earlier.asked_by(import);
        let of_other_form = match earlier.facts == next.facts {
            true => Listing::default(),
            false => self.all_stored(catalogue)?,
        };
        earlier.allow(&next, !of_other_form.documents.is_empty())?;
        let covered = log.covered_ids_after(import);
        let mut widened = earlier.wider(&next, options.new_patients);
        widened.extend(log.second_pseudonyms(self.project(), import.identities()));
        widened.extend(uncovered_ids(&covered.lost));
        if !widened.is_empty() && !options.widen {
            return Err(Error::invalid(format!(
                "nothing was changed, since this would release more than earlier uploads did: {}. Give the same limits again, or give --widen",
                widened.join("; ")
            )));
        }
        if import.summary().documents == 0 {
            // An upload that gives nothing, as when a column is mistyped, must not fix the shift.
            next.facts = earlier.facts;
            next.shift_dates = earlier.shift_dates;
        }
        let Breaking { copies: breaking, unchecked, unexamined } =
            self.breaking(log, catalogue, import, &next)?;
        if !unchecked.is_empty() {
            let concepts = concepts(&unchecked);
            if !options.widen {
                return Err(Error::invalid(format!(
                    "nothing was changed, since these files do not tell whether the newly withheld codes cover {concepts}. Give --omop and a folder with all of CONCEPT and CONCEPT_ANCESTOR, or give --widen to leave those concepts unchecked"
                )));
            }
            widened.push(format!("the newly withheld codes may cover {concepts}"));
            // The next upload that has a further table then checks the stored documents again.
            next.lookups = import.lookups(&BTreeSet::new());
        }
        if breaking.is_empty() || options.replace {
            let unexamined = unexamined.max(of_other_form.unexamined);
            let report = LimitsReport { widened, unexamined, ..LimitsReport::default() };
            return Ok(Review { limits: next, breaking, further_ids: covered.gained, report });
        }
        let breaking = merged(breaking);
        let names = breaking.iter().take(SHOWN).map(|it| format!("\"{}\"", it.name));
        let files = if import.options().feed.is_some() { " and a whole export" } else { "" };
        Err(Error::invalid(format!(
            "nothing was changed, since {} document(s) of earlier uploads break these limits, such as {}. Give --replace{files} to erase them: a preview with it lists them all",
            breaking.len(),
            Vec::from_iter(names).join(", ")
        )))
    }

    /// Those of the log. If it may have lost later ones, the stored names tell the form and the shift.
    pub(super) fn earlier_limits<'a>(
        &self,
        log: &'a ReleaseLog,
        catalogue: &OwnCatalogue,
    ) -> Result<Cow<'a, Limits>, Error> {
        let mut limits = Cow::Borrowed(log.limits(self.project()));
        if log.may_lack_limits(self.project()) {
            let listing = self.all_stored(catalogue)?;
            limits.to_mut().take_form_of(listing.documents.iter().map(|it| it.name.as_str()));
        }
        Ok(limits)
    }

    /// The copies that servers keep of void segments count, since a recovery brings those back.
    fn all_stored(&self, catalogue: &OwnCatalogue) -> Result<Listing, Error> {
        if catalogue.segments.all().all(|segment| unerased(segment) == 0) {
            return Ok(Listing::default());
        }
        Handle::current().block_on(self.stored(catalogue, ListingScope::WithVoid, |_| true))
    }
}

fn concepts(ids: &[u64]) -> String {
    let shown = Vec::from_iter(ids.iter().take(SHOWN).map(u64::to_string)).join(", ");
    format!("{} OMOP concept(s) of earlier uploads, such as {shown}", ids.len())
}

fn uncovered_ids(ids: &BTreeSet<String>) -> Option<String> {
    let shown = Vec::from_iter(ids.iter().take(SHOWN).map(|id| format!("\"{id}\""))).join(", ");
    (!ids.is_empty()).then(|| {
        format!(
            "an opt-out no longer covers the person_source_value {shown}, which another person has too (if both are one patient, first opt that id out)"
        )
    })
}
