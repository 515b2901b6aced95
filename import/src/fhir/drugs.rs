//! What the index holds of a Medication or a Substance, and which drugs a resource refers to.

use super::handle::{Handle, by_url, literal};
use super::resource::{Reference, Resource, Role};
use crate::event::EventCode;
use crate::statement::Term;
use crate::text::is_among;

pub(super) const KINDS: &str = "Medication|Substance";
/// Of one drug, at any depth. It keeps the work for each reference bounded.
pub(super) const MOST_INGREDIENTS: usize = 64;

/// A Medication or a Substance.
#[derive(PartialEq)]
pub(super) struct Drug {
    pub(super) terms: Vec<Term>,
    /// Those of its own `code`.
    pub(super) codes: Vec<EventCode>,
    /// For each, the ways to look for it.
    pub(super) ingredients: Vec<Vec<Handle>>,
}

impl Drug {
    pub(super) fn of(resource: &Resource) -> Self {
        let ingredients = references(resource).take(MOST_INGREDIENTS).collect();
        Self {
            terms: resource.terms.clone(),
            codes: resource.elements.codes_at("code"),
            ingredients,
        }
    }

    /// Roughly what a copy of it takes in memory.
    pub(super) fn weight(&self) -> usize {
        let terms: usize = self.terms.iter().map(Term::weight).sum();
        let codes: usize = self.codes.iter().map(EventCode::weight).sum();
        terms + codes + size_of::<Vec<Handle>>() * (1 + self.ingredients.len())
    }
}

/// The handles of each drug that `resource` refers to. A contained drug is left out, because its
/// container has its terms already.
pub(super) fn references(resource: &Resource) -> impl Iterator<Item = Vec<Handle>> {
    let is_drug = |to: &&Reference| to.role == Role::Medication && !to.url.starts_with('#');
    resource.references.iter().filter(is_drug).map(|reference| {
        let by_id = literal(&reference.url).filter(|(_, kind, _)| is_among(kind, KINDS));
        let Some((server, kind, id)) = by_id else { return reference.handles("Medication") };
        // A relative reference means the drug of its own server.
        let absolute = server.or(resource.server()).map(|server| format!("{server}/{kind}/{id}"));
        absolute.into_iter().chain([format!("{kind}/{id}")]).map(|url| by_url(&url)).collect()
    })
}
