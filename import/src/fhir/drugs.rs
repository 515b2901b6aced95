//! Follows references to medications, and from those to their ingredients.

use std::sync::Arc;

use super::index::{Handle, Scope, Target, by_url, literal};
use super::resource::{Reference, Resource, Role};
use crate::limit::Limit;
use crate::statement::Term;
use crate::text::is_among;

pub(super) const KINDS: &str = "Medication|Substance";
/// Of one drug, at any depth. It keeps the work for each reference bounded.
const MOST_INGREDIENTS: usize = 64;

/// A Medication or a Substance.
#[derive(PartialEq)]
pub(super) struct Drug {
    terms: Vec<Term>,
    /// For each, the ways to look for it.
    ingredients: Vec<Vec<Handle>>,
}

impl Drug {
    pub(super) fn of(resource: &Resource) -> Self {
        let ingredients = sought(resource).take(MOST_INGREDIENTS).collect();
        Self { terms: resource.terms.clone(), ingredients }
    }
}

/// A contained drug needs no looking for: its terms are its container's.
fn sought(resource: &Resource) -> impl Iterator<Item = Vec<Handle>> {
    let is_drug = |to: &&Reference| to.role == Role::Medication && !to.url.starts_with('#');
    resource.references.iter().filter(is_drug).map(|reference| {
        let by_id = literal(&reference.url).filter(|(_, kind, _)| is_among(kind, KINDS));
        let Some((server, kind, id)) = by_id else { return reference.handles("Medication") };
        // A relative reference means the drug of its own server.
        let absolute = server.or(resource.server()).map(|server| format!("{server}/{kind}/{id}"));
        absolute.into_iter().chain([format!("{kind}/{id}")]).map(|url| by_url(&url)).collect()
    })
}

/// Adds the terms of the drugs that a resource refers to, and tells `miss` of each that is not found.
pub(super) fn follow(
    resource: &Resource,
    scope: &Scope<'_>,
    terms: &mut Vec<Term>,
    miss: &mut dyn FnMut(Vec<Handle>),
) {
    for handles in sought(resource) {
        let (mut pending, mut seen) = (vec![&handles], Vec::new());
        while let Some(handles) = pending.pop() {
            match handles.iter().find_map(|handle| scope.find(*handle)) {
                Some(Target::Medication(drug)) if seen.contains(&Arc::as_ptr(drug)) => {}
                Some(Target::Medication(drug))
                    if seen.len() <= MOST_INGREDIENTS
                        && Limit::Keywords.allows(terms.len() / 2) =>
                {
                    seen.push(Arc::as_ptr(drug));
                    terms.extend(drug.terms.iter().cloned());
                    pending.extend(&drug.ingredients);
                }
                _ => miss(handles.clone()),
            }
        }
    }
}
