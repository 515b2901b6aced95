//! [`User`], which obtains the keys for each keyword and then searches with them.
//!
//! Each keyword costs a record on the ledger, which cannot be taken back. So a search checks what it
//! can before it makes the first record. Each record is sent in a session of its own and in a random
//! order, so that neither shows how the keywords belong together.

mod answer;
mod cohort;
mod context;
mod criteria;
mod download;
mod evaluate;
mod examine;
mod find;
mod grant;
mod hits;
mod lookup;
mod matches;
mod paths;
mod places;
mod postings;
mod preflight;
mod quota;
mod reading;
mod save;
mod searched;
mod shares;
mod spool;
mod withholding;

use std::sync::{Arc, atomic::Ordering};

use futures::{FutureExt, StreamExt, TryStreamExt};
use rand::{rngs::OsRng, seq::SliceRandom};
use tracedoor_config::{Home, Role};
use tracedoor_crypto::{Keyword, VocabularyKey};

pub use answer::{Answer, Match};
pub use cohort::{Cohort, Filter, Patient, Sighting, Tally};
pub use criteria::{Criteria, SimpleCriteria};
pub use grant::Grant;
pub use quota::Allowance;

use self::{
    context::SearchContext,
    find::KeyedCriteria,
    preflight::{Purpose, Ready},
    quota::Count,
    searched::Searched,
};
use crate::{Error, Network, Options, Stage, project::ProjectRef};

/// How much to ask of the storage servers.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct SearchOptions {
    /// Asks every server and counts only what it proves. No match can then be withheld while one
    /// server that answers is honest.
    pub verify: bool,
    /// Accepts an answer that lacks some owners' segments, in place of [`Error::Incomplete`] or
    /// [`Error::Stale`].
    pub partial: bool,
    /// Says that the matches will be downloaded, so that no record is made while no storage server
    /// can serve documents. No member is told of it.
    pub will_download: bool,
    /// Leaves [`Answer::documents`] empty, for a question that reads the matches a page at a time.
    #[doc(hidden)]
    pub unlisted: bool,
}

/// A registered user. Nothing that it sends says who it is.
#[derive(Debug, Clone)]
pub struct User {
    vocabulary: VocabularyKey,
    network: Network,
    count: Arc<Count>,
}

impl User {
    /// Needs a user's home.
    pub fn new(home: &Home, options: &Options) -> Result<Self, Error> {
        let vocabulary = home.user()?.vocabulary.clone();
        crate::profile::EnrolmentFile::check_vocabulary(home, &vocabulary)?;
        let count = Arc::new(Count::new(home.dir(), &home.user()?.key));
        Ok(Self { vocabulary, network: Network::new(home, options)?, count })
    }

    /// The network, as this user sees it.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Its quota, if the consortium has one. If no member answers, the home's last news of that counts.
    pub async fn allowance(&self) -> Result<Option<Allowance>, Error> {
        self.network.follow().await;
        let quota = self.network.roster().policy.quota;
        let today = self.network.now().day();
        quota.map(|quota| self.count.allowance(quota, today)).transpose()
    }

    /// Whether the ledger has shown a record of this user's that its home did not count. Then a
    /// copy of the home is in use, or the home was restored.
    pub fn suspects_a_copy(&self) -> bool {
        self.count.was_short.load(Ordering::Relaxed)
    }

    /// Puts a record on the ledger, and obtains the keys for one keyword in the pool.
    pub async fn trapdoor(&self, keyword: &Keyword) -> Result<Grant, Error> {
        Ok(self.trapdoor_in(None, keyword).await?.0)
    }

    /// The same, in a project if one is given. It then also gives the project's number of readers.
    pub async fn trapdoor_in(
        &self,
        project: Option<&ProjectRef>,
        keyword: &Keyword,
    ) -> Result<(Grant, Option<u32>), Error> {
        let Ready { view, network, catalogue } =
            Box::pin(self.network.unlinked().preflight(Purpose::Keys(project))).await?;
        let context = SearchContext::new(&network, &self.count, 1, catalogue).await?;
        let granted = context.grant(&network, self.vocabulary.omega(keyword));
        let counted = Box::pin(network.count_readers(view.height())).map(Ok);
        let ((grant, _), ()) =
            tokio::try_join!(granted, counted).map_err(|error| context.explain(error))?;
        Ok((grant, network.readership().map(|readership| readership.readers())))
    }

    /// Obtains the keys for each keyword, which leaves a record of each, and searches with them.
    ///
    /// It makes no record if the members say that it is sure to fail. If it fails later, or is
    /// dropped, [`Progress::take_records`](crate::Progress::take_records) names the records.
    pub async fn search(
        &self,
        criteria: &SimpleCriteria<Keyword>,
        options: SearchOptions,
    ) -> Result<Answer, Error> {
        self.gather(&criteria.into(), options).await
    }

    /// [`Self::search`], for groups, owners and patients.
    pub async fn gather(
        &self,
        criteria: &Criteria<Keyword>,
        options: SearchOptions,
    ) -> Result<Answer, Error> {
        let (keywords, mut compiled) = criteria.compile(Keyword::eq)?;
        compiled.keywords = keywords.iter().map(|keyword| Some(Keyword::clone(keyword))).collect();
        let network = self.network.unlinked();
        let lies = self.network.lies();
        let meter = network.progress().begin(Stage::Searching, Some(2 * keywords.len() as u64));
        let progress = |steps| drop(meter.add(steps));
        let Ready { view, network, mut catalogue } =
            Box::pin(network.preflight(Purpose::Search(criteria, options))).await?;

        if !criteria.owners.is_empty() {
            // A mistyped name must cost no record.
            if catalogue.mark() != view.catalogue() {
                catalogue = network.catalogue(view.catalogue()).await?.into();
            }
            compiled.owners =
                criteria.owners_in(&catalogue, &Searched::by(&network, &catalogue))?;
        }

        // In no order that the keywords, or the way they were typed, would give.
        let omegas = keywords.iter().map(|keyword| self.vocabulary.omega(keyword));
        let mut omegas = Vec::from_iter(omegas.enumerate());
        omegas.shuffle(&mut OsRng);
        let context = SearchContext::new(&network, &self.count, omegas.len(), catalogue).await?;
        let (places, omegas): (Vec<_>, Vec<_>) = omegas.into_iter().unzip();
        let grants = futures::stream::iter(omegas)
            .map(|omega| async {
                context.grant(&network.unlinked(), omega).await.inspect(|_| progress(1))
            })
            .buffered(4)
            .try_collect::<Vec<_>>();
        let counted = Box::pin(network.count_readers(view.height())).map(Ok);
        let (grants, ..) = tokio::try_join!(grants, context.catalogue(view.catalogue()), counted)
            .map_err(|error| context.explain(error))?;
        // Those who answered may have been behind. A new record's block follows every upload.
        let latest = grants.iter().map(|(_, mark)| *mark).max_by_key(|mark| mark.count);
        let catalogue = context.catalogue(latest.unwrap_or_default()).await?;
        let mut grants: Vec<_> = places.into_iter().zip(&grants).collect();
        grants.sort_unstable_by_key(|(place, _)| *place);
        let grants: Vec<_> = grants.into_iter().map(|(_, (grant, _))| grant).collect();
        let keyed = KeyedCriteria {
            vocabulary: &self.vocabulary,
            grants: &grants,
            compiled: &compiled,
            progress: &progress,
        };
        let answer = network.find(keyed, options, catalogue).await?;
        Ok(network.finish(lies, answer))
    }

    /// Searches with keys from earlier, and leaves no new record. A storage server can tell that
    /// two searches used one key.
    pub async fn search_with(
        &self,
        criteria: &SimpleCriteria<Grant>,
        options: SearchOptions,
    ) -> Result<Answer, Error> {
        self.gather_with(&criteria.into(), options).await
    }

    /// [`Self::search_with`], for groups, owners and patients.
    pub async fn gather_with(
        &self,
        criteria: &Criteria<Grant>,
        options: SearchOptions,
    ) -> Result<Answer, Error> {
        let (grants, mut compiled) = criteria.compile(|a, b| a.record() == b.record())?;
        let network = self.network.unlinked();
        let lies = self.network.lies();
        if grants.iter().any(|grant| grant.chain_id != network.genesis().chain()) {
            return Err(Error::invalid("the trapdoor is from another network: make one here"));
        }
        let project = grants.first().and_then(|grant| grant.project());
        if grants.iter().any(|grant| grant.project() != project) {
            return Err(Error::invalid(
                "these keys are not all for one project, or all for the pool: search with them apart",
            ));
        }
        let network = network.with_saved_keys(grants.iter().map(|grant| grant.block.clone()));
        let view = network.survey_even_if_stale(options.verify.then_some(Role::Cs)).await?;
        let stale = match network.require_fresh(&view) {
            Err(error) if !options.partial => return Err(error),
            fresh => fresh.is_err(),
        };
        network.credential().await?;
        let catalogue = network.catalogue(view.catalogue()).await?;
        if let Some(wanted) = &criteria.project
            && Some(network.find_project(&catalogue, wanted)?.id) != project
        {
            return Err(Error::invalid(
                "the saved key is not for that project: name no project, or make a key in that one",
            ));
        }
        let network = match project {
            Some(id) => Box::pin(network.enter_project(&view, &catalogue, &id.into())).await?,
            None => network,
        };
        let searched = Searched::by(&network, &catalogue);
        let doubtful = searched::parent_names(&catalogue, &searched.holders, |_| stale);
        compiled.owners = criteria.owners_in(&catalogue, &searched)?;
        let keyed = KeyedCriteria {
            vocabulary: &self.vocabulary,
            grants: &grants,
            compiled: &compiled,
            progress: &|_| {},
        };
        let found = network.find(keyed, options, catalogue.into());
        let counted = Box::pin(network.count_readers(view.height())).map(Ok);
        let (answer, ()) = tokio::try_join!(found, counted)?;
        let answer = network.finish(lies, answer);
        Ok(if stale { Answer { verified: false, incomplete: doubtful, ..answer } } else { answer })
    }
}

impl Network {
    /// Adds what is known only at the end of a search. An answer is not verified if more lies have
    /// been caught than at its start.
    fn finish(&self, lies_at_start: u64, answer: Answer) -> Answer {
        Answer {
            verified: answer.verified && self.lies() == lies_at_start,
            readers: self.readership().map(|readership| readership.readers()),
            ..answer
        }
    }
}
