//! Record-Validation: anyone can check that a record comes from a registered user, and will trace
//! to that user and to the keyword that it asks for.

use crate::{
    Error,
    period::KeyDomain,
    project::{ProjectId, ProjectKey},
    record::{Elements, Record, RecordId},
    reg::{Epoch, EpochKey},
    setup::{ChainId, System},
    sigma::Proof,
};

/// A record that passed. Only [`Record::validate`] makes one, and issuing and tracing take nothing
/// else.
#[derive(Debug, Clone)]
pub struct ValidRecord {
    id: RecordId,
    epoch: Epoch,
    project_key: Option<ProjectKey>,
    pub(crate) chain: ChainId,
    pub(crate) elements: Elements,
}

impl ValidRecord {
    /// The record's id.
    pub fn id(&self) -> RecordId {
        self.id
    }

    /// The record's epoch.
    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// The project that it is under, whose keys it gets. A record without one gets the pool's.
    pub fn project(&self) -> Option<ProjectId> {
        self.elements.project.as_ref().map(|second| second.project)
    }

    /// The key under which its maker has a credential. Only the ledger says whether that is the
    /// project's key.
    pub fn project_key(&self) -> Option<&ProjectKey> {
        self.project_key.as_ref()
    }

    /// What its keys are for, leaving periods aside.
    pub(crate) fn domain(&self) -> KeyDomain {
        KeyDomain { project: self.project(), period: None }
    }
}

impl Record {
    /// Checks every point, the credential and `Π2`, under the key of the record's epoch.
    ///
    /// Under a project, the caller must also compare [`ValidRecord::project_key`] with the ledger's.
    pub fn validate(&self, system: &System, key: &EpochKey) -> Result<ValidRecord, Error> {
        if self.epoch != key.epoch() {
            return Err(Error::Credential);
        }
        let elements = self.unpack()?;
        match elements.project.as_ref().zip(self.project.as_ref()) {
            None => {
                elements.credential.check(key)?;
                elements.statement(system, key).verify(&self.proof)?;
            }
            Some((second, part)) => {
                second.check_with(&elements.credential, key)?;
                let responses =
                    std::array::from_fn(|i| *self.proof.responses.get(i).unwrap_or(&part.response));
                let proof = Proof::<7> { challenge: self.proof.challenge, responses };
                elements.statement(system, key).verify(&proof)?;
            }
        }
        let project_key = self.project_key().copied();
        Ok(ValidRecord {
            id: self.id(),
            epoch: self.epoch,
            project_key,
            chain: system.chain,
            elements,
        })
    }
}
