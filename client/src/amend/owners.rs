//! The owners whose documents an amendment erases: from names to clauses, and back to words.

use std::collections::{BTreeSet, HashMap};

use tracedoor_crypto::peks::OwnerId;
use tracedoor_ledger::{Catalogue, Entry, Kind, amendment::Clause, entry::ExtendedProposal};

use super::{Amender, describe_clause};
use crate::{Error, Name, owner_names::owner_names};

impl Amender {
    /// The clauses that erase these owners' documents. Each must have been revoked.
    pub(super) async fn erasing(&self, names: &[Name]) -> Result<BTreeSet<Clause>, Error> {
        if names.is_empty() {
            return Ok(BTreeSet::new());
        }
        if names.len() > ExtendedProposal::MAX_CLAUSES {
            let most = ExtendedProposal::MAX_CLAUSES;
            return Err(Error::invalid(format!(
                "an amendment erases up to {most} owners: split it up"
            )));
        }
        let catalogue = self.catalogue().await?;
        let revoked = self.revoked_owners().await?;
        let clause = |name: &Name| {
            let owner = find(&catalogue, name)?;
            if !revoked.contains(&owner) {
                return Err(Error::invalid(format!(
                    "the owner \"{}\" is not revoked. It erases its own documents with `tracedoor erase`. \
                     If its home is lost, have the CA run `tracedoor ca revoke` first",
                    name.as_str()
                )));
            }
            Ok(Clause::EraseOwner(owner))
        };
        names.iter().map(clause).collect()
    }

    /// One sentence for each clause.
    pub(super) async fn describe(&self, clauses: &BTreeSet<Clause>) -> Result<Vec<String>, Error> {
        let mut names = HashMap::new();
        if clauses.iter().any(|clause| clause.erased_owner().is_some()) {
            names = owner_names(&self.catalogue().await?);
        }
        let name = |owner: OwnerId| {
            Ok(names.get(&owner).map_or_else(|| owner.to_string(), |it| it.as_str().to_owned()))
        };
        clauses.iter().map(|clause| describe_clause(*clause, name)).collect()
    }

    async fn catalogue(&self) -> Result<Catalogue, Error> {
        let mark = self.network.survey().await?.catalogue();
        Box::pin(self.network.catalogue(mark)).await
    }

    async fn revoked_owners(&self) -> Result<BTreeSet<OwnerId>, Error> {
        let floor = self.floor().await?;
        let listed =
            self.network.entries_at(floor, Some(Kind::OwnerRevoked), <_>::default()).await?;
        let ids = Vec::from_iter(listed.iter().map(|entry| entry.id));
        let receipts = self.network.receipts(floor, &ids).await?;
        let revoked = receipts.into_iter().filter_map(|receipt| match receipt.entry {
            Entry::OwnerRevoked(revoked) => Some(revoked.body.owner),
            _ => None,
        });
        Ok(revoked.collect())
    }
}

/// Where owners share a name, only the name with a fingerprint picks one.
fn find(catalogue: &Catalogue, name: &Name) -> Result<OwnerId, Error> {
    let shown = owner_names(catalogue);
    let folded = name.folded();
    if let Some((owner, _)) = shown.iter().find(|(_, shown)| shown.folded() == folded) {
        return Ok(*owner);
    }
    let owner_names = catalogue.owners().values().filter(|owner| owner.name.folded() == folded);
    let owner_names =
        Vec::from_iter(owner_names.map(|it| format!("\"{}\"", shown[&it.owner].as_str())));
    Err(Error::invalid(match owner_names.is_empty() {
        true => format!(
            "there is no owner \"{}\": the CA lists them with `tracedoor ca list`",
            name.as_str()
        ),
        false => format!("several owners have that name: give one of {}", owner_names.join(", ")),
    }))
}
