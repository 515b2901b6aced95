//! A user's part of [`crate::testing`].

#![allow(missing_docs)]

use std::{path::Path, sync::Arc};

use rand::rngs::OsRng;
use tracedoor_crypto::reg::UserKey;

use super::{Grant, KeptKeys, kept::ScopedKeys};
use crate::Genesis;

/// Whether a search for this key's own keyword would take it from its folder.
pub fn takes_kept_key(genesis: Arc<Genesis>, path: &Path) -> bool {
    let Ok(grant) = Grant::read(path) else { return false };
    let Some(Ok(kept)) = path.parent().map(KeptKeys::in_folder) else { return false };
    let user = UserKey::random(&mut OsRng);
    let keys = ScopedKeys { kept, genesis, user, project: grant.project() };
    keys.find(&[grant.omega], |_| true).is_ok_and(|found| found[0].is_some())
}
