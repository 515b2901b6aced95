//! Everything that is stored or sent starts with a version. Each format has its own, so that
//! changing one leaves the others readable.

use std::{fmt, marker::PhantomData};

use serde::{Deserialize, Deserializer, Serialize, de::Visitor};

/// A kind of file or message.
pub trait Format {
    /// The newest version that this program reads. It reads every earlier one too.
    const NEWEST: u16;
}

macro_rules! formats {
    ($($(#[$doc:meta])* $name:ident = $newest:literal,)*) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum $name {}

        impl Format for $name {
            const NEWEST: u16 = $newest;
        }
    )*};
}

formats! {
    /// A request to a node, and its reply.
    Api = 1,
    /// A newcomer's application, and the card that it starts from.
    Application = 1,
    /// A node's backup. 2 adds the handovers, and 3 the checkpoint.
    Backup = 3,
    /// What the CA keeps beside the ledger.
    Ca = 1,
    /// A home's copy of the catalogue. 2 adds projects.
    Catalogue = 2,
    /// A ceremony's plan, its files, and a founder's secrets.
    Ceremony = 1,
    /// The latest block that a home has seen.
    Checkpoint = 1,
    /// A part of an owner's code list.
    CodeList = 1,
    /// The codes of an owner's documents, as its home keeps them.
    Codes = 1,
    /// What validators send each other, and their journals.
    Consensus = 1,
    /// A user's credential, and a page of them.
    Credential = 1,
    /// A home's proof of having joined.
    Enrolment = 1,
    /// An export of the ledger.
    Export = 1,
    /// The genesis.
    Genesis = 1,
    /// A block's header.
    Header = 1,
    /// An owner's hints for one segment.
    Hints = 1,
    /// An invitation. 2 adds the handovers.
    Invitation = 2,
    /// An owner's journal.
    Journal = 1,
    /// A home's keys, and those of a join that is under way. 2 adds applicants and terms, and 3
    /// marks an owner that limits what it releases.
    Keys = 3,
    /// The patients of an owner's documents.
    Patients = 1,
    /// What a home remembers of a project.
    Project = 1,
    /// A user's count of the slots that it has used.
    Quota = 1,
    /// A user's application to a project.
    ReaderApplication = 1,
    /// A part of an owner's release log. It starts at 2, so that a program which takes it for a
    /// journal sees a newer one.
    ReleaseLog = 2,
    /// A trace report. 2 adds the handovers, and 3 records under projects.
    Report = 3,
    /// A project's roll.
    Roll = 1,
    /// An owner's journal, as storage servers keep it.
    SealedJournal = 1,
    /// A node's settings.
    Settings = 1,
    /// A node's stored ledger.
    Store = 1,
    /// A home's handovers.
    Terms = 1,
    /// A saved trapdoor. 2 adds the keys of periods, 3 its record's block, and 4 its project.
    Trapdoor = 4,
}

/// A version of the format `F`. Only one that this program knows decodes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(transparent)]
pub struct Version<F>(u16, #[serde(skip)] PhantomData<F>);

impl<F: Format> Version<F> {
    /// What the first release wrote.
    pub const FIRST: Self = Self(1, PhantomData);
    /// For what an earlier version cannot hold.
    pub const NEWEST: Self = Self(F::NEWEST, PhantomData);

    /// The version after this one, unless this is the newest.
    #[must_use]
    pub fn next(self) -> Self {
        Self((self.0 + 1).min(F::NEWEST), PhantomData)
    }

    /// A version between the first and the newest.
    pub fn numbered<const N: u16>() -> Self {
        const { assert!(1 < N && N < F::NEWEST) };
        Self(N, PhantomData)
    }

    /// The first version unless the content is `newer`, so that older programs read all they can.
    pub fn oldest_for(newer: bool) -> Self {
        if newer { Self::NEWEST } else { Self::FIRST }
    }
}

impl<F: Format> Default for Version<F> {
    fn default() -> Self {
        Self::FIRST
    }
}

/// The name by which the binary decoder knows that a version was refused, and no other field.
pub(crate) const VERSION_NAME: &str = "tracedoor::Version";

impl<'de, F: Format> Deserialize<'de> for Version<F> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_newtype_struct(VERSION_NAME, VersionVisitor(PhantomData))
    }
}

struct VersionVisitor<F>(PhantomData<F>);

impl<'de, F: Format> Visitor<'de> for VersionVisitor<F> {
    type Value = Version<F>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a format version")
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, from: D) -> Result<Version<F>, D::Error> {
        let found = u16::deserialize(from)?;
        let known = F::NEWEST;
        if (1..=known).contains(&found) {
            return Ok(Version(found, PhantomData));
        }
        Err(serde::de::Error::custom(format_args!(
            "it has format version {found}, and this program knows version {known}: upgrade tracedoor"
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::encoding::decode;

    #[derive(Debug)]
    enum Raised {}

    impl Format for Raised {
        const NEWEST: u16 = 2;
    }

    #[test]
    fn a_newer_version_is_refused_by_name() {
        let error = decode::<(Version<Genesis>, u8)>(&[2, 0]).unwrap_err();
        assert!(error.to_string().contains("format version 2"), "{error}");
    }

    #[test]
    fn a_raised_format_still_reads_its_earlier_versions() {
        let reads = |version| decode::<Version<Raised>>(&[version]).is_ok();
        assert_eq!([0, 1, 2, 3].map(reads), [false, true, true, false]);
    }
}
