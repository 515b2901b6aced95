//! Record-Validation: anyone can check that a record comes from a registered user, and will trace
//! to that user and to the keyword that it asks for.

use crate::{
    Error,
    record::{Elements, Record, RecordId},
    reg::{Epoch, EpochKey},
    setup::System,
};

/// A record that passed. Only [`Record::validate`] makes one, and issuing and tracing take nothing
/// else.
#[derive(Debug, Clone)]
pub struct ValidRecord {
    id: RecordId,
    epoch: Epoch,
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
}

impl Record {
    /// Checks every point, the credential and `Π2`, under the key of the record's epoch.
    pub fn validate(&self, system: &System, key: &EpochKey) -> Result<ValidRecord, Error> {
        if self.epoch != key.epoch() {
            return Err(Error::Credential);
        }
        let elements = self.unpack()?;
        elements.credential.check(key)?;
        elements.statement(system, key).verify(&self.proof)?;
        Ok(ValidRecord { id: self.id(), epoch: self.epoch, elements })
    }
}
