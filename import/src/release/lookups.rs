//! The tables by which a withheld code leads to further codes.
//!
//! The same withheld codes leave out less when such a table is missing. So an owner remembers which
//! lookups its uploads have had, and an upload that needs one and lacks it counts as releasing more.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use tracedoor_crypto::Keyword;

use super::WithheldSeen;
use crate::pass::PassConfig;

/// Something that an upload's withheld codes were looked up in. Its encoding is stored.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Lookup {
    /// OMOP's `CONCEPT`, with at least one row.
    Concepts,
    /// OMOP's `CONCEPT_ANCESTOR`, with at least one row.
    Ancestors,
    /// The row of `CONCEPT` for the code that heads this family, which leads into `CONCEPT_ANCESTOR`.
    HeadInConcepts(Keyword),
    /// A table of parents that has the head of this family.
    HeadInParents(Keyword),
}

impl PassConfig {
    /// The lookups that this upload has, and those of `earlier` that it has no need of.
    pub(crate) fn lookups(
        &self,
        seen: &WithheldSeen,
        earlier: &BTreeSet<Lookup>,
    ) -> BTreeSet<Lookup> {
        let Self { withheld, vocabulary, rule, .. } = self;
        if withheld.is_empty() {
            return BTreeSet::new();
        }
        let is_needed = |lookup: &Lookup| match lookup {
            Lookup::Concepts => seen.has_concepts,
            Lookup::Ancestors => seen.has_concepts && withheld.has_families(),
            Lookup::HeadInConcepts(family) => seen.has_concepts && withheld.has_keyword(family),
            Lookup::HeadInParents(family) => seen.has_codes && withheld.has_keyword(family),
        };
        let mut all = BTreeSet::from_iter(earlier.iter().filter(|it| !is_needed(it)).cloned());
        all.extend(vocabulary.has_concept_rows.then_some(Lookup::Concepts));
        if vocabulary.has_ancestor_rows && withheld.has_families() {
            all.insert(Lookup::Ancestors);
            let families = vocabulary.own_codes().filter_map(|code| withheld.family_of(code));
            all.extend(families.map(Lookup::HeadInConcepts));
        }
        all.extend(withheld.families_in(&rule.parents).cloned().map(Lookup::HeadInParents));
        all
    }
}
