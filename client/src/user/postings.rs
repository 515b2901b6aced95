//! One keyword's postings, from one storage server.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use rayon::prelude::*;
use tracedoor_config::MemberId;
use tracedoor_crypto::{
    VocabularyKey, merkle,
    peks::{Head, HeadKeys, OwnerId},
    segment::{DocumentKey, Slot},
};
use tracedoor_ledger::Catalogue;

use super::Grant;
use crate::{
    Fault, Network,
    api::{Found, Hits, Search, stream::blocking},
    error::ensure,
};

const INVENTED: &str = "it altered or invented a result";

/// A segment's position in the catalogue, and a slot in it.
pub(super) type Place = (u32, Slot);

/// What one server's answer comes to.
#[derive(Default)]
pub(super) struct Reading {
    pub(super) documents: BTreeMap<Place, DocumentKey>,
    /// The owners for which the server says that its answer is not whole.
    pub(super) lacking: BTreeSet<OwnerId>,
    /// The owners for which it showed the keyword's head.
    pub(super) heads: BTreeSet<OwnerId>,
    /// A posting did not open. Without its path, nobody can say whether the server or the owner
    /// is to blame.
    pub(super) suspect: bool,
}

/// One keyword, and what to look it up in.
#[derive(Clone)]
pub(super) struct Lookup {
    pub(super) grant: Grant,
    pub(super) catalogue: Arc<Catalogue>,
    pub(super) paths: bool,
}

impl Lookup {
    pub(super) async fn ask(
        &self,
        network: &Network,
        vocabulary: &VocabularyKey,
        server: MemberId,
    ) -> Result<Reading, Fault> {
        let Self { grant, catalogue, paths } = self;
        let bucket = |owner: &tracedoor_ledger::entry::NewOwner| {
            (owner.owner, vocabulary.bucket(owner.owner, owner.bucket_bits, &grant.omega))
        };
        let mut call = Search {
            trapdoor: grant.keys.trapdoor.clone(),
            buckets: catalogue.owners().values().map(bucket).collect(),
            segments: 0..catalogue.segments().len() as u32,
            paths: *paths,
        };
        let mut reading = Reading::default();
        loop {
            // The catalogue's height, never the record's, which would say which record this is.
            let found = network.call(server, catalogue.mark().height, &call).await?;
            let (next, lookup, range) = (found.next, self.clone(), call.segments.clone());
            let in_range =
                |segment: u32| (range.start..next.unwrap_or(range.end)).contains(&segment);
            ensure(next.is_none_or(|next| range.start < next && next <= range.end), INVENTED)?;
            ensure(found.hits.iter().all(|hits| in_range(hits.segment)), INVENTED)?;
            reading = blocking(move || lookup.read(found, reading)).await?;
            match next {
                Some(next) => call.segments.start = next,
                None => return Ok(reading),
            }
        }
    }

    fn read(&self, found: Found, mut reading: Reading) -> Result<Reading, Fault> {
        let owners = self.catalogue.owners();
        ensure(found.heads.len() <= owners.len(), INVENTED)?;
        let open = |(owner, head): (OwnerId, Head)| {
            let keys = head.check().ok().and_then(|head| self.grant.keys.open(&head));
            keys.map(|keys| (owner, keys)).ok_or(Fault::Dishonest(INVENTED))
        };
        let keys: HashMap<_, _> =
            found.heads.into_par_iter().map(open).collect::<Result<_, _>>()?;
        for hits in &found.hits {
            let segment = &self.catalogue.segments()[hits.segment as usize];
            let keys = keys.get(&segment.manifest.owner).ok_or(Fault::Dishonest(INVENTED))?;
            for opened in self.open(keys, hits)? {
                match opened {
                    Some((slot, _)) if segment.void || segment.erased.contains(&slot) => {}
                    Some((slot, key)) => drop(reading.documents.insert((hits.segment, slot), key)),
                    None => reading.suspect |= !self.paths,
                }
            }
        }
        reading.heads.extend(keys.keys());
        reading.lacking.extend(found.lacking.iter().filter(|owner| owners.contains_key(owner)));
        Ok(reading)
    }

    fn open(
        &self,
        keys: &HeadKeys,
        hits: &Hits,
    ) -> Result<Vec<Option<(Slot, DocumentKey)>>, Fault> {
        let manifest = &self.catalogue.segments()[hits.segment as usize].manifest;
        let opened = hits.postings.par_iter().enumerate().map(|(i, (posting, path))| {
            let proves = |path: &merkle::Path| {
                path.proves(merkle::leaf(posting.0.as_ref()), &manifest.postings.root)
            };
            ensure(!self.paths || path.as_ref().is_some_and(proves), INVENTED)?;
            ensure(posting.label() == keys.search.label(&manifest.salt, i as u32), INVENTED)?;
            let opened = keys.open_posting(manifest.owner, &manifest.salt, i as u32, posting).ok();
            Ok(opened.filter(|(slot, _)| slot.0 < manifest.documents.count))
        });
        opened.collect()
    }
}
