//! The user's part of the load: searches with new keys and with saved ones, and downloads.

use std::{
    fs,
    sync::Arc,
    time::{Duration, Instant},
};

use rand::{Rng, rngs::OsRng, seq::SliceRandom};
use tokio::time::timeout;
use tracedoor_client::{Error, Grant, Keyword, Match, SearchOptions, SimpleCriteria};

use super::{PAUSE, Pace, Shared, keyword};
use crate::faults::history::{Document, Key, Search};

/// How many keys the user keeps. One that makes way is any, so some grow old.
const SAVED: usize = 32;
const REST: Duration = Duration::from_millis(800);

impl Shared {
    pub(super) async fn keep_searching(self: Arc<Self>, pace: Pace) {
        let mut hurry = self.hurry.subscribe();
        let mut saved = Vec::new();
        for n in 0.. {
            let outcome = match self.search(n, &mut saved).await {
                Ok(found) if pace == Pace::Heavy && n % 3 == 2 => self.download(&found).await,
                outcome => outcome.map(drop),
            };
            outcome.unwrap_or_else(|error| self.note(&error));
            let rest = if self.log().user_is_served() { pace.rest(REST) } else { PAUSE };
            drop(timeout(rest, hurry.changed()).await);
        }
    }

    /// In turn: a key and then a search, both in one, and a search with a key from before.
    async fn search(
        &self,
        n: usize,
        saved: &mut Vec<(Keyword, Grant)>,
    ) -> Result<Vec<Match>, Error> {
        let word = keyword(n / 3);
        let begun = Instant::now();
        let how = SearchOptions::default();
        let (uploads_before, erasures_before) = {
            let log = self.log();
            (log.told.uploads.len(), log.erased)
        };
        let obtained = |record| {
            let mut log = self.log();
            log.told.keys.push(Key { user: "ada", record });
            log.key_begun = Some(begun);
        };
        let key = match n % 3 {
            0 => {
                let grant = self.user.trapdoor(&word).await?;
                obtained(grant.record().into());
                if saved.len() == SAVED {
                    saved.swap_remove(OsRng.gen_range(0..SAVED));
                }
                saved.push((word.clone(), grant));
                saved.last()
            }
            1 => None,
            _ => saved.choose(&mut OsRng),
        };
        let (keyword, answer) = match key.cloned() {
            Some((word, grant)) => {
                (word, self.user.search_with(&SimpleCriteria::of(grant), how).await?)
            }
            None => {
                let answer = self.user.search(&SimpleCriteria::of(word.clone()), how).await?;
                obtained(answer.records[0].into());
                (word, answer)
            }
        };
        let mut log = self.log();
        let search = Search {
            keyword,
            record: answer.records[0].into(),
            uploads_before,
            erasures_before,
            erasures_begun: log.told.erasures.len(),
            found: answer.documents.iter().filter_map(|it| Document::named(&it.name)).collect(),
            newer: answer.newer,
        };
        log.told.searches.push(search);
        log.search_begun = Some(begun);
        Ok(answer.documents)
    }

    async fn download(&self, found: &[Match]) -> Result<(), Error> {
        let Some(one) = found.choose(&mut OsRng) else { return Ok(()) };
        let out = tempfile::tempdir().unwrap();
        let document = Document::named(&one.name).unwrap();
        self.user.save(std::slice::from_ref(one), out.path(), |_| {}).await?;
        let is_intact = fs::read(out.path().join(&one.name)).unwrap() == document.content();
        self.log().told.downloads.push((document, is_intact));
        Ok(())
    }
}
