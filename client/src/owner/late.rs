//! Keeps a failed upload's segment from being committed after an opt-out or a narrower limit.
//!
//! A member may still hold such a segment, and the ledger takes it for as long as its sequence number is
//! free. So the home notes each number before it is sent, and a segment with no document takes a number
//! that may be in use. The pool needs none, since the release log's next part takes its number.

use std::path::PathBuf;

use rand::rngs::OsRng;
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use tracedoor_crypto::{
    Bytes, Keyword,
    format::{self, Version},
    segment::Salt,
};
use tracedoor_ledger::{
    Refusal,
    entry::{Body as _, Custody, Manifest},
};
use tracedoor_storage::owner::Journal;

use super::{
    Owner, holdings::OwnCatalogue, journal_files::write_journal, parts::WithdrawnParts,
    patients::Patients, send::OutgoingSegment,
};
use crate::{Error, checked};

#[derive(Serialize, Deserialize)]
struct Sent {
    version: Version<format::Journal>,
    /// How many of a collection's sequence numbers are used, with the last that this home has sent.
    segments: u64,
}

impl Owner {
    fn sent_name(&self) -> String {
        format!("{}.sent", self.keys.id())
    }

    fn sent_path(&self) -> PathBuf {
        self.dir.join(self.sent_name())
    }

    pub(super) fn note_sent(&self, segments: u64) -> Result<(), Error> {
        if self.project().is_none() {
            return Ok(());
        }
        let sent = Sent { version: Version::FIRST, segments };
        Ok(checked::write(&self.sent_path(), self.sent_name().as_bytes(), &sent)?)
    }

    /// A home that has lost its note, or has not sent the latest segment, cannot rule that out.
    fn may_have_a_late_segment(&self, catalogue: &OwnCatalogue) -> Result<bool, Error> {
        if self.project().is_none() || catalogue.closure.is_some() {
            return Ok(false);
        }
        let expected = "a count of a collection's segments";
        let sent = checked::read::<Sent>(&self.sent_path(), self.sent_name().as_bytes(), expected)?;
        Ok(sent.is_none_or(|sent| sent.segments != catalogue.sequence))
    }

    /// [`Self::shut_out_late_segment`], in every collection. It blocks.
    pub(super) fn shut_out_late_segments(&self) -> Result<(), Error> {
        let parts = Handle::current().block_on(self.everywhere().parts(WithdrawnParts::LeftOut))?;
        parts.iter().try_for_each(|(part, catalogue)| part.shut_out_late_segment(catalogue))
    }

    /// Makes sure that no earlier upload adds to `catalogue`. It is refused as overtaken if one just
    /// has. The caller holds the home's lock. It blocks.
    pub(super) fn shut_out_late_segment(&self, catalogue: &OwnCatalogue) -> Result<(), Error> {
        if !self.may_have_a_late_segment(catalogue)? {
            return Ok(());
        }
        match self.commit_filler(catalogue) {
            // The ledger would refuse the late one likewise.
            Err(
                Error::Revoked
                | Error::Refused {
                    refusal: Refusal::ProjectEnded | Refusal::CollectionEnded, ..
                },
            ) => Ok(()),
            outcome => outcome,
        }
    }

    fn commit_filler(&self, catalogue: &OwnCatalogue) -> Result<(), Error> {
        let runtime = Handle::current();
        let floor = catalogue.height;
        let salt = Salt::new(runtime.block_on(self.period())?, &mut OsRng);
        let (manifest, custody) = self.send_filler(catalogue, salt)?;
        let journal = self.journal_of_filler(&manifest.salt);
        let nobody = Patients::new(&[]);
        write_journal(&self.dir, manifest.segment(), &journal)?;
        nobody.write(&self.dir, manifest.segment())?;
        let keepers = Vec::from_iter(custody.iter().map(|custody| custody.member));
        runtime.block_on(self.send_journal(floor, &manifest, &keepers, &journal, Some(&nobody)));
        self.note_sent(catalogue.sequence + 1)?;
        let manifest = manifest.sign(self.network.genesis().chain(), &self.keys.key);
        runtime.block_on(self.commit_segment(floor, manifest, custody)).map(drop)
    }

    /// The ledger takes no empty segment, so a filler has one head, for a keyword that nobody knows.
    fn filler_keyword(&self, salt: &Salt) -> Keyword {
        let key = self.enrolled.seed.release_key(self.network.genesis().chain(), None);
        let digits = Bytes(key.hash(&salt.random.0)).to_string();
        Keyword::new(&digits).expect("64 hexadecimal digits are a keyword")
    }

    pub(super) fn journal_of_filler(&self, salt: &Salt) -> Journal {
        let keywords = vec![self.filler_keyword(salt)];
        Journal { version: Version::FIRST, keywords, heads: vec![0], documents: Vec::new() }
    }

    /// Gives the servers a segment with no document, as this part's next. It blocks.
    pub(super) fn send_filler(
        &self,
        catalogue: &OwnCatalogue,
        salt: Salt,
    ) -> Result<(Manifest, Vec<Custody>), Error> {
        let masks = self.masks(salt.period);
        let ((head, _), _) = self.head(&self.filler_keyword(&salt), catalogue.bucket_bits, &masks);
        let outgoing = OutgoingSegment {
            owner: &self.keys,
            sequence: catalogue.sequence,
            salt,
            heads: vec![head],
            keys: Vec::new(),
            items: &[],
            copies: 1,
        };
        outgoing.send(&self.network, catalogue.height, &|_| Ok(()))
    }
}
