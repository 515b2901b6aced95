//! In JSON, a serial is one more field. In binary, a record with one starts with a mark that is no
//! epoch, and then the serial, so a record without is what it has always been.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::Record;
use crate::reg::Epoch;

const MARK: Epoch = Epoch(u32::MAX);

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Self { epoch, blinded_keyword, d, credential, proof, serial } = self;
        let rest = (blinded_keyword, d, credential, proof);
        match serial {
            _ if to.is_human_readable() => Self::serialize(self, to),
            Some(serial) => (MARK, serial, epoch, rest).serialize(to),
            None => (epoch, rest).serialize(to),
        }
    }
}

impl<'de> Deserialize<'de> for Record {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if from.is_human_readable() {
            Self::deserialize(from)
        } else {
            from.deserialize_tuple(4, Binary)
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
        let (serial, epoch) = match parts.next_element()?.ok_or_else(short)? {
            MARK => (parts.next_element()?, parts.next_element()?.ok_or_else(short)?),
            epoch => (None, epoch),
        };
        let (blinded_keyword, d, credential, proof) = parts.next_element()?.ok_or_else(short)?;
        Ok(Record { epoch, blinded_keyword, d, credential, proof, serial })
    }
}
