//! Remembers a feed's Patients and Medications, so that a later upload's references can lead to them.
//!
//! The upload at hand comes first: a referent is used only for a reference that nothing in that
//! upload answers to. Of several referents for one resource, the latest counts. Owners store
//! referents, so the encoding of these types, and of the [`Term`]s in them, must never change.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::drugs::{Drug, MOST_INGREDIENTS};
use super::handle::{Handle, handle};
use super::index::{Index, Target, served};
use super::resource::Resource;
use crate::error::Problem;
use crate::event::EventCode;
use crate::statement::Term;

/// What a reference to one resource of a feed leads to.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Referent {
    /// The hash of the feed, and of the patients' base.
    scope: Handle,
    /// The same in every version of the resource.
    resource: Handle,
    handles: Vec<Handle>,
    target: StoredTarget,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
enum StoredTarget {
    Patient { id: Box<str>, server: Option<Box<str>> },
    Medication(Box<StoredDrug>),
    Other,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct StoredDrug {
    terms: Vec<Term>,
    codes: Vec<StoredCode>,
    ingredients: Vec<Vec<Handle>>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct StoredCode {
    code: String,
    system: Option<String>,
    display: Option<String>,
}

impl Referent {
    /// None if no reference can lead to the resource.
    pub(super) fn of(resource: &Resource, scope: Handle) -> Option<Self> {
        let (target, mut handles) = resource.target()?;
        let first = *handles.first()?;
        handles.sort_unstable();
        handles.dedup();
        handles.shrink_to_fit();
        let target = match target {
            Target::Patient(patient) => StoredTarget::Patient {
                id: (*patient.id).into(),
                server: patient.issuer.as_deref().map(Into::into),
            },
            Target::Medication(drug) => StoredTarget::Medication(StoredDrug::of(&drug).into()),
            Target::Other | Target::Ambiguous => StoredTarget::Other,
        };
        let by_id =
            || handle([&resource.kind, resource.server().unwrap_or_default(), &resource.id]);
        let resource = if resource.id.is_empty() { first } else { by_id() };
        Some(Self { scope, resource, handles, target })
    }

    /// The patient's id, if it leads to one.
    pub fn patient(&self) -> Option<&str> {
        match &self.target {
            StoredTarget::Patient { id, .. } => Some(id),
            StoredTarget::Medication(_) | StoredTarget::Other => None,
        }
    }

    fn to_target(&self) -> Target {
        match &self.target {
            StoredTarget::Patient { id, server } => served(id, server.as_deref().map(Arc::from))
                .map_or(Target::Ambiguous, |patient| Target::Patient(patient.into())),
            StoredTarget::Medication(drug) => Target::Medication(drug.to_drug().into()),
            StoredTarget::Other => Target::Other,
        }
    }
}

impl fmt::Debug for Referent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[referent]")
    }
}

impl StoredDrug {
    fn of(drug: &Drug) -> Self {
        let stored = |EventCode { code, system, display }| StoredCode { code, system, display };
        Self {
            terms: drug.terms.clone(),
            codes: drug.codes.iter().cloned().map(stored).collect(),
            ingredients: drug.ingredients.clone(),
        }
    }

    fn to_drug(&self) -> Drug {
        let code = |StoredCode { code, system, display }| EventCode { code, system, display };
        Drug {
            terms: self.terms.clone(),
            codes: self.codes.iter().cloned().map(code).collect(),
            ingredients: self.ingredients.clone(),
        }
    }
}

/// Gathers the referents of one pass over an upload to a feed.
pub(crate) struct Referents {
    scope: Handle,
    met: HashMap<Handle, Referent>,
}

impl Referents {
    pub(crate) fn new(feed: u64, base: Option<&str>) -> Self {
        let scope = handle(["feed", &feed.to_string(), base.unwrap_or_default()]);
        Self { scope, met: HashMap::new() }
    }

    pub(super) fn add(&mut self, resource: &Resource) {
        self.met.extend(Referent::of(resource, self.scope).map(|it| (it.resource, it)));
    }

    /// `home` is the server that the owner's base stands for, which a later upload may not name.
    pub(crate) fn forget_server(&mut self, home: &str) {
        for referent in self.met.values_mut() {
            if let StoredTarget::Patient { server, .. } = &mut referent.target {
                server.take_if(|server| **server == *home);
            }
        }
    }

    fn latest<'a>(&self, earlier: &'a [Referent]) -> HashMap<Handle, &'a Referent> {
        earlier.iter().filter(|it| it.scope == self.scope).map(|it| (it.resource, it)).collect()
    }

    /// Adds to `index` what it lacks of the `wanted` handles, and the ingredients of those drugs.
    pub(crate) fn complete(
        &self,
        index: &mut Index,
        wanted: &HashSet<Handle>,
        earlier: &[Referent],
    ) -> Result<(), Problem> {
        let mut wanted =
            HashSet::<_>::from_iter(wanted.iter().copied().filter(|it| index.lacks(it)));
        if wanted.is_empty() || earlier.is_empty() {
            return Ok(());
        }
        let mut all = self.latest(earlier);
        all.extend(self.met.values().map(|it| (it.resource, it)));
        for _ in 0..MOST_INGREDIENTS {
            let mut ingredients = HashSet::new();
            for referent in all.values() {
                for handle in referent.handles.iter().filter(|it| wanted.contains(*it)) {
                    index.add_anywhere(*handle, referent.to_target())?;
                    if let StoredTarget::Medication(drug) = &referent.target {
                        ingredients.extend(drug.ingredients.iter().flatten());
                    }
                }
            }
            ingredients.retain(|handle| index.lacks(handle));
            wanted = ingredients;
            if wanted.is_empty() {
                break;
            }
        }
        Ok(())
    }

    /// Those that `earlier` lacks or has in another version, in a fixed order.
    pub(crate) fn into_new(self, earlier: &[Referent]) -> Vec<Referent> {
        let known = if self.met.is_empty() { HashMap::new() } else { self.latest(earlier) };
        let is_new = |referent: &Referent| known.get(&referent.resource) != Some(&referent);
        let mut new = Vec::from_iter(self.met.into_values().filter(is_new));
        new.sort_unstable_by_key(|referent| referent.resource);
        new
    }
}
