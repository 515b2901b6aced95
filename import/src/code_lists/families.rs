//! Finds the codes of a list that are in a family, and says whether those are all of them.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{CodeEntry, CodeList, Gap, Spellings};
use crate::codes::Scheme;
use crate::omop;
use crate::systems::system_url;

/// What one owner has of one family.
#[derive(Default)]
pub struct Expansion<'a> {
    /// The family's own code if the owner has that, and those below it.
    pub members: Vec<&'a CodeEntry>,
    /// Whether a listed code could be in it too, for all that the owner's trees say.
    pub lacks_ancestors: bool,
    /// Whether that is so for want of rows in `CONCEPT`. The family of the concept's id lacks nothing then.
    pub lacks_concepts: bool,
}

/// The events' codes that may have unknown ancestors, by their system and their gap. Those with no gap
/// have no tree at all.
type Unplaced<'a> = BTreeMap<(Option<&'a str>, Option<Gap>), Vec<&'a str>>;

/// People write ICD-10 with its dot and without. In ICD-9, the dot tells a diagnosis from a procedure.
fn compared(code: &str) -> std::borrow::Cow<'_, str> {
    match code.starts_with(char::is_alphabetic) && code.trim_end_matches('.').contains('.') {
        true => code.replace('.', "").into(),
        false => code.into(),
    }
}

impl CodeList {
    /// Expands each of the `roots`, which are in lower case and have no star. `may_be_in` says
    /// whether the root at a place may be meant in a system.
    pub fn expand(
        &self,
        roots: &[&str],
        may_be_in: impl Fn(usize, Option<&str>) -> bool,
    ) -> Vec<Expansion<'_>> {
        let mut places = HashMap::<_, Vec<_>>::new();
        for (place, root) in roots.iter().enumerate() {
            places.entry(compared(root).into_owned()).or_default().push(place);
        }
        let mut all = Vec::from_iter(roots.iter().map(|_| Expansion::default()));
        let mut unplaced = Unplaced::new();
        let mut spellings = Spellings::default();
        for entry in self.with_own_codes().take_while(|_| !roots.is_empty()) {
            let system = entry.system.as_deref();
            let own = spellings.of(entry);
            let own = own.iter().map(|keyword| keyword.as_str());
            let lineage = own.chain(entry.ancestors().into_iter().flatten());
            let found = lineage.filter_map(|code| places.get(&*compared(code))).flatten();
            for &place in found.filter(|place| may_be_in(**place, system)) {
                let members = &mut all[place].members;
                if !members.last().is_some_and(|last| std::ptr::eq(*last, entry)) {
                    members.push(entry);
                }
            }
            if entry.kind.is_some() && (entry.ancestors.is_none() || entry.gap.is_some()) {
                unplaced.entry((system, entry.gap)).or_default().push(&entry.code);
            }
        }
        let open = HashSet::<_>::from_iter(self.open_families.iter().map(|it| compared(it)));
        let has_unnamed_ids = self.codes.iter().any(|it| it.is_alone && it.own_code.is_none());
        // Only a root that is said to be an id can be in none of the systems that concepts are from.
        let may_be_own_code =
            |place| !may_be_in(place, Some(omop::SYSTEM)) || may_be_in(place, system_url("SNOMED"));
        for (place, expansion) in all.iter_mut().enumerate() {
            let root = roots[place];
            let may_lack = |gap: Option<Gap>| {
                let mut all = unplaced.iter().filter(|((_, own), _)| *own == gap);
                all.any(|((system, _), codes)| {
                    may_be_in(place, *system) && expansion.may_lack(root, *system, codes)
                })
            };
            let is_in_a_tree = expansion.is_in_a_tree(root);
            let lacks_ancestors = may_lack(None)
                || (!is_in_a_tree && may_lack(Some(Gap::Parents)))
                || (is_in_a_tree && open.contains(&compared(root)));
            // A bare number that heads nothing is most often the id of a concept that the owner lacks.
            let may_be_an_id = may_be_in(place, Some(omop::SYSTEM));
            let lacks_concepts = (!may_be_an_id && !is_in_a_tree && may_lack(Some(Gap::Concepts)))
                || (has_unnamed_ids
                    && !is_spelled_out(root)
                    && !expansion.has_system(Some(omop::SYSTEM))
                    && may_be_own_code(place));
            expansion.lacks_ancestors = lacks_ancestors;
            expansion.lacks_concepts = lacks_concepts;
        }
        all
    }
}

/// Whether the codes of this family start with its letters.
fn is_spelled_out(root: &str) -> bool {
    matches!(Scheme::by_shape(root), Some(Scheme::Icd10 | Scheme::Atc))
}

impl Expansion<'_> {
    fn has_system(&self, system: Option<&str>) -> bool {
        self.members.iter().any(|one| one.system.as_deref() == system)
    }

    /// Whether one of the owner's trees is seen to have `root`.
    fn is_in_a_tree(&self, root: &str) -> bool {
        let root = compared(root);
        let mut above = self.members.iter().filter_map(|one| one.ancestors()).flatten();
        above.any(|above| compared(above) == root)
    }

    /// Whether one of these `codes`, whose ancestors are unknown, could be below `root`.
    fn may_lack(&self, root: &str, system: Option<&str>, codes: &[&str]) -> bool {
        if is_spelled_out(root) {
            // Every code of those has its ancestors, but a Read code can look the same.
            let starts = |code: &&str| code.get(..root.len()).map(str::to_lowercase);
            return codes.iter().filter_map(starts).any(|start| start == root);
        }
        // The members show which system is meant. With none, it could be any.
        self.members.is_empty() || self.has_system(system)
    }
}
