//! What the FHIR rule keeps of one resource, before its references are followed.

use std::collections::HashMap;
use std::ops::Range;

use super::elements::Elements;
use super::handle::{Handle, handle};
use crate::error::Problem;
use crate::limit::Limit;
use crate::statement::Term;
use crate::systems::SystemKind;
use crate::text::{is_among, is_number};

/// A resource with more references than this is a roster, and is no one patient's record.
pub(super) const MOST_REFERENCES: usize = 10_000;
const MOST_CONTAINED_DRUGS: usize = 16;

/// Takes the exact text of a resource in a Bundle, and its `fullUrl`.
pub(crate) type EachEntry<'a, E> = &'a mut dyn FnMut(&str, Option<&str>) -> Result<(), E>;

#[derive(Clone, Default)]
pub(super) struct Identifier {
    pub(super) system: String,
    pub(super) value: String,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Subject,
    Medication,
    Other,
}

pub(super) struct Reference {
    pub(super) role: Role,
    /// Empty if it has only an identifier.
    pub(super) url: String,
    pub(super) identifier: Option<Identifier>,
    /// The type that it says it leads to, if it does.
    pub(super) kind: String,
    /// Which of a Patient's links it is in, if it is in one.
    pub(super) link: Option<u64>,
}

/// A contained resource. Its id means nothing outside its container.
pub(super) struct Contained {
    /// Which of its container's elements it is.
    pub(super) item: u64,
    /// The ways to find a Patient in the upload. None if it is no Patient.
    pub(super) patient: Option<Vec<Handle>>,
}

impl Contained {
    /// A contained Patient is someone in the upload only if they have an identifier in common.
    pub(super) fn new(kind: &str, identifiers: &[Identifier], item: u64) -> Self {
        let handles = (identifiers.iter().filter(|identifier| !identifier.system.is_empty()))
            .map(|identifier| handle(["Patient", &identifier.system, &identifier.value]));
        Self { item, patient: is_among(kind, "Patient").then(|| handles.collect()) }
    }
}

#[derive(Default)]
pub(crate) struct Resource {
    pub(super) kind: String,
    pub(super) id: String,
    pub(super) full_url: Option<String>,
    /// Tells it from the other resources of its text.
    pub(super) serial: u64,
    /// The serial of the Bundle that it is in. None if it is the whole text.
    pub(super) place: Option<u64>,
    pub(super) identifiers: Vec<Identifier>,
    pub(super) born: String,
    pub(super) terms: Vec<Term>,
    /// Bare codings and uncoded texts, which are taken back if they turn out to describe a person.
    pub(super) loose: Vec<Term>,
    /// Its security labels and tags.
    pub(super) labels: Vec<Term>,
    pub(super) references: Vec<Reference>,
    /// Its contained resources, by id.
    pub(super) locals: HashMap<String, Contained>,
    pub(super) elements: Elements,
    /// Bytes of text that it has taken in since it was last tidied.
    pub(super) intake: usize,
    /// How often its terms have been sorted.
    pub(super) tidyings: u64,
    /// Which of its terms are those of its own `code`.
    pub(super) own_code: Range<usize>,
    /// Which are the codes and displays of common terminologies, less race and the like.
    pub(super) standard: Vec<Range<usize>>,
}

/// How many terms a resource had at some point, so that later ones can be taken back.
#[derive(Clone, Copy, Default)]
pub(super) struct Checkpoint {
    pub(super) terms: usize,
    pub(super) loose: usize,
    pub(super) standard: usize,
    tidyings: u64,
}

impl Resource {
    pub(super) fn is(&self, kinds: &str) -> bool {
        is_among(&self.kind, kinds)
    }

    /// Roughly what it takes in memory.
    pub(super) fn weight(&self) -> usize {
        let terms = self.terms.iter().chain(&self.loose).chain(&self.labels);
        let terms: usize = terms.map(Term::weight).sum();
        let references = self.references.iter().map(|to| size_of::<Reference>() + to.url.len());
        let others = self.identifiers.len() + self.locals.len();
        size_of::<Self>()
            + terms
            + references.sum::<usize>()
            + 128 * others
            + self.elements.weight()
    }

    /// Which of its elements are the contained drugs that it refers to.
    pub(super) fn contained_drugs(&self) -> Vec<u64> {
        let drugs = self.references.iter().filter(|to| to.role == Role::Medication);
        let local = |to: &Reference| Some(self.locals.get(to.url.strip_prefix('#')?)?.item);
        drugs.filter_map(local).take(MOST_CONTAINED_DRUGS).collect()
    }

    pub(super) fn checkpoint(&self) -> Checkpoint {
        let terms = self.terms.len();
        let loose = self.loose.len();
        let standard = self.standard.len();
        Checkpoint { terms, loose, standard, tidyings: self.tidyings }
    }

    /// Takes back all terms since then, unless they have been sorted in among earlier ones.
    pub(super) fn go_back(&mut self, to: Checkpoint) {
        if to.tidyings == self.tidyings || to.terms + to.loose == 0 {
            self.terms.truncate(to.terms);
            self.loose.truncate(to.loose);
            self.standard.truncate(to.standard);
        }
    }

    pub(super) fn standard_terms(&self, since: Checkpoint) -> Vec<Term> {
        let ranges = self.standard.iter().skip(since.standard);
        ranges.filter_map(|range| self.terms.get(range.clone())).flatten().cloned().collect()
    }

    /// Keeps a resource of any length within bounds, by dropping what it repeats.
    pub(super) fn tidy(&mut self) -> Result<(), Problem> {
        let most = Limit::JsonValue.most() as usize;
        if Limit::Keywords.allows((self.terms.len() + self.loose.len()) / 2) && self.intake < most {
            return Ok(());
        }
        self.terms.append(&mut self.loose);
        self.terms.sort_unstable();
        self.terms.dedup();
        self.intake = 0;
        self.own_code = 0..0;
        self.standard.clear();
        self.tidyings += 1;
        match () {
            () if !Limit::Keywords.allows(self.terms.len()) => Err(Problem::Over(Limit::Keywords)),
            () if self.weight() > most => Err(Problem::Over(Limit::JsonValue)),
            () => Ok(()),
        }
    }

    /// Its last member has been read.
    pub(super) fn conclude(&mut self) {
        if self.is("Procedure") {
            let own = self.terms.get_mut(self.own_code.clone()).unwrap_or_default();
            own.iter_mut().for_each(Term::mark_as_procedure);
        }
        self.terms.append(&mut self.loose);
        if !self.is("Claim|ClaimResponse|ExplanationOfBenefit|Coverage|Invoice") {
            return;
        }
        // Claims number their kinds of line from 1, and every claim has a first.
        for term in &mut self.terms {
            if let Term::Code(code) = term
                && code.code.len() <= 2
                && is_number(&code.code)
            {
                let system_kind = code.system.as_deref().map(SystemKind::of);
                code.stands_alone = matches!(system_kind, Some(SystemKind::Common(_)));
            }
        }
    }
}
