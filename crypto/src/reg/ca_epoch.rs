//! The CA's secrets for one epoch.
//!
//! A key must never serve two epochs, since every credential of the one would be good in the other.
//! An epoch's number does not ensure that: a restored ledger counts the lost numbers again. So a key
//! also derives from a salt. The genesis's key has none, and nor do those of the first two releases.

use std::fmt;

use super::{CaKey, Epoch, EpochKey, IssuedCredential};
use crate::{
    Error,
    hash::{Digest, Hasher, Label},
    issuer::Issuer,
    registry::Point,
};

/// Issues one epoch's credentials. It makes the same one whenever it is asked for the same user.
pub struct CaEpoch {
    key: EpochKey,
    issuer: Issuer,
    randomness: Hasher,
}

impl CaEpoch {
    /// The public key.
    pub fn key(&self) -> &EpochKey {
        &self.key
    }

    /// A credential, which has a proof if the key has one.
    pub fn issue(&self, user: &Point) -> Result<IssuedCredential, Error> {
        let r = self.randomness.clone().put(user.0).scalar();
        if self.key.is_proved() {
            self.issuer.sign_proved(&r, user)
        } else {
            self.issuer.sign(&r, user)
        }
    }
}

impl fmt::Debug for CaEpoch {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("CaEpoch").field("key", &self.key).finish_non_exhaustive()
    }
}

impl CaKey {
    /// The secrets for an epoch. The first two releases cannot read a key that is `proved`.
    pub fn epoch(&self, epoch: Epoch, salt: Option<&Digest>, proved: bool) -> CaEpoch {
        let issuer = self.issuer(epoch, salt);
        let mut key = issuer.key(epoch);
        if proved {
            let statement = key.statement(Hasher::new(Label::CaKeyProof));
            key.y.proof = Some(statement.prove_repeatably([&issuer.x, &issuer.y]));
        }
        CaEpoch { key, issuer, randomness: self.for_epoch(Label::CaCredential, epoch, salt) }
    }

    /// The secrets behind `key`, if this CA made it with this salt or with none.
    pub fn recall(&self, key: &EpochKey, salt: &Digest) -> Option<CaEpoch> {
        let with = |salt| self.epoch(key.epoch, salt, key.is_proved());
        [Some(salt), None].into_iter().map(with).find(|own| own.key == *key)
    }

    /// The public key for an epoch with no salt and no proof, such as the genesis's.
    pub fn epoch_key(&self, epoch: Epoch) -> EpochKey {
        self.issuer(epoch, None).key(epoch)
    }

    /// A credential under that key.
    pub fn issue(&self, epoch: Epoch, user: &Point) -> Result<IssuedCredential, Error> {
        let r = self.for_epoch(Label::CaCredential, epoch, None).put(user.0).scalar();
        self.issuer(epoch, None).sign(&r, user)
    }

    pub(crate) fn issuer(&self, epoch: Epoch, salt: Option<&Digest>) -> Issuer {
        Issuer::derive(&self.for_epoch(Label::CaEpoch, epoch, salt))
    }

    fn for_epoch(&self, label: Label, epoch: Epoch, salt: Option<&Digest>) -> Hasher {
        salt.into_iter().fold(self.derive(label).number(epoch.0), Hasher::put)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Bytes, reg::UserKey, testing::rng};

    #[test]
    fn a_credential_is_good_under_its_own_salt_alone() {
        let rng = &mut rng(4);
        let ca = CaKey::random(rng);
        let user = UserKey::random(rng);
        let salts = [None, Some(Bytes::random(rng)), Some(Bytes::random(rng))];
        let epochs = salts.map(|salt| ca.epoch(Epoch(1), salt.as_ref(), false));
        let issued = epochs.each_ref().map(|epoch| epoch.issue(&user.point()).unwrap());
        for (i, epoch) in epochs.iter().enumerate() {
            for (j, credential) in issued.iter().enumerate() {
                assert_eq!(user.accept(credential, epoch.key()).is_ok(), i == j);
                assert_eq!(credential.a == issued[i].a, i == j);
            }
        }
        assert_eq!(Ok(&issued[0]), ca.issue(Epoch(1), &user.point()).as_ref());
    }

    #[test]
    fn a_ca_recalls_its_own_keys_by_their_salt() {
        let rng = &mut rng(5);
        let [ca, other] = [(); 2].map(|()| CaKey::random(rng));
        let salt = Bytes::random(rng);
        for proved in [false, true] {
            let [plain, salted] = [None, Some(&salt)].map(|it| ca.epoch(Epoch(1), it, proved).key);
            assert!(ca.recall(&plain, &salt).is_some() && ca.recall(&salted, &salt).is_some());
            assert!(ca.recall(&salted, &Bytes::ZERO).is_none());
            assert!(other.recall(&salted, &salt).is_none());
        }
    }
}
