//! [`User`], which obtains the keys for each keyword and then searches with them.
//!
//! Each keyword costs a record on the ledger, which cannot be taken back. So a search checks what it
//! can before it makes the first record, and a user with [`KeptKeys`] makes one only for a keyword that
//! has no current key. `keys.rs` gets the keys, and `find.rs` searches with them.

mod answer;
mod budget;
mod code_lists;
mod cohort;
mod context;
mod criteria;
mod download;
mod evaluate;
mod examine;
mod find;
mod grant;
mod hits;
mod kept;
mod keys;
mod lookup;
mod matches;
mod obtain;
mod paths;
mod places;
mod postings;
mod preflight;
mod quota;
mod reading;
mod save;
mod searched;
mod sessions;
mod shares;
mod spool;
#[cfg(feature = "testing")]
pub(crate) mod testing;
mod withholding;

use std::sync::{Arc, atomic::Ordering};

use futures::FutureExt;
use tracedoor_config::Home;
use tracedoor_crypto::{Keyword, VocabularyKey, reg::UserKey};

pub use answer::{Answer, Match};
pub use budget::RecordBudget;
pub use code_lists::{CodeLists, CodeOwner, FoundCode, ListState, OwnerList};
pub use cohort::{Cohort, Filter, KeywordMatch, Patient, Sighting, Tally};
pub use criteria::{Criteria, SimpleCriteria};
pub use grant::Grant;
pub use kept::KeptKeys;
pub use quota::Allowance;

use self::{
    context::SearchContext,
    criteria::CompiledCriteria,
    find::KeyedCriteria,
    keys::SearchKeys,
    preflight::{Purpose, Ready},
    quota::Count,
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
    key: UserKey,
    kept: Option<KeptKeys>,
    budget: Option<RecordBudget>,
}

impl User {
    /// Needs a user's home.
    pub fn new(home: &Home, options: &Options) -> Result<Self, Error> {
        let vocabulary = home.user()?.vocabulary.clone();
        crate::profile::EnrolmentFile::check_vocabulary(home, &vocabulary)?;
        let key = home.user()?.key.clone();
        let count = Arc::new(Count::new(home.dir(), &key));
        let network = Network::new(home, options)?;
        Ok(Self { vocabulary, network, count, key, kept: None, budget: None })
    }

    /// The same user, whose searches by keyword use these keys and add their new ones to them. A search
    /// then makes a record only for a keyword that has no key, or whose key cannot open the latest uploads.
    #[must_use]
    pub fn keeping(self, keys: KeptKeys) -> Self {
        Self { kept: Some(keys), ..self }
    }

    /// The same user, whose searches fail before they make a record that the budget does not cover.
    #[doc(hidden)]
    #[must_use]
    pub fn within(self, budget: RecordBudget) -> Self {
        Self { budget: Some(budget), ..self }
    }

    /// The keys that it is [`keeping`](Self::keeping), if any.
    pub fn kept_keys(&self) -> Option<&KeptKeys> {
        self.kept.as_ref()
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
        let Ready { view, network, catalogue, .. } =
            Box::pin(self.network.unlinked().preflight(Purpose::Keys(project))).await?;
        let context = SearchContext::new(&network, &self.count, 1, catalogue).await?;
        let omega = self.vocabulary.omega(keyword);
        let granted = context.grant(&network, &omega, None);
        let counted = Box::pin(network.count_readers(view.height())).map(Ok);
        let (grant, ()) =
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
        let (keywords, mut compiled) = criteria.compile(Keyword::clone)?;
        compiled.keywords = keywords.iter().map(|keyword| Some(Keyword::clone(keyword))).collect();
        let lies = self.network.lies();
        let steps = 2 * keywords.len() as u64;
        let meter = self.network.progress().begin(Stage::Searching, Some(steps));
        let progress = |steps| drop(meter.add(steps));
        let mut keys = SearchKeys::new(self, criteria, &keywords, options);
        let ready = keys.complete(&progress).await?;
        compiled.owners = criteria.owners_in(&ready.catalogue, &ready.searched())?;
        let answer = self.find(ready, &keys.grants(), &compiled, options, &progress).await?;
        Ok(Answer { records: keys.records(), ..self.unless_lied_to(lies, answer) })
    }

    /// How many records [`Self::gather`] would make now. This makes none. It fails as that search
    /// would if the user is no reader of the project, or if an owner is unknown.
    pub async fn would_make(
        &self,
        criteria: &Criteria<Keyword>,
        options: SearchOptions,
    ) -> Result<usize, Error> {
        let (keywords, _) = criteria.compile(Keyword::clone)?;
        let mut keys = SearchKeys::new(self, criteria, &keywords, options);
        keys.take_kept().await?;
        Ok(keys.missing().len())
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
        let (grants, mut compiled) = criteria.compile(Grant::record)?;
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
        let mut ready = network.without_records(options).await?;
        if let Some(wanted) = &criteria.project
            && Some(ready.network.find_project(&ready.catalogue, wanted)?.id) != project
        {
            return Err(Error::invalid(
                "the saved key is not for that project: name no project, or make a key in that one",
            ));
        }
        if let Some(id) = project {
            ready.enter(&id.into()).await?;
        }
        compiled.owners = criteria.owners_in(&ready.catalogue, &ready.searched())?;
        let answer = self.find(ready, &grants, &compiled, options, &|_| {}).await?;
        Ok(self.unless_lied_to(lies, answer))
    }

    /// Searches with keys that are at hand, and counts the project's readers meanwhile.
    async fn find(
        &self,
        ready: Ready,
        grants: &[&Grant],
        compiled: &CompiledCriteria,
        options: SearchOptions,
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Answer, Error> {
        let holders = ready.searched().holders;
        let Ready { view, network, catalogue, is_stale } = ready;
        let keyed = KeyedCriteria { vocabulary: &self.vocabulary, grants, compiled, progress };
        let found = network.find(keyed, options, catalogue.clone());
        let counted = Box::pin(network.count_readers(view.height())).map(Ok);
        let (mut answer, ()) = tokio::try_join!(found, counted)?;
        answer.readers = network.readership().map(|readership| readership.readers());
        if is_stale {
            answer.verified = false;
            answer.incomplete = searched::parent_names(&catalogue, &holders, |_| true);
        }
        Ok(answer)
    }

    /// An answer is not verified if more lies have been caught than at its search's start.
    fn unless_lied_to(&self, lies_at_start: u64, answer: Answer) -> Answer {
        Answer { verified: answer.verified && self.network.lies() == lies_at_start, ..answer }
    }
}
