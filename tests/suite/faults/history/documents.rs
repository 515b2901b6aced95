//! The rules for documents: what is kept, what is erased, and which key opens what.

use std::collections::BTreeMap;

use super::{Breach, Document, History, Record, Search, Told, Upload};

pub(super) fn check(history: &History) -> Result<(), Breach> {
    let Told { uploads, erasures, searches, downloads, places, .. } = &history.told;
    let erased: BTreeMap<_, usize> = erasures.iter().copied().zip(0..).collect();
    let is_among = |first: usize, it: &Document| erased.get(it).is_some_and(|nth| *nth < first);

    let mut periods = BTreeMap::new();
    for &Upload { document, begun, .. } in uploads {
        match (erased.contains_key(&document), history.stored.contains(&document)) {
            (false, false) => return Err(Breach::UploadLost(document)),
            (true, true) => return Err(Breach::ErasedStored(document)),
            _ => {}
        }
        // Or the owner could make the rule for keys hold, by sealing everything for the first period.
        let segment =
            &history.segments[places.get(&document).ok_or(Breach::UploadLost(document))?];
        if segment.period < history.policy_at(segment.height).period_at(begun) {
            return Err(Breach::SealedForThePast(document));
        }
        periods.insert(document, segment.period);
    }
    if let Some(&(server, document)) = history.remains.first() {
        return Err(Breach::ErasedKept(server, document));
    }
    if let Some(&(document, _)) = downloads.iter().find(|(_, is_intact)| !is_intact) {
        return Err(Breach::WrongContent(document));
    }

    for (search, it @ Search { keyword, found, .. }) in searches.iter().enumerate() {
        let Record { height, time, .. } = history.records[&it.record];
        let reach = history.policy_at(height).period_at(time);
        if let Some(&opened) = found.iter().find(|found| periods[*found] > reach) {
            return Err(Breach::ReadLater { search, opened });
        }
        if let Some(&opened) = found.iter().find(|found| is_among(it.erasures_before, found)) {
            return Err(Breach::ErasedFound { search, opened });
        }
        let under = uploads[..it.uploads_before].iter().filter(|it| it.keywords.contains(keyword));
        let kept = under.map(|it| it.document).filter(|kept| !is_among(it.erasures_begun, kept));
        let (due, newer): (Vec<_>, Vec<_>) = kept.partition(|kept| periods[kept] <= reach);
        if let Some(lacks) = due.into_iter().find(|due| !found.contains(due)) {
            return Err(Breach::PartialAnswer { search, lacks });
        }
        if it.newer < newer.len() {
            return Err(Breach::NewerUncounted { search });
        }
    }
    Ok(())
}
