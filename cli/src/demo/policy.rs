//! The demo's last chapter: a key that ends, and a quota that bites.

use std::{fs, time::Duration};

use anyhow::{Result, bail, ensure};
use tracedoor_client::{
    Error, Owner, SearchOptions, SimpleCriteria, Timestamp, User,
    import::{self, Import},
};

use super::{OWNER, Story};
use crate::output::count;

const QUOTA: u32 = 2;
const POLL: Duration = Duration::from_millis(20);

impl Story<'_> {
    pub(super) async fn limit(&mut self, owner: &Owner, user: &User) -> Result<()> {
        self.heading(format_args!(
            "8. The members make keys end every 2 s, and allow a user {QUOTA} records a day"
        ))?;
        let period = "2s".parse().ok();
        let patience = self.options.timeout;
        let policy = self.testnet.set_policy(period, QUOTA.try_into().ok(), patience).await?;
        let saved = SimpleCriteria::of(user.trapdoor(&self.keyword).await?);
        let last = policy.period_at(Timestamp::now());
        while policy.period_at(Timestamp::now()) == last {
            tokio::time::sleep(POLL).await;
        }
        self.upload_one_more(owner).await?;
        self.say(format_args!(
            "The user saves a key. In the next period, {OWNER} adds a document."
        ))?;

        let old = user.search_with(&saved, SearchOptions::default()).await?;
        let (new, _) = self.find(user).await?;
        ensure!(new.documents.len() > old.documents.len(), "a saved key opened a later upload");
        self.say(format_args!(
            "The saved key opens {}, and only counts {} newer. A new record opens all {}.",
            count(old.documents.len(), "document"),
            old.newer,
            new.documents.len()
        ))?;

        // More than one try, in case midnight has just refilled the quota.
        for _ in 0..=QUOTA {
            match user.trapdoor(&self.keyword).await {
                Err(Error::Quota { renews, .. }) => {
                    return self.say(format_args!(
                        "The next is refused until {renews}. No member knows whose quota is spent."
                    ));
                }
                other => drop(other?),
            }
        }
        bail!("a record past the quota was not refused")
    }

    async fn upload_one_more(&self, owner: &Owner) -> Result<()> {
        let note = self.dir.join("follow-up.txt");
        let mut options = import::Options::default();
        fs::write(&note, "Seen again, and doing well.\n")?;
        options.keywords.push(self.keyword.clone());
        owner.upload(Import::scan(&[note], &options, &|_| {})?, |_| {}).await?;
        Ok(())
    }
}
