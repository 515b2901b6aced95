//! Owners' names, told apart. Only the CA's own code keeps it from giving one name out twice.

use std::{collections::HashMap, sync::Arc};

use tracedoor_crypto::peks::OwnerId;
use tracedoor_ledger::{Catalogue, entry::NewOwner};

use crate::{Fingerprint, Name};

const MARK: &str = "[key ";
/// What is left of a name's 127 bytes beside a fingerprint.
const ROOM: usize = 127 - " [key ]".len() - 32;

/// Each owner's name. One that another shares, or that could pass for a name marked here, is
/// followed by its owner's fingerprint.
pub(crate) fn owner_names(catalogue: &Catalogue) -> HashMap<OwnerId, Arc<Name>> {
    let mut uses = HashMap::<_, usize>::new();
    for owner in catalogue.owners().values() {
        *uses.entry(owner.name.folded()).or_default() += 1;
    }
    let shown = |NewOwner { owner, name, .. }: &NewOwner| {
        let text = name.as_str();
        let folded = name.folded();
        let marked = (uses[&folded] > 1 || folded.contains(MARK)).then(|| {
            let start = &text[..text.floor_char_boundary(ROOM)];
            format!("{start} {MARK}{}]", Fingerprint::of_key(owner.key()))
        });
        let marked = marked.and_then(|marked| marked.parse().ok());
        (*owner, Arc::new(marked.unwrap_or_else(|| name.clone())))
    };
    catalogue.owners().values().map(shown).collect()
}
