//! Issues a merged patient's stored facts again under the survivor.
//!
//! The new facts are committed before the old ones are erased, and the log marks the old pseudonym as
//! out of use only after both. So the next upload finishes what an interrupted one has left.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use tokio::runtime::Handle;
use tracedoor_crypto::Keyword;
use tracedoor_import::{Reissuer, Screen};

use super::{
    Owner, Stored, UploadOptions,
    batch::Body,
    holdings::OwnCatalogue,
    listing::ListingScope,
    patients::keyword_of,
    release_log::{ReleaseLog, identity, pseudonym_changes},
};
use crate::{
    Error,
    import::{Content, Import},
};

/// Two identities, each `Patient/ID` or `BASE/Patient/ID`.
struct Move {
    earlier: String,
    /// `None` if the survivor has opted out, so that the facts are only erased.
    survivor: Option<String>,
}

/// A fact under its new pseudonym.
struct Reissued {
    name: String,
    content: Vec<u8>,
    keywords: BTreeSet<Keyword>,
}

impl Owner {
    /// Says how many facts it has moved. It blocks.
    pub(super) fn reissue_merged(
        &self,
        log: &ReleaseLog,
        import: &Import,
        options: UploadOptions,
    ) -> Result<u64, Error> {
        let moves = self.moves(log, import);
        if moves.is_empty() {
            return Ok(0);
        }
        let survivors = BTreeSet::from_iter(moves.values().filter_map(|it| it.survivor.clone()));
        let known = log.released.get(&self.project()).map(|released| &released.identities);
        let is_new = |it: &String| known.is_none_or(|known| known.get(it) != Some(&true));
        self.mark_pseudonyms(survivors.into_iter().filter(is_new).collect(), true)?;

        let runtime = Handle::current();
        let catalogue = runtime.block_on(self.catalogue())?;
        let stored = runtime.block_on(self.stored(&catalogue, ListingScope::WithVoid, |_| true))?;
        let old = stored.documents.into_iter().filter_map(|copy| {
            let mut keywords = copy.keywords.iter().flatten();
            let patient = keywords.find(|keyword| moves.contains_key(&***keyword))?.clone();
            Some((copy, patient))
        });
        let old = Vec::from_iter(old);
        let new = self.rewrite(&catalogue, import, &old, &moves)?;

        // The upload that follows sees to the code list.
        let code_list = Some(false);
        let options =
            UploadOptions { copies: options.copies, code_list, ..UploadOptions::default() };
        self.run_until_done(options, &|_| Ok(()), |attempt| {
            for (copy, _) in &old {
                let is_void = catalogue.segments.void.iter().any(|it| it.id == copy.segment);
                attempt.plan.replace(copy.id, is_void.then_some((copy.segment, copy.slot)));
            }
            new.iter().try_for_each(|Reissued { name, content, keywords }| {
                let (title, body) = Body::load(name.clone(), Content::Bytes(content.clone()))?;
                attempt.take_loaded(title, keywords.clone(), body)
            })
        })?;
        self.mark_pseudonyms(moves.into_values().map(|it| it.earlier).collect(), false)?;
        Ok(new.len() as u64)
    }

    /// By the keyword of each pseudonym that is in use, though its patient has been merged.
    fn moves(&self, log: &ReleaseLog, import: &Import) -> HashMap<Keyword, Move> {
        let released = log.released.get(&self.project());
        let Some(released) = released.filter(|_| import.options().facts.is_some()) else {
            return HashMap::new();
        };
        let base = import.options().base();
        let keyed = self.keyed(self.project());
        let screen = Screen::new(import);
        let moves = import.merges().ids().map(|(earlier, survivor)| Move {
            earlier: identity(base, &earlier),
            survivor: (!screen.has_opted_out(&survivor)).then(|| identity(base, &survivor)),
        });
        // The same id from another authority is another person's, who may still have facts.
        let is_due = |it: &Move| {
            released.identities.get(&it.earlier) == Some(&true)
                && !import.identities().contains(&it.earlier)
        };
        let with_keyword = |it: Move| Some((keyword_of(&keyed.pseudonym(&it.earlier))?, it));
        moves.filter(is_due).filter_map(with_keyword).collect()
    }

    /// `old` has each copy with its patient's keyword. One that no server has is only erased.
    fn rewrite(
        &self,
        catalogue: &OwnCatalogue,
        import: &Import,
        old: &[(Stored, Arc<Keyword>)],
        moves: &HashMap<Keyword, Move>,
    ) -> Result<Vec<Reissued>, Error> {
        let served = old.iter().map(|(copy, _)| copy).filter(|copy| catalogue.must_serve(copy));
        let mut contents = HashMap::new();
        self.read_back(catalogue, &Vec::from_iter(served), |copy, content, _| {
            contents.insert(copy.id, content.to_vec());
        })?;
        let names = old.iter().map(|(copy, _)| copy.name.as_str()).collect();
        let Some(mut reissuer) = Reissuer::new(import, names) else { return Ok(Vec::new()) };
        let keyed = self.keyed(self.project());
        let reissue = |(copy, patient): &(Stored, Arc<Keyword>)| {
            let Move { earlier, survivor } = &moves[&**patient];
            let survivor = survivor.as_ref()?;
            let content = contents.remove(&copy.id)?;
            let (name, content) = reissuer.reissue(&copy.name, &content, earlier, survivor)?;
            let others = copy.keywords.iter().flatten().filter(|keyword| *keyword != patient);
            let others = others.map(|keyword| Keyword::clone(keyword));
            let keywords = others.chain(keyword_of(&keyed.pseudonym(survivor))).collect();
            Some(Reissued { name, content, keywords })
        };
        Ok(old.iter().filter_map(reissue).collect())
    }

    fn mark_pseudonyms(&self, identities: Vec<String>, are_in_use: bool) -> Result<(), Error> {
        if identities.is_empty() {
            return Ok(());
        }
        let changes = pseudonym_changes(self.project(), identities, are_in_use);
        self.with_restarts(|| self.append(&mut self.release_log()?, changes.clone()))
    }
}
