//! What format 3 adds to the docket: proposals' clauses, and the votes to cancel them.
//!
//! The docket is stored field after field, so it can gain none. The annex is stored beside it, and
//! only once the ledger has an entry of format 3. An earlier ledger therefore replays to the very
//! state that its release made of it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use tracedoor_config::MemberId;

use super::{Clause, Docket};
use crate::entry::AmendmentId;

/// The fields that each motion's own encoding leaves out.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Annex(Vec<(AmendmentId, BTreeSet<Clause>, Vec<MemberId>)>);

impl Docket {
    pub(crate) fn annex(&self) -> Annex {
        let all = self.motions().map(|it| (it.id, it.clauses.clone(), it.cancellers.clone()));
        Annex(all.collect())
    }

    /// Puts the annex back into a docket that has just been read.
    pub(crate) fn with(mut self, annex: Annex) -> Self {
        for (id, clauses, cancellers) in annex.0 {
            if let Ok(motion) = self.motion_as(id) {
                motion.clauses = clauses;
                motion.cancellers = cancellers;
            }
        }
        self
    }
}
