//! The ceremony's files: each signed, bound to the plan and the round, and listing the hashes of
//! the round before, so that nobody can show different files to different members unnoticed.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tracedoor_crypto::{
    Bytes,
    format::{self, Version},
    hash::{Digest, Hasher, Label},
    signature::{Message, Signature, SigningKey, VerifyingKey},
};

use super::{CeremonyError, Hello, Plan};
use crate::{Error, MemberId, MemberName, files};

const EXPECTED: &str = "a ceremony file";

/// Why a call ends before the last round.
pub(super) enum Stop {
    Waiting { round: u8, missing: Vec<(MemberName, PathBuf)> },
    Failed(CeremonyError),
}

impl<E: Into<CeremonyError>> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Letter<B> {
    version: Version<format::Ceremony>,
    plan: Digest,
    round: u8,
    sender: MemberName,
    /// The hash of each member's file of the round before.
    seen: Vec<Digest>,
    pub(super) body: B,
    pub(super) signature: Signature,
}

impl<B: Serialize> Letter<B> {
    pub(super) fn message(&self) -> Message {
        let content = (self.round, &self.sender, &self.seen, &self.body);
        Message::new(Label::CeremonyMessage, self.plan, &content)
    }
}

fn file_name(plan: &Plan, round: u8, sender: MemberId) -> String {
    format!("{round}-{}.json", plan.members()[sender.position()].name)
}

pub(super) fn refusal(
    plan: &Plan,
    shared: &Path,
    round: u8,
    sender: MemberId,
    cause: impl ToString,
) -> CeremonyError {
    CeremonyError::Contribution {
        sender: plan.members()[sender.position()].name.clone(),
        file: shared.join(file_name(plan, round, sender)),
        cause: cause.to_string(),
    }
}

/// One member's walk through the rounds.
pub(super) struct Exchange<'a> {
    plan: &'a Plan,
    me: MemberId,
    shared: &'a Path,
    /// In the home: this member's own files. It never makes a second one for a round.
    kept: &'a Path,
    round: u8,
    keys: Vec<VerifyingKey>,
    seen: Vec<Digest>,
}

impl<'a> Exchange<'a> {
    pub(super) fn new(plan: &'a Plan, me: MemberId, shared: &'a Path, kept: &'a Path) -> Self {
        Self { plan, me, shared, kept, round: 0, keys: Vec::new(), seen: Vec::new() }
    }

    /// Covers the plan and every file so far, since each file covers those before it.
    pub(super) fn transcript(&self) -> Digest {
        Hasher::new(Label::CeremonyTranscript).put(self.plan.id()).encoded(&self.seen).finish()
    }

    pub(super) fn sent(&self) -> Vec<PathBuf> {
        (1..=self.round)
            .map(|round| self.shared.join(file_name(self.plan, round, self.me)))
            .collect()
    }

    /// For a home that is already founded: puts its last file out again.
    pub(super) fn resend(&mut self) -> Result<(), Error> {
        self.round = 4;
        let path = self.kept.join(file_name(self.plan, self.round, self.me));
        match files::read_json::<Letter<Signature>>(&path, EXPECTED, files::SMALL) {
            Ok(own) if own.plan == self.plan.id() => self.publish(&own),
            _ => Err(Error::HomeTaken(self.kept.parent().unwrap_or(self.kept).to_owned())),
        }
    }

    fn publish(&self, own: &Letter<impl Serialize>) -> Result<(), Error> {
        let path = self.shared.join(file_name(self.plan, self.round, self.me));
        if path.exists() { Ok(()) } else { files::publish(&path, &files::to_json(own)) }
    }

    /// The first round, in which each file is signed by the key that it introduces.
    pub(super) fn introductions(
        &mut self,
        key: &SigningKey,
        own: Hello,
    ) -> Result<Vec<Hello>, Stop> {
        let hellos = self.collect(key, || Ok(own), |_, hello| hello.key)?;
        let mut taken = BTreeSet::new();
        for (sender, hello) in MemberId::all().zip(&hellos) {
            if ![hello.key.0, hello.tls_key.0, hello.envelope_key.0]
                .iter()
                .all(|k| taken.insert(*k))
            {
                return Err(self
                    .refuse(sender, "it has a key that an earlier file has too")
                    .into());
            }
        }
        self.keys = hellos.iter().map(|hello| hello.key).collect();
        Ok(hellos)
    }

    /// A later round: sends this member's message, made once, and gives everyone's.
    pub(super) fn round<B: Serialize + DeserializeOwned>(
        &mut self,
        key: &SigningKey,
        make: impl FnOnce() -> Result<B, CeremonyError>,
    ) -> Result<Vec<B>, Stop> {
        let keys = self.keys.clone();
        self.collect(key, make, |sender, _| keys[sender.position()])
    }

    fn collect<B: Serialize + DeserializeOwned>(
        &mut self,
        key: &SigningKey,
        make: impl FnOnce() -> Result<B, CeremonyError>,
        signer: impl Fn(MemberId, &B) -> VerifyingKey,
    ) -> Result<Vec<B>, Stop> {
        self.round += 1;
        let own = self.own_letter(key, make)?;
        if let Some(changed) = self.first_difference(&own.seen) {
            let cause = "it has changed since this member answered it";
            return Err(refusal(self.plan, self.shared, self.round - 1, changed, cause).into());
        }
        self.publish(&own)?;

        let mut letters = Vec::new();
        let mut missing = Vec::new();
        for (sender, member) in MemberId::all().zip(self.plan.members()) {
            let path = self.shared.join(file_name(self.plan, self.round, sender));
            if !path.exists() {
                missing.push((member.name.clone(), path));
                continue;
            }
            let letter = self.read(&path, sender, &member.name, &signer)?;
            if sender == self.me && letter.message() != own.message() {
                return Err(self.refuse(sender, "it is not the one that this home wrote").into());
            }
            letters.push(letter);
        }
        if !missing.is_empty() {
            return Err(Stop::Waiting { round: self.round, missing });
        }
        self.seen = letters.iter().map(|letter| letter.message().digest()).collect();
        Ok(letters.into_iter().map(|letter| letter.body).collect())
    }

    fn own_letter<B: Serialize + DeserializeOwned>(
        &self,
        key: &SigningKey,
        make: impl FnOnce() -> Result<B, CeremonyError>,
    ) -> Result<Letter<B>, CeremonyError> {
        let path = self.kept.join(file_name(self.plan, self.round, self.me));
        if !path.exists() {
            let mut letter = Letter {
                version: Version::FIRST,
                plan: self.plan.id(),
                round: self.round,
                sender: self.plan.members()[self.me.position()].name.clone(),
                seen: self.seen.clone(),
                body: make()?,
                signature: Signature(Bytes::ZERO),
            };
            letter.signature = key.sign(&letter.message());
            files::create(&path, &files::to_json(&letter))?;
        }
        Ok(files::read_json(&path, EXPECTED, files::SMALL)?)
    }

    fn read<B: Serialize + DeserializeOwned>(
        &self,
        path: &Path,
        sender: MemberId,
        name: &MemberName,
        signer: impl Fn(MemberId, &B) -> VerifyingKey,
    ) -> Result<Letter<B>, CeremonyError> {
        let letter: Letter<B> = match files::read_json(path, EXPECTED, files::SMALL) {
            Err(Error::Invalid { cause, .. }) => {
                return Err(self.refuse(sender, format!("it is no file of this round ({cause})")));
            }
            other => other?,
        };
        let fault = if letter.plan != self.plan.id() {
            "it was made for another plan".to_owned()
        } else if (&letter.sender, letter.round) != (name, self.round) {
            format!("it is {}'s file for round {}", letter.sender, letter.round)
        } else if signer(sender, &letter.body).verify(&letter.message(), &letter.signature).is_err()
        {
            "its signature does not verify".to_owned()
        } else if letter.seen.len() != self.seen.len() {
            "it does not list the files of the round before".to_owned()
        } else if let Some(other) = self.first_difference(&letter.seen) {
            let file = file_name(self.plan, self.round - 1, other);
            format!("it answers another {file} than the one here")
        } else {
            return Ok(letter);
        };
        Err(self.refuse(sender, fault))
    }

    fn first_difference(&self, seen: &[Digest]) -> Option<MemberId> {
        MemberId::all().zip(self.seen.iter().zip(seen)).find(|(_, (a, b))| a != b).map(|(id, _)| id)
    }

    fn refuse(&self, sender: MemberId, cause: impl ToString) -> CeremonyError {
        refusal(self.plan, self.shared, self.round, sender, cause)
    }
}
