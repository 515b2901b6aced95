//! Looks up the names and keywords that the CA gave to the points of a trace.
//!
//! A row counts only with the receipt of the entry that holds it. A user's name counts only if that
//! entry precedes the record. A lookup shows where a trace leads, so the other tracers are asked only
//! if this tracer's own node fails.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use tracedoor_api::{BATCH, Lookup};
use tracedoor_config::{MemberId, Role};
use tracedoor_crypto::registry::{RegistryEntry, Subject, Table, Tag};
use tracedoor_ledger::{
    EntryId, Height, Receipt,
    report::{Half, Opened},
};

use super::Tracer;
use crate::{Error, Fault};

/// Rows that were found, and the receipts that prove them.
#[derive(Default)]
struct Rows {
    by_tag: HashMap<Tag, (EntryId, RegistryEntry)>,
    receipts: BTreeMap<EntryId, Receipt>,
}

impl Tracer {
    /// Fills in each point's text, and gives the entries that attest them.
    pub(super) async fn look_up(&self, records: &mut [Opened]) -> Result<Vec<Receipt>, Error> {
        let Some(tracer) = &self.keys.roles.tracer else {
            return Err(Error::invalid("this home's keys lack the tracer's share: restore it"));
        };
        let users = Table::of_users(self.network.genesis().chain());
        let keywords = Table::of_keywords(tracer.registry_key());
        let table = |half: &Half| match half.subject {
            Subject::Identity => &users,
            Subject::Keyword => &keywords,
        };
        let halves = records.iter().flat_map(|record| &record.halves);
        let rows = self.rows(halves.map(|half| table(half).tag(&half.point)).collect()).await?;
        for Opened { receipt: record, halves } in records {
            for half in halves {
                let table = table(half);
                let point = &half.point;
                // A name that the CA gave a key after its record is not evidence against anyone.
                let in_time = |(id, _): &&(EntryId, RegistryEntry)| {
                    half.subject == Subject::Keyword || rows.receipts[id].precedes(record)
                };
                let row = rows.by_tag.get(&table.tag(point)).filter(in_time);
                half.listing = row.and_then(|(id, row)| Some((*id, table.open(row, point).ok()?)));
            }
        }
        Ok(rows.receipts.into_values().collect())
    }

    /// A lookup shows which entries the trace leads to, so it goes to this tracer's own node. Only
    /// if that fails are the other tracers asked, and then each for what the last did not find.
    async fn rows(&self, mut tags: BTreeSet<Tag>) -> Result<Rows, Error> {
        let floor = self.network.survey().await?.height();
        let mut rows = Rows::default();
        let mut faults = Vec::new();
        let tracers = self.network.candidates(Some(Role::Tracer));
        for &member in &tracers {
            tags.retain(|tag| !rows.by_tag.contains_key(tag));
            match self.ask(member, floor, &Vec::from_iter(tags.clone()), &mut rows).await {
                Ok(()) if member == self.keys.id => break,
                Ok(()) => {}
                Err(fault) => {
                    self.network.note(member, &fault);
                    faults.push((member, fault));
                }
            }
        }
        if faults.len() == tracers.len() {
            return Err(self.network.failed("read the registry", faults));
        }
        Ok(rows)
    }

    async fn ask(
        &self,
        member: MemberId,
        floor: Height,
        tags: &[Tag],
        rows: &mut Rows,
    ) -> Result<(), Fault> {
        for batch in tags.chunks(BATCH) {
            let ids = self.network.call(member, floor, &Lookup(batch.to_vec())).await?;
            let found: Vec<_> =
                batch.iter().zip(ids).filter_map(|(tag, id)| Some((*tag, id?))).collect();
            let ids = Vec::from_iter(found.iter().map(|(_, id)| *id).collect::<BTreeSet<_>>());
            let receipts = self.network.receipts_from(member, floor, &ids).await?;
            let receipts: HashMap<_, _> = ids.into_iter().zip(receipts).collect();
            for (tag, id) in found {
                let proved = receipts[&id].as_ref().and_then(|receipt| {
                    let [users, keywords] = [Subject::Identity, Subject::Keyword]
                        .map(|subject| receipt.entry.registry_rows(subject));
                    Some((receipt, users.iter().chain(keywords).find(|row| row.tag == tag)?))
                });
                let (receipt, row) =
                    proved.ok_or(Fault::Dishonest("it gave a false registry entry"))?;
                rows.by_tag.insert(tag, (id, row.clone()));
                rows.receipts.entry(id).or_insert_with(|| receipt.clone());
            }
        }
        Ok(())
    }
}
