//! The limits that a collection remembers, and the rules for changing them.
//!
//! No upload releases more than the one before it unless its owner says so. The shift of dates never
//! changes, since two shifts of one date would give it away. Facts and whole documents are never
//! stored side by side, since a reader could then match a pseudonym to a name.

use std::{collections::BTreeSet, fmt};

use tracedoor_crypto::Keyword;
use tracedoor_import::{Facts, Lookup, covers};

use crate::{Error, import::Import};

/// How many codes a refusal names.
const SHOWN: usize = 5;

/// What the uploads to one project, or to the pool, have kept to.
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Whether only facts are released.
    pub facts: bool,
    /// The most days by which dates are moved. `None` until there have been facts.
    pub shift_dates: Option<u16>,
    /// The withheld codes.
    pub withhold: BTreeSet<Keyword>,
    /// The only patients who are released, if there is a list.
    pub only_patients: Option<BTreeSet<String>>,
    /// The tables by which the withheld codes have led to further ones.
    pub(super) lookups: BTreeSet<Lookup>,
}

/// It names patients.
impl fmt::Debug for Limits {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Limits").field("facts", &self.facts).finish_non_exhaustive()
    }
}

impl Limits {
    pub(super) const NONE: Self = Self {
        facts: false,
        shift_dates: None,
        withhold: BTreeSet::new(),
        only_patients: None,
        lookups: BTreeSet::new(),
    };

    /// Those that an upload asks for in place of these.
    pub(super) fn asked_by(&self, import: &Import) -> Self {
        let options = import.options();
        let list = options.only_patients.as_ref();
        Self {
            facts: options.facts.is_some(),
            shift_dates: options.facts.as_ref().map(|it| it.shift_days).or(self.shift_dates),
            withhold: options.withhold.iter().cloned().collect(),
            only_patients: list.map(|list| list.ids().map(Into::into).collect()),
            lookups: import.lookups(&self.lookups),
        }
    }

    /// Takes the form and the shift from the names of the stored documents, if there are any.
    pub(super) fn take_form_of<'a>(&mut self, names: impl Iterator<Item = &'a str>) {
        let mut names = names.peekable();
        if names.peek().is_some() {
            let shift = names.find_map(Facts::shift_in);
            self.facts = shift.is_some();
            self.shift_dates = shift.or(self.shift_dates);
        }
    }

    /// Fails unless `next` may follow these, if need be by widening. `has_documents` matters only if
    /// the form changes.
    pub(super) fn allow(&self, next: &Self, has_documents: bool) -> Result<(), Error> {
        let refusal = match self.shift_dates {
            _ if has_documents && next.facts && !self.facts => {
                "whole documents are stored here, and facts never join those. Upload the facts to another project, or first erase the documents with `tracedoor erase --all` and this project or pool".into()
            }
            _ if has_documents && self.facts && !next.facts => {
                "facts are stored here, and whole documents never join those. Give --facts, or upload to another project".into()
            }
            Some(0) if next.shift_dates != Some(0) => {
                "the facts here have had their true dates, and the shift never changes. Leave out --shift-dates, or upload to another project".into()
            }
            Some(days) if next.shift_dates != Some(days) => format!(
                "the dates here are moved by up to {days} days, and the shift never changes. Give --shift-dates {days}"
            ),
            _ => return Ok(()),
        };
        Err(Error::invalid(format!("nothing was changed, since {refusal}")))
    }

    /// A phrase for each way in which `next` releases more. New patients are none if they are `expected`.
    pub(super) fn wider(&self, next: &Self, expected: bool) -> Vec<String> {
        let mut ways = Vec::new();
        if self.facts && !next.facts {
            ways.push("it lacks --facts".into());
        }
        let codes = next.codes_beyond(&self.withhold);
        if !codes.is_empty() {
            let shown = codes.iter().take(SHOWN).map(|code| format!("\"{}\"", code.as_str()));
            let more = codes.len().saturating_sub(SHOWN);
            let rest = if more > 0 { format!(" and {more} more") } else { String::new() };
            ways.push(format!("--withhold lacks {}{rest}", Vec::from_iter(shown).join(", ")));
        }
        ways.extend(self.lookups_lacked_by(next));
        match (&self.only_patients, &next.only_patients) {
            (Some(_), None) => ways.push("it lacks --only-patients".into()),
            (Some(earlier), Some(list)) if !expected && !list.is_subset(earlier) => ways.push(
                format!("--only-patients has {} new patient(s)", list.difference(earlier).count()),
            ),
            _ => {}
        }
        ways
    }

    /// A phrase for each table without which `next` would withhold less by the same codes.
    fn lookups_lacked_by(&self, next: &Self) -> Vec<String> {
        let lacked = self.lookups.difference(&next.lookups).filter(|_| !next.withhold.is_empty());
        let has_tables =
            [Lookup::Concepts, Lookup::Ancestors].iter().all(|it| next.lookups.contains(it));
        let phrase = |lookup: &Lookup| match lookup {
            Lookup::Concepts => {
                Some("it lacks --omop or CONCEPT, by which withheld codes were found".into())
            }
            Lookup::Ancestors => {
                Some("it lacks CONCEPT_ANCESTOR, by which withheld families were found".into())
            }
            Lookup::HeadInConcepts(family) => has_tables
                .then(|| format!("CONCEPT lacks the code that heads \"{}\"", family.as_str())),
            Lookup::HeadInParents(family) => {
                Some(format!("it lacks --parents with the family \"{}\"", family.as_str()))
            }
        };
        lacked.filter_map(phrase).take(SHOWN).collect()
    }

    /// Those of `codes` that these limits are not sure to withhold.
    fn codes_beyond<'a>(&self, codes: &'a BTreeSet<Keyword>) -> Vec<&'a Keyword> {
        let is_covered = |code| self.withhold.iter().any(|own| covers(own, code));
        codes.iter().filter(|code| !self.withhold.contains(code) && !is_covered(code)).collect()
    }

    /// Whether `next` withholds a code that these may have let through.
    pub(super) fn lack_codes_of(&self, next: &Self) -> bool {
        !self.codes_beyond(&next.withhold).is_empty()
    }

    /// The same for a family.
    pub(super) fn lack_families_of(&self, next: &Self) -> bool {
        self.codes_beyond(&next.withhold).iter().any(|code| code.as_str().ends_with('*'))
    }

    /// Whether `next` has a table by which the same codes may withhold more.
    pub(super) fn lack_lookups_of(&self, next: &Self) -> bool {
        !next.lookups.is_subset(&self.lookups)
    }

    /// Whether these let a patient through whom `next` does not.
    pub(super) fn have_more_patients_than(&self, next: &Self) -> bool {
        let Some(list) = &next.only_patients else { return false };
        self.only_patients.as_ref().is_none_or(|earlier| !earlier.is_subset(list))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Such as `facts 30 -E11* +ann`.
    fn limits(text: &str) -> Limits {
        let mut limits = Limits::NONE;
        for word in text.split_whitespace() {
            match word.split_at(1) {
                ("-", code) => drop(limits.withhold.insert(Keyword::new(code).unwrap())),
                ("+", id) => drop(limits.only_patients.get_or_insert_default().insert(id.into())),
                ("f", _) => limits.facts = true,
                _ => limits.shift_dates = word.parse().ok(),
            }
        }
        limits
    }

    #[test]
    fn expecting_new_patients_lifts_no_other_limit() {
        let ways = |next| limits("-B20 +ann").wider(&limits(next), true);
        assert!(ways("-B20 +ann +bob").is_empty());
        assert_eq!(ways("+ann +bob"), ["--withhold lacks \"b20\""]);
        assert_eq!(ways("-B20"), ["it lacks --only-patients"]);
    }

    #[test]
    fn releasing_more_takes_widening_and_releasing_less_is_noticed() {
        let cases = [
            ("-E11.9", "-E119", false, false),
            ("-E11.9", "", true, false),
            ("-E11.9", "-E11*", false, true),
            ("-E11*", "-E11.9", true, false),
            ("-E11.9", "-J45", true, true),
            ("+ann", "", true, false),
            ("+ann", "+ann +bob", true, false),
            ("+ann +bob", "+ann", false, true),
            ("+ann", "+bob", true, true),
            ("", "+ann", false, true),
        ];
        for (earlier, next, is_wider, is_narrower) in cases {
            let case = format!("{earlier} to {next}");
            let [earlier, next] = [earlier, next].map(limits);
            assert_eq!(!earlier.wider(&next, false).is_empty(), is_wider, "{case}");
            assert!(earlier.allow(&next, true).is_ok(), "{case}");
            let narrows = earlier.lack_codes_of(&next) || earlier.have_more_patients_than(&next);
            assert_eq!(narrows, is_narrower, "{case}");
        }
    }

    #[test]
    fn doing_without_a_lookup_takes_widening_and_a_further_one_is_noticed() {
        let family = Keyword::new("7*").unwrap();
        let all = [
            (Lookup::Concepts, "or CONCEPT,"),
            (Lookup::Ancestors, "CONCEPT_ANCESTOR"),
            (Lookup::HeadInConcepts(family.clone()), "heads \"7*\""),
            (Lookup::HeadInParents(family), "--parents"),
        ];
        let with_all = Limits { lookups: all.clone().map(|(it, _)| it).into(), ..limits("-7*") };
        for (lookup, named) in all {
            let mut without = with_all.clone();
            without.lookups.remove(&lookup);
            let refusal = with_all.wider(&without, false).concat();
            assert!(refusal.contains(named), "{refusal}");
            assert!(with_all.allow(&without, true).is_ok());
            assert!(without.wider(&with_all, false).is_empty());
            assert!(without.lack_lookups_of(&with_all) && !with_all.lack_lookups_of(&without));
        }
    }

    #[test]
    fn stored_names_give_the_form_and_the_shift() {
        let [feed, key] = [16, 32].map(|digits| "a".repeat(digits));
        let cases = [
            ("", Some(format!("facts/{key}-1.csv")), "facts 0"),
            ("", Some(format!("facts/shifted-30/{feed}/{key}-2.csv")), "facts 30"),
            ("", Some(format!("feed/{feed}/{key}-1.csv")), ""),
            ("facts 30", Some("facts/shifted-7/visits-1.csv".into()), "30"),
            ("facts 30", None, "facts 30"),
        ];
        for (logged, name, expected) in cases {
            let mut found = limits(logged);
            found.take_form_of(name.as_deref().into_iter());
            assert!(found == limits(expected), "{name:?}");
        }
    }

    #[test]
    fn widening_neither_changes_the_shift_nor_mixes_facts_with_whole_documents() {
        let allows = |earlier, next, has_documents, widen| {
            let [earlier, next] = [earlier, next].map(limits);
            earlier.allow(&next, has_documents).is_ok()
                && (widen || earlier.wider(&next, false).is_empty())
        };
        for next in ["facts 0", "facts 29", "facts 31"] {
            assert!(!allows("facts 30", next, false, true));
        }
        assert!(!allows("facts 0", "facts 30", false, true));
        assert!(!allows("", "facts 0", true, true) && allows("", "facts 0", false, false));
        assert!(!allows("facts 0", "0", true, true) && !allows("facts 0", "0", false, false));
        assert!(allows("facts 0", "0", false, true));
    }
}
