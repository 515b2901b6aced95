//! The group `ledger`: the binary encoding itself, entries, and the state that they leave. The property
//! tests and `fuzz/` share this file.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tracedoor_config::Timestamp;
use tracedoor_crypto::encoding::{decode, encode};
use tracedoor_ledger::{
    Catalogue, CollectionState, Enactment, Entry, EpochReaders, Height, ProjectState,
    amendment::Docket,
};

#[derive(Clone, Copy)]
pub(crate) enum Stored {
    Value,
    Entry,
    Catalogue,
    Docket,
    Enactment,
    Project,
    Readers,
    Collection,
}

const STORED: [Stored; 8] = {
    use Stored::*;
    [Value, Entry, Catalogue, Docket, Enactment, Project, Readers, Collection]
};

/// Every kind of value that the encoding has.
#[derive(Serialize, Deserialize)]
pub(crate) enum Value {
    Unit,
    Unsigned(u8, u16, u32, u64),
    Signed(i8, i16, i32, i64),
    Wide(Box<(u128, i128, f64)>),
    Named { text: String, flag: Option<bool> },
    Map(BTreeMap<u16, Vec<u8>>),
}

/// Our reader takes just the inputs that `bincode` reads and writes back, and gives the same value.
fn agrees_with_bincode(bytes: &[u8]) -> bool {
    let config = bincode::config::standard().with_limit::<{ 1 << 20 }>();
    let theirs = bincode::serde::decode_from_slice::<Vec<Value>, _>(bytes, config);
    let is_canonical = theirs.is_ok_and(|(values, _)| encode(&values) == bytes);
    let ours = decode::<Vec<Value>>(bytes).ok().map(|values| encode(&values));
    assert_eq!(ours.as_deref(), is_canonical.then_some(bytes));
    is_canonical
}

fn look_through(catalogue: Catalogue) {
    for owner in catalogue.segments().iter().map(|segment| segment.manifest.owner) {
        _ = (catalogue.depth(owner), catalogue.parent(owner), catalogue.project_of(owner));
    }
    for project in catalogue.projects().map(|project| Some(project.id)).chain([None]) {
        catalogue.searched(project, Timestamp::default());
        catalogue.periods_in(project).for_each(drop);
    }
}

pub(crate) fn reads(which: u8, bytes: &[u8]) -> bool {
    let add = |entry| {
        let mut catalogue = Catalogue::default();
        catalogue.add(entry, Height(1));
        catalogue
    };
    match STORED[usize::from(which) % STORED.len()] {
        Stored::Value => agrees_with_bincode(bytes),
        Stored::Entry => decode::<Entry>(bytes).map(add).map(look_through).is_ok(),
        Stored::Catalogue => decode::<Catalogue>(bytes).map(look_through).is_ok(),
        Stored::Docket => decode::<Docket>(bytes).is_ok(),
        Stored::Enactment => decode::<Enactment>(bytes).is_ok(),
        Stored::Project => decode::<ProjectState>(bytes).is_ok(),
        Stored::Readers => decode::<EpochReaders>(bytes).is_ok(),
        Stored::Collection => decode::<CollectionState>(bytes).is_ok(),
    }
}
