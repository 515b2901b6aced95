//! In JSON, a serial and a project are each one more field. In binary, each goes in front of the
//! record, behind a mark that is no epoch, so a record without them is what it has always been.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser::SerializeTuple};

use super::Record;
use crate::reg::Epoch;

const SERIAL_MARK: Epoch = Epoch(u32::MAX);
const PROJECT_MARK: Epoch = Epoch(u32::MAX - 1);

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if to.is_human_readable() {
            return Self::serialize(self, to);
        }
        let Self { epoch, blinded_keyword, d, credential, proof, serial, project } = self;
        let marked = usize::from(project.is_some()) + usize::from(serial.is_some());
        let mut parts = to.serialize_tuple(marked + 1)?;
        if let Some(project) = project {
            parts.serialize_element(&(PROJECT_MARK, project))?;
        }
        if let Some(serial) = serial {
            parts.serialize_element(&(SERIAL_MARK, serial))?;
        }
        parts.serialize_element(&(epoch, blinded_keyword, d, credential, proof))?;
        parts.end()
    }
}

impl<'de> Deserialize<'de> for Record {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if from.is_human_readable() {
            Self::deserialize(from)
        } else {
            from.deserialize_tuple(6, Binary)
        }
    }
}

struct Binary;

impl<'de> de::Visitor<'de> for Binary {
    type Value = Record;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a record")
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut parts: A) -> Result<Record, A::Error> {
        let short = || de::Error::custom("a record is cut short");
        let first = parts.next_element()?.ok_or_else(short)?;
        let (project, next) = match first {
            PROJECT_MARK => (parts.next_element()?, parts.next_element()?.ok_or_else(short)?),
            next => (None, next),
        };
        let (serial, epoch) = match next {
            SERIAL_MARK => (parts.next_element()?, parts.next_element()?.ok_or_else(short)?),
            epoch => (None, epoch),
        };
        let (blinded_keyword, d, credential, proof) = parts.next_element()?.ok_or_else(short)?;
        Ok(Record { epoch, blinded_keyword, d, credential, proof, serial, project })
    }
}
