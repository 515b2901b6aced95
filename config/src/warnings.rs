//! What a choice of roles and thresholds gives up. Plans, rosters and amendments all ask.

use std::collections::BTreeSet;

use crate::{MemberName, Role};

/// One line for each loss. `tgcs` and `tracers` are the two thresholds.
pub fn warnings(
    members: &[(&MemberName, &BTreeSet<Role>)],
    tgcs: usize,
    tracers: usize,
) -> Vec<String> {
    let count = |role| members.iter().filter(|(_, roles)| roles.contains(&role)).count();
    let beside_ca = |role, loss: &str| {
        let both =
            members.iter().find(|(_, roles)| roles.contains(&Role::Ca) && roles.contains(&role));
        both.map(|(name, _)| format!("{name} is both the CA and a {role}: {loss}"))
    };
    let when = |applies: bool, text: &str| applies.then(|| text.to_owned());
    [
        when(tgcs == 1, "the TGC threshold is 1: one operator alone can make keys and read documents off the record"),
        when(tracers == 1, "the tracer threshold is 1: one operator alone can unmask any user off the record"),
        beside_ca(Role::Cs, "it has the vocabulary key, so it can test guesses on searches and learn their keywords"),
        beside_ca(Role::Tgc, "it has the vocabulary key, so it can tell which keyword any head stands for"),
        when(members.len() < 4, "there are fewer than four validators: the ledger stops if any one does, and tolerates no lying member"),
        when(count(Role::Cs) == 1, "there is one storage server: if its disk is lost, so are the documents, and nothing catches it leaving out a match"),
        when(tgcs > 1 && tgcs == count(Role::Tgc), "every TGC is needed for a key: while one is down, nobody can search"),
        when(tracers > 1 && tracers == count(Role::Tracer), "every tracer is needed for a trace: if one loses its keys, no record can be opened again"),
    ]
    .into_iter()
    .flatten()
    .collect()
}
