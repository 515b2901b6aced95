//! Turns an invitation into a home.
//!
//! The new keys are written to disk before the CA hears of them, so an interrupted join can be finished
//! with the same invitation. Those keys are discarded only when it is certain that the CA registered
//! nothing for them. The home is created only after a receipt has shown that the ledger has these keys
//! under the invited name.

use std::{fs, path::Path};

use rand::rngs::OsRng;
use serde::{Deserialize, Serialize};
use tracedoor_api::{Admission, Applicant, Join};
use tracedoor_config::{
    Genesis, Home, Identity, Invitation, OwnerKeys, Participant, Term, Ticket, UserKeys, files,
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
    error::ensure,
    network::{Checkpoint, CredentialStore},
    profile::EnrolmentFile,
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

/// What a checked admission leaves in the home.
struct Admitted {
    identity: Identity,
    credential: Option<Credential>,
    enrolment: EnrolmentFile,
    /// An owner's, as the ledger has them.
    bucket_bits: Option<BucketBits>,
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
    let Invitation { ticket, genesis, .. } = invitation;
    let network = Network::stranger(invitation, options)?;
    // The members may have changed since the invitation was made, and the CA with them.
    network.follow().await;
    let ca = network.roster().ca();
    if !ticket.is_genuine(&network.roster()) && network.terms().term() > Term::FIRST {
        return Err(Error::Invitation(Failure::Expired));
    }

    let unavailable = |fault| network.failed_at_ca("join through the CA", fault);
    network.greet(ca).await.map_err(unavailable)?;

    let path = dir.join(format!("joining-{:.16}.json", ticket.id()));
    let new_dir = !dir.exists();
    let first_try = !path.exists();
    if first_try {
        let user = UserKey::random(&mut OsRng);
        let owner = SigningKey::random(&mut OsRng);
        files::make_dir(dir)?;
        files::create(&path, &files::to_json(&Pending { version: Version::FIRST, user, owner }))?;
    }
    let pending: Pending = files::read_json(&path, "the keys of a join", files::SMALL)?;

    let call =
        Join { ticket: ticket.clone(), applicant: pending.apply(genesis, ticket, bucket_bits) };
    let admitted = network.call(ca, Height(0), &call).await;
    let accepted = async {
        let admission = admitted?;
        network.check_receipt(ca, &admission.receipt).await?;
        if let Some(began) = admission.credential.as_ref().and_then(|first| first.epoch.as_ref()) {
            network.check_receipt(ca, began).await?;
        }
        let pinned = network.check_vocabulary(&admission.vocabulary.hash());
        ensure(pinned.is_ok(), "it sent another vocabulary key than the roster's")?;
        let block = admission.receipt.header.clone();
        pending.accept(genesis, ticket, admission).map(|admitted| (admitted, block))
    };
    match accepted.await {
        Ok((Admitted { bucket_bits: Some(registered), .. }, _)) if registered != bucket_bits => {
            Err(other_bits(registered, bucket_bits, first_try))
        }
        Ok((Admitted { identity, credential, enrolment, .. }, block)) => {
            enrolment.write(dir)?;
            Checkpoint::new(block).write(dir)?;
            credential.map(|credential| CredentialStore::store(dir, &credential)).transpose()?;
            let home =
                Home::create(dir, genesis, &network.handovers(), &network.addresses(), identity)?;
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

/// More bits than an owner chose give more of its keywords away, for good.
fn other_bits(registered: BucketBits, asked: BucketBits, first_try: bool) -> Error {
    let [registered, asked] = [registered, asked].map(|bits| bits.buckets().ilog2());
    let blame = match first_try {
        true => "That is the CA's misconduct",
        false => "Unless an earlier try asked for that, it is the CA's misconduct",
    };
    Error::invalid(format!(
        "the CA registered {registered} bucket bits, not {asked}. {blame}: tell the other members. To accept them, join again with --bucket-bits {registered}"
    ))
}

impl Pending {
    fn owner_id(&self) -> OwnerId {
        OwnerId(self.owner.verifying_key().0)
    }

    fn apply(&self, genesis: &Genesis, ticket: &Ticket, bits: BucketBits) -> Applicant {
        let chain = genesis.chain();
        let invitation = ticket.id();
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

    /// Checks that the ledger has these keys under the invited name, and no other. The receipts
    /// have been checked.
    fn accept(
        &self,
        genesis: &Genesis,
        ticket: &Ticket,
        Admission { receipt, vocabulary, credential }: Admission,
    ) -> Result<Admitted, Fault> {
        const WRONG: &str = "it registered something else than was asked";
        let name = ticket.name.clone();
        let enrolment = EnrolmentFile::new(receipt.clone(), Some(&vocabulary));
        match (&receipt.entry, ticket.role, credential) {
            (Entry::Owner(new), Participant::Owner, _) => {
                ensure(new.body.owner == self.owner_id() && new.body.name == name, WRONG)?;
                ensure(new.body.invitation == ticket.id(), WRONG)?;
                let key = self.owner.clone();
                let seed = OwnerSeed::random(&mut OsRng);
                let identity = Identity::Owner(OwnerKeys { name, key, seed, vocabulary });
                let bucket_bits = Some(new.body.bucket_bits);
                Ok(Admitted { identity, credential: None, enrolment, bucket_bits })
            }
            (Entry::User(new), Participant::User, Some(first)) => {
                let table = Table::of_users(genesis.chain());
                let point = self.user.point();
                let row = table.open(&new.body.registry, &point);
                ensure(row.is_ok_and(|opening| opening.text == name.as_str()), WRONG)?;
                // A trace finds a row by its tag. Left free, the true tag could take another name.
                ensure(new.body.registry.tag == table.tag(&point), WRONG)?;
                // Left unspent, the invitation could admit a second key.
                ensure(new.body.invitation == ticket.id(), WRONG)?;
                // A key that only this user was given would mark its every showing.
                let key = match &first.epoch {
                    None => genesis.first_epoch_key(),
                    Some(receipt) => match &receipt.entry {
                        Entry::Epoch(new) => &new.body.key,
                        _ => return Err(Fault::Dishonest("it sent a false receipt")),
                    },
                };
                let credential = self.user.accept(&first.issued, key);
                let credential =
                    credential.map_err(|_| Fault::Dishonest("it sent a bad credential"))?;
                let keys =
                    UserKeys { name, key: self.user.clone(), serial: first.serial, vocabulary };
                let identity = Identity::User(keys);
                let credential = Some(credential);
                Ok(Admitted { identity, credential, enrolment, bucket_bits: None })
            }
            _ => Err(Fault::Dishonest(WRONG)),
        }
    }
}
