//! What the CA's operator is told of those who have joined, and of what a former CA left wrong.

use std::collections::BTreeMap;

use tracedoor_client::{Doubt, Enrolment, Name, Timestamp, Withheld};

use super::count;

/// Tells each participant's standing, in a word or two.
pub struct Standings<'a>(BTreeMap<(&'a Name, Timestamp), Doubt>);

impl<'a> Standings<'a> {
    pub const ACTIVE: &'static str = "active";

    pub fn new(withheld: &'a [Withheld]) -> Self {
        let named = |user: &'a Withheld| Some(((user.name.as_ref()?, user.joined), user.doubt));
        Self(withheld.iter().filter_map(named).collect())
    }

    pub fn of(&self, key: &Enrolment) -> &'static str {
        match self.0.get(&(&key.name, key.joined)) {
            _ if key.revoked => "revoked",
            Some(Doubt::UnknownRevocation) => "unconfirmed",
            Some(_) => "partly revoked",
            None => Self::ACTIVE,
        }
    }
}

/// Everything that needs the operator, each with its next step.
pub fn warnings(all: &[Enrolment], withheld: &[Withheld]) -> Vec<String> {
    shared_names(all).chain(unconfirmed(withheld)).chain(unknown_keys(withheld)).collect()
}

fn shared_names(all: &[Enrolment]) -> impl Iterator<Item = String> {
    let mut by_name = BTreeMap::<_, Vec<_>>::new();
    for key in all {
        by_name.entry(key.name.folded()).or_default().push(key);
    }
    by_name.into_values().filter_map(|keys| {
        let active = keys.iter().filter(|key| !key.revoked).count();
        (keys.len() > 1 && active > 0).then(|| {
            format!(
                "\"{}\" has {}, with {active} not revoked, though a CA must give a name only one: run `tracedoor ca revoke` for that name, which ends them all, and invite whoever should have access under a new name",
                keys[0].name.as_str(),
                count(keys.len(), "key")
            )
        })
    })
}

pub fn unconfirmed(withheld: &[Withheld]) -> Option<String> {
    let users = withheld.iter().filter(|user| user.doubt == Doubt::UnknownRevocation).count();
    (users > 0).then(|| {
        format!(
            "the CA issues no credential to {}, since its note of a revocation is false or unreadable and may have been of any user who had joined by then: run `tracedoor ca revoke` for each name that should be revoked and is not, then `tracedoor ca confirm`",
            count(users, "unconfirmed user")
        )
    })
}

fn unknown_keys(withheld: &[Withheld]) -> Option<String> {
    let keys = withheld.iter().filter(|user| user.doubt == Doubt::UnknownKey).count();
    (keys > 0).then(|| {
        format!(
            "the CA issues no credential to {}, whose note is false or unreadable: if a user's `tracedoor whoami` shows a fingerprint that `tracedoor ca list` has as an unknown key, invite that user again under a new name",
            count(keys, "key")
        )
    })
}
