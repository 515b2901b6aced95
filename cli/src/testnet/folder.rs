//! Which nodes a testnet's folder holds: the founders, and whoever applied in it since.

use std::{collections::HashSet, fs, path::Path};

use anyhow::{Context, Result, ensure};
use tracedoor_config::{Genesis, Home, Identity, Roster, Terms};
use tracedoor_crypto::signature::VerifyingKey;
use tracedoor_node::running;

/// The nodes to run, members first and by id, and then the homes that must not be started.
pub(super) fn homes(dir: &Path, genesis: &Genesis) -> Result<(Vec<Home>, Vec<Home>)> {
    let listing = fs::read_dir(dir).with_context(|| format!("cannot list {}", dir.display()))?;
    let mut all = Vec::new();
    for entry in listing {
        let path = entry?.path();
        if Home::exists(&path) && path.join("node.toml").exists() {
            all.push(Home::open(&path)?);
        }
    }
    all.retain(|home| home.genesis().chain() == genesis.chain());
    ensure!(!all.is_empty(), "{} holds no node's home: give another --dir", dir.display());
    let terms = latest_terms(&all);
    // Of two copies of one home only one may run, or it would vote twice.
    all.sort_by_cached_key(|home| {
        let name = name_in(home, terms.current()).unwrap_or_default();
        let id = home.member().map_or(usize::MAX, |keys| keys.id.position());
        (id, running(home.dir()).is_none(), !home.dir().ends_with(name), home.dir().to_owned())
    });
    let mut seen = HashSet::new();
    let (run, aside): (Vec<_>, _) =
        all.into_iter().partition(|home| !has_left(home, &terms) && seen.insert(key(home)));
    ensure!(
        !run.is_empty(),
        "every node in {} has left the consortium: give another --dir",
        dir.display()
    );
    Ok((run, aside))
}

/// The one that has heard of the most terms. There must be a home.
pub(super) fn best_informed(homes: &[Home]) -> &Home {
    let latest = homes.iter().rev().max_by_key(|home| home.terms().term());
    latest.unwrap_or(&homes[0])
}

pub fn latest_terms(homes: &[Home]) -> Terms {
    best_informed(homes).terms().clone()
}

fn key(home: &Home) -> Option<VerifyingKey> {
    match home.identity() {
        Identity::Member(keys) => Some(keys.key.verifying_key()),
        Identity::Applicant(keys) => Some(keys.application.key),
        Identity::Owner(_) | Identity::User(_) => None,
    }
}

/// Its name, if it has a seat.
pub(super) fn name_in(home: &Home, roster: &Roster) -> Option<String> {
    let own = key(home)?;
    roster
        .members()
        .find(|(_, member)| member.key == own)
        .map(|(_, member)| member.name.to_string())
}

pub(super) fn has_left(home: &Home, terms: &Terms) -> bool {
    let sits = |roster: &Roster| name_in(home, roster).is_some();
    !sits(terms.current()) && terms.all().iter().any(|roster| sits(roster))
}
