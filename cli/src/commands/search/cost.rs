//! What a search costs in records: `--keys`, `--dry-run`, and what is said before and after.

use std::{
    io::{self, Write},
    path::Path,
};

use anyhow::Result;
use serde_json::json;
use tracedoor_client::{Answer, Error, KeptKeys, Options, RecordId, User};
use tracedoor_front::MakesRecords;

use super::{Search, advice, naming_records, with_warnings};
use crate::{
    common::Common,
    output::{self, DIM, count},
};

/// The most records that are listed as text. `--json` has them all.
const LISTED: usize = 16;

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
    pub(super) fn user(
        &self,
        common: &Common,
        task: &impl MakesRecords,
        options: &Options,
    ) -> Result<User> {
        let user = keeping_user(common, options, self.keys.as_deref())?;
        Ok(if task.depends_on_lists() && !self.dry_run { user.keeping_in_any_case() } else { user })
    }

    /// Says what the task costs, and then runs `search`, unless this is a dry run. `search` prints
    /// its result, and gives what came of writing its tables.
    pub(super) async fn announce_and_run(
        &self,
        common: &Common,
        task: &impl MakesRecords,
        options: &Options,
        user: &User,
        search: impl Future<Output = Result<Result<(), Error>>>,
    ) -> Result<()> {
        let most = task.records()?;
        if self.dry_run {
            return naming_records(common, options, dry_run(common, task, options, user).await);
        }
        let announced = async {
            let may_be_fewer = user.kept_keys().is_some() && most > advice::FEW;
            let is_unsure = may_be_fewer || task.depends_on_lists();
            let records = if is_unsure { task.would_make(user).await? } else { most };
            advice::before_spending(&task.doubts(), records).await;
            search.await
        };
        let written = naming_records(common, options, announced.await)?;
        Ok(written?)
    }
}

async fn dry_run(
    common: &Common,
    task: &impl MakesRecords,
    options: &Options,
    user: &User,
) -> Result<()> {
    task.doubts().iter().for_each(output::warn);
    let would_make = with_warnings(user, task.would_make(user).await)?;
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
