//! Finds the codes of a list that are in a family, and says whether those are all of them.

use std::collections::{BTreeMap, HashMap};

use super::{CodeEntry, CodeList, Spellings, Unlisted};
use crate::codes::Scheme;

/// What one owner has of one family.
#[derive(Default)]
pub struct Expansion<'a> {
    /// The family's own code if the owner has that, and those below it.
    pub members: Vec<&'a CodeEntry>,
    /// False if the owner may have others, whose ancestors it does not know.
    pub is_complete: bool,
}

/// By system, the events' codes whose ancestors are unknown.
type WithoutTrees<'a> = BTreeMap<Option<&'a str>, Vec<&'a str>>;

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
        let mut without_trees = WithoutTrees::new();
        let mut spellings = Spellings::default();
        for entry in self.codes.iter().take_while(|_| !roots.is_empty()) {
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
            if entry.ancestors.is_none() && entry.kind.is_some() {
                without_trees.entry(system).or_default().push(&entry.code);
            }
        }
        for (place, expansion) in all.iter_mut().enumerate() {
            let mut doubtful =
                without_trees.iter().filter(|(system, _)| may_be_in(place, **system));
            expansion.is_complete = self.unlisted != Unlisted::Codes
                && !doubtful
                    .any(|(system, codes)| expansion.may_lack(roots[place], *system, codes));
        }
        all
    }
}

impl Expansion<'_> {
    /// Whether one of these `codes`, whose ancestors are unknown, could be below `root`.
    fn may_lack(&self, root: &str, system: Option<&str>, codes: &[&str]) -> bool {
        if matches!(Scheme::by_shape(root), Some(Scheme::Icd10 | Scheme::Atc)) {
            // Every code of those has its ancestors, but a Read code can look the same.
            let starts = |code: &&str| code.get(..root.len()).map(str::to_lowercase);
            return codes.iter().filter_map(starts).any(|start| start == root);
        }
        // The members show which system is meant. With none, it could be any.
        self.members.is_empty() || self.members.iter().any(|one| one.system.as_deref() == system)
    }
}
