//! The demo's last chapter: a key that opens no later upload, and a spent quota.

use std::{fs, time::Duration};

use anyhow::{Result, bail, ensure};
use tracedoor_client::{
    Error, Owner, SearchOptions, SimpleCriteria, User,
    import::{self, Import},
};

use super::{
    Story,
    study::{HOSPITALS, Study},
};
use crate::output::count;

const QUOTA: u32 = 2;
const POLL: Duration = Duration::from_millis(20);

impl Story<'_> {
    pub(super) async fn limit(&mut self, user: &User, study: &Study) -> Result<()> {
        self.heading(format_args!(
            "8. The members set a key period of 2 s, and allow a user {QUOTA} records a day"
        ))?;
        let period = "2s".parse().ok();
        let patience = self.options.timeout;
        let policy = self.testnet.set_policy(period, QUOTA.try_into().ok(), patience).await?;
        let keyword = self.keyword.clone();
        let trapdoor = || user.trapdoor_in(Some(&study.project), &keyword);
        let saved = SimpleCriteria::of(trapdoor().await?.0);
        let last = policy.period_at(user.network().now());
        while policy.period_at(user.network().now()) == last {
            tokio::time::sleep(POLL).await;
        }
        self.upload_one_more(&study.collection).await?;
        self.say(format_args!(
            "The user saves a key. In the next period, {} adds a document.",
            HOSPITALS[0]
        ))?;

        let old = user.search_with(&saved, SearchOptions::default()).await?;
        let (new, _) = self.find(user, study).await?;
        ensure!(new.documents.len() > old.documents.len(), "a saved key opened a later upload");
        self.say(format_args!(
            "The saved key opens {}, and only counts {} newer. A new record opens all {}.",
            count(old.documents.len(), "document"),
            old.newer,
            new.documents.len()
        ))?;

        // More than one try, in case midnight has just refilled the quota.
        for _ in 0..=QUOTA {
            match trapdoor().await {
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
