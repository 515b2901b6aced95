//! What a search costs in records: `--keys`, `--dry-run`, and what is said before and after.

use std::{
    io::{self, Write},
    path::Path,
};

use anyhow::Result;
use serde_json::json;
use tracedoor_client::{Answer, Error, KeptKeys, Options, RecordId, User};

use super::{Search, advice, naming_records, with_warnings};
use crate::{
    common::Common,
    output::{self, DIM, count},
};

/// The most records that are listed as text. `--json` has them all.
const LISTED: usize = 16;

/// What a search is known to cost before it starts.
pub(super) struct Estimate<F> {
    /// What may be a mistake in its keywords.
    pub(super) doubts: Vec<String>,
    /// A record for each keyword.
    pub(super) most: usize,
    /// Whether the owners' code lists could change that by much.
    pub(super) depends_on_lists: bool,
    /// Asks the members, and counts the records that are really needed.
    pub(super) would_make: F,
}

/// The home's user, which keeps its keys in the folder of `--keys`.
pub(crate) fn keeping_user(
    common: &Common,
    options: &Options,
    keys: Option<&Path>,
) -> Result<User> {
    let user = User::new(&common.home()?, options)?;
    Ok(match keys {
        Some(folder) => user.keeping(KeptKeys::in_folder(folder)?),
        None => user,
    })
}

impl Search {
    /// If both the estimate and the search need the code lists, one key must serve them both.
    pub(super) fn paying_once(&self, user: User, depends_on_lists: bool) -> User {
        if depends_on_lists && !self.dry_run { user.keeping_in_any_case() } else { user }
    }
}

impl<F: Future<Output = Result<usize, Error>>> Estimate<F> {
    /// Comes before the search.
    pub(super) async fn announce(self, user: &User) -> Result<()> {
        let may_be_fewer = user.kept_keys().is_some() && self.most > advice::FEW;
        let records =
            if may_be_fewer || self.depends_on_lists { self.would_make.await? } else { self.most };
        advice::before_spending(&self.doubts, records).await;
        Ok(())
    }

    /// Comes in place of the search.
    pub(super) async fn dry_run(
        self,
        common: &Common,
        options: &Options,
        user: &User,
    ) -> Result<()> {
        self.doubts.iter().for_each(output::warn);
        let counted = async {
            let would_make = with_warnings(user, self.would_make.await)?;
            let quota = user.allowance().await?;
            let records = options.progress.take_records().committed;
            let value = json!({"would_make": would_make, "records": records, "quota": quota});
            output::print(common, &value, |out| {
                writeln!(out, "This search would make {}.", count(would_make, "record"))?;
                if let Some(quota) = quota {
                    writeln!(out, "{} of today's quota of {} are left.", quota.left, quota.limit)?;
                }
                list_records(out, &records)
            })
        };
        naming_records(common, options, counted.await)
    }
}

/// Adds the records that the command made before its search, such as the one for the code lists.
pub(super) fn add_earlier_records(options: &Options, answer: &mut Answer) {
    let mut earlier = options.progress.take_records().committed;
    earlier.retain(|it| answer.used_records.contains(it) && !answer.records.contains(it));
    answer.records.splice(..0, earlier);
}

/// The last lines of a search's text.
pub(super) fn describe(answer: &Answer, out: &mut dyn Write) -> io::Result<()> {
    let reused = answer.used_records.len().saturating_sub(answer.records.len());
    if reused > 0 {
        writeln!(out, "{DIM}Used {}, with no new record.{DIM:#}", count(reused, "kept key"))?;
    }
    list_records(out, &answer.records)
}

fn list_records(out: &mut dyn Write, records: &[RecordId]) -> io::Result<()> {
    if records.len() > LISTED {
        let so_many = count(records.len(), "record");
        return writeln!(out, "{DIM}On the ledger as {so_many}, which --json lists{DIM:#}");
    }
    records.iter().try_for_each(|id| writeln!(out, "{DIM}On the ledger as {id}{DIM:#}"))
}
