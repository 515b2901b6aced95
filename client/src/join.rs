//! Turning an invitation into a home.

use std::{fs, path::Path, sync::Arc};

use rand::rngs::OsRng;
use serde::{Deserialize, Serialize};
use tracedoor_config::{
    Genesis, Home, Identity, Invitation, OwnerKeys, Participant, Ticket, UserKeys, files,
};
use tracedoor_crypto::{
    format::{self, Version},
    peks::{BucketBits, OwnerId, OwnerSeed},
    reg::{Credential, UserKey},
    registry::Table,
    signature::SigningKey,
};
use tracedoor_ledger::{Entry, Height, Refusal};

use crate::{
    Error, Failure, Fault, Network, Options,
    api::{Admission, Applicant, Join},
    error::ensure,
    network::Wallet,
};

/// On disk before the CA hears of them: an invitation that is spent on keys that were then lost
/// would be spent for nothing.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Pending {
    version: Version<format::Keys>,
    user: UserKey,
    owner: SigningKey,
}

/// Makes keys, registers with the CA, and writes a new home in `dir`. `bucket_bits` is for an
/// owner. If it is interrupted, calling it again with the same invitation and folder finishes it.
pub async fn join(
    invitation: &Invitation,
    dir: &Path,
    bucket_bits: BucketBits,
    options: &Options,
) -> Result<Home, Error> {
    if Home::exists(dir) {
        return Err(tracedoor_config::Error::HomeTaken(dir.to_owned()).into());
    }
    let Invitation { ticket, addresses, genesis, .. } = invitation;
    let network = Network::stranger(Arc::new(genesis.clone()), addresses.clone(), options)?;

    let unavailable = |fault| network.failed_at_ca("join through the CA", fault);
    network.greet(genesis.ca()).await.map_err(unavailable)?;

    let path = dir.join(format!("joining-{:.16}.json", ticket.id()));
    let (new_dir, first_try) = (!dir.exists(), !path.exists());
    if first_try {
        let (user, owner) = (UserKey::random(&mut OsRng), SigningKey::random(&mut OsRng));
        files::make_dir(dir)?;
        files::create(&path, &files::to_json(&Pending { version: Version::FIRST, user, owner }))?;
    }
    let pending: Pending = files::read_json(&path, "the keys of a join", files::SMALL)?;

    let call =
        Join { ticket: ticket.clone(), applicant: pending.apply(genesis, ticket, bucket_bits) };
    let admitted = network.call(genesis.ca(), Height(0), &call).await;
    match admitted.and_then(|admission| pending.accept(genesis, ticket, admission)) {
        Ok((identity, credential)) => {
            credential.map(|credential| Wallet::store(dir, &credential)).transpose()?;
            let home = Home::create(dir, genesis, &invitation.handovers, addresses, identity)?;
            fs::remove_file(&path).map_err(tracedoor_config::Error::io("remove", &path))?;
            Ok(home)
        }
        Err(fault) => {
            use Refusal::{AlreadyRegistered, InvitationSpent};
            let refusal = match &fault {
                Fault::Declined(
                    failure @ (Failure::Expired
                    | Failure::Forbidden
                    | Failure::Refused(InvitationSpent | AlreadyRegistered)),
                ) => Some(failure.clone()),
                _ => None,
            };
            // Keep the keys unless it is certain that nothing was registered for them.
            if first_try && refusal.is_some() {
                drop(fs::remove_file(&path));
                drop(new_dir.then(|| fs::remove_dir(dir)));
            }
            Err(refusal.map_or_else(|| unavailable(fault), Error::Invitation))
        }
    }
}

impl Pending {
    fn owner_id(&self) -> OwnerId {
        OwnerId(self.owner.verifying_key().0)
    }

    fn apply(&self, genesis: &Genesis, ticket: &Ticket, bits: BucketBits) -> Applicant {
        let (chain, invitation) = (genesis.chain(), ticket.id());
        match ticket.role {
            Participant::User => {
                Applicant::User(self.user.apply(chain, &invitation.0, &mut OsRng).into())
            }
            Participant::Owner => {
                let signature = self.owner.sign(&Applicant::owner_message(chain, invitation, bits));
                Applicant::Owner(self.owner_id(), bits, signature)
            }
        }
    }

    /// Checks that the ledger has these keys under the invited name, and no other.
    fn accept(
        &self,
        genesis: &Genesis,
        ticket: &Ticket,
        Admission { receipt, vocabulary, credential }: Admission,
    ) -> Result<(Identity, Option<Credential>), Fault> {
        const WRONG: &str = "it registered something else than was asked";
        ensure(receipt.verify(genesis).is_ok(), "it sent a false receipt")?;
        let name = ticket.name.clone();
        match (&receipt.entry, ticket.role, credential) {
            (Entry::Owner(new), Participant::Owner, _) => {
                ensure(new.body.owner == self.owner_id() && new.body.name == name, WRONG)?;
                let (key, seed) = (self.owner.clone(), OwnerSeed::random(&mut OsRng));
                Ok((Identity::Owner(OwnerKeys { name, key, seed, vocabulary }), None))
            }
            (Entry::User(new), Participant::User, Some(first)) => {
                let row =
                    Table::of_users(genesis.chain()).open(&new.body.registry, &self.user.point());
                ensure(row.is_ok_and(|opening| opening.text == name.as_str()), WRONG)?;
                // A key that only this user was given would mark its every showing.
                let key = match &first.epoch {
                    None => genesis.first_epoch_key(),
                    Some(receipt) => match (&receipt.entry, receipt.verify(genesis)) {
                        (Entry::Epoch(new), Ok(())) => &new.body.key,
                        _ => return Err(Fault::Dishonest("it sent a false receipt")),
                    },
                };
                let credential = self.user.accept(&first.issued, key);
                let credential =
                    credential.map_err(|_| Fault::Dishonest("it sent a bad credential"))?;
                let keys =
                    UserKeys { name, key: self.user.clone(), serial: first.serial, vocabulary };
                Ok((Identity::User(keys), Some(credential)))
            }
            _ => Err(Fault::Dishonest(WRONG)),
        }
    }
}
