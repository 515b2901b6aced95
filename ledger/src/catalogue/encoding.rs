//! A catalogue as a home keeps it. One without projects has version 1, and the bytes that it always had.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use tracedoor_crypto::format::{self, Version};

use super::{Catalogue, ListedSegment};

impl Serialize for Catalogue {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let version = Version::<format::Catalogue>::oldest_for(!self.projects.is_empty());
        let common = (self.mark, &self.owners, &self.segments);
        if self.projects.is_empty() {
            (version, common).serialize(to)
        } else {
            (version, common, &self.projects).serialize(to)
        }
    }
}

impl<'de> Deserialize<'de> for Catalogue {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_tuple(3, Parts)
    }
}

struct Parts;

impl<'de> de::Visitor<'de> for Parts {
    type Value = Catalogue;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a catalogue")
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut parts: A) -> Result<Catalogue, A::Error> {
        let short = || de::Error::custom("a catalogue is cut short");
        let version: Version<format::Catalogue> = parts.next_element()?.ok_or_else(short)?;
        let (mark, owners, segments): (_, _, Vec<ListedSegment>) =
            parts.next_element()?.ok_or_else(short)?;
        let mut catalogue = Catalogue { mark, owners, ..Catalogue::default() };
        if version != Version::FIRST {
            catalogue.projects = parts.next_element()?.ok_or_else(short)?;
        }
        catalogue.positions.reserve(segments.len());
        segments.into_iter().for_each(|listed| _ = catalogue.push(listed));
        Ok(catalogue)
    }
}
