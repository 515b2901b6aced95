//! The owner's part of the load: uploads, and the erasures that it is asked for.

use std::{
    fs,
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::time::{sleep, timeout};
use tracedoor_client::{
    Error, Keyword, Owner, Timestamp,
    import::{self, Import},
};

use super::{PAUSE, Pace, Shared, keyword};
use crate::faults::history::{Document, Upload};

const REST: Duration = Duration::from_secs(2);

impl Shared {
    pub(super) async fn keep_uploading(self: Arc<Self>, pace: Pace) {
        let mut hurry = self.hurry.subscribe();
        let mut numbers = (1..).map(Document);
        for n in 1.. {
            let turn = self.uploading.lock().await;
            let erased = self.erase().await;
            // Two in a segment, so that an erasure can have a neighbour to lose.
            let documents = Vec::from_iter(numbers.by_ref().take(1 + n % 2));
            let keywords = [keyword(n)];
            let begun = Timestamp::now();
            while let Err(error) = self.upload(&self.owner, &documents, &keywords, begun).await {
                self.note(&error);
                sleep(PAUSE).await;
            }
            // If an erasure's answer was lost, this later block's stands for it.
            self.log().erased = erased;
            drop(turn);
            let rest = if self.log().owner_is_served() { pace.rest(REST) } else { PAUSE };
            drop(timeout(rest, hurry.changed()).await);
        }
    }

    pub(super) async fn upload(
        &self,
        owner: &Owner,
        documents: &[Document],
        keywords: &[Keyword],
        begun: Timestamp,
    ) -> Result<(), Error> {
        let mut paths = Vec::new();
        let this_attempt = Instant::now();
        for document in documents {
            paths.push(self.dir.join(document.name()));
            fs::write(self.dir.join(document.name()), document.content()).unwrap();
        }
        let mut how = import::Options::default();
        how.keywords = keywords.into();
        owner.upload(Import::scan(&paths, &how, &|_| {})?, |_| {}).await?;
        let upload = |&document| Upload { document, keywords: keywords.into(), begun };
        let mut log = self.log();
        log.told.uploads.extend(documents.iter().map(upload));
        log.upload_begun = Some(this_attempt);
        Ok(())
    }

    /// Sees to the erasure that is asked for, if any, and gives how many are then committed.
    async fn erase(&self) -> usize {
        let (done, asked, latest) = {
            let log = self.log();
            let latest = log.told.uploads.last().unwrap().document;
            (log.erased, log.told.erasures.get(log.erased).copied(), latest.name())
        };
        let Some(name) = asked.map(Document::name) else { return done };
        while let Err(error) = self.owner.erase(std::slice::from_ref(&name)).await {
            self.note(&error);
            sleep(PAUSE).await;
            // A listing from before its upload would lack it too, but then also the latest.
            let listed = self.owner.documents().await.unwrap_or_default();
            let [has_it, has_latest] =
                [&name, &latest].map(|name| listed.iter().any(|it| it.name == *name));
            if has_latest && !has_it {
                return done + 1;
            }
        }
        self.log().erased = done + 1;
        done + 1
    }
}
