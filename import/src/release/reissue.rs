//! Writes a merged patient's stored facts again, as an upload would now write them.

use std::collections::{HashMap, HashSet};

use super::{Facts, Namer};
use crate::facts;
use crate::import::Import;
use crate::statement::Patient;

/// Moves facts from one pseudonym to another.
pub struct Reissuer<'a> {
    import: &'a Import,
    facts: &'a Facts,
    /// The names of all the facts that are to be moved.
    names: HashSet<&'a str>,
    /// For each start of a name, what gave the old names and what gives the new ones.
    namers: HashMap<String, [Namer<'a>; 2]>,
}

impl<'a> Reissuer<'a> {
    /// None unless `import` is of facts. `names` are those of all the facts that are to be moved.
    pub fn new(import: &'a Import, names: HashSet<&'a str>) -> Option<Self> {
        let facts = import.options().facts.as_ref()?;
        Some(Self { import, facts, names, namers: HashMap::new() })
    }

    /// The name and the content that a fact of the patient `earlier` has as one of `survivor`. Both
    /// are as [`Keyed::pseudonym`](super::Keyed::pseudonym) takes them. None if it is no fact.
    pub fn reissue(
        &mut self,
        name: &str,
        content: &[u8],
        earlier: &str,
        survivor: &str,
    ) -> Option<(String, Vec<u8>)> {
        let Facts { keyed, shift_days } = self.facts;
        let statement = facts::read(name, content)?;
        let old = statement.patients.first()?;
        let mut event = statement.details.events(Some(old), statement.date).next()?;
        let person = self.import.people().get(survivor.rsplit("Patient/").next()?);
        event.patient = Some(Patient {
            id: keyed.pseudonym(survivor).into(),
            sex: person.and_then(|it| it.sex).or(old.sex),
            birth_year: person.and_then(|it| it.birth_year).or(old.birth_year),
            ..old.clone()
        });
        if *shift_days > 0 {
            let days = keyed.shift(survivor, *shift_days) - keyed.shift(earlier, *shift_days);
            event.date = event.date.shifted(days);
        }
        let reissued = facts::write(&event);

        // A name that came from a key stays, so that the feed can still replace the fact.
        let root = &name[..=name.rfind('/')?];
        let base = self.import.options().base();
        let namers = || [(); 2].map(|()| Namer::under(root, keyed, base));
        let [old_names, new_names] = self.namers.entry(root.into()).or_insert_with(namers);
        let is_by_content = self.names.contains(&*(old_names.by_content(content) + ".csv"));
        let name =
            if is_by_content { new_names.by_content(&reissued) + ".csv" } else { name.into() };
        Some((name, reissued))
    }
}
