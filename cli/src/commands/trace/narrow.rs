use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgGroup, Args};
use serde_json::json;
use tracedoor_client::{IdPrefix, KeywordList, Narrowed, Tracer};
use tracedoor_front::traces::{self, case_json, left_out};

use crate::{
    commands::keywords::{KeywordArg, expand},
    common::Common,
    output,
};

/// Open an approved request's keywords, and ask for the identities behind only those that match
#[derive(Args)]
#[command(group(ArgGroup::new("which").required(true).args(["matching", "keyword"])))]
#[command(after_help = "Example:
  tracedoor trace narrow 41d75e0c --matching keywords.csv --reason \"Access report 2026-31\"")]
pub(crate) struct Narrow {
    /// A request of your own, or the first eight digits or more of its id
    request: IdPrefix,
    /// What `documents --keywords-out` wrote, or a list with one keyword a line
    #[arg(long, value_name = "FILE")]
    matching: Option<PathBuf>,
    /// Records of these keywords, whenever they were made. This takes the CA's word for each record's keyword
    #[arg(long, value_name = "K", num_args = 1..)]
    keyword: Vec<KeywordArg>,
    /// Leave out the records that were made after the file says that the documents were erased
    #[arg(long, requires = "matching")]
    until_erased: bool,
    /// Why. Anyone who reads the ledger reads this, so name no patient, user or keyword
    #[arg(long, value_name = "TEXT")]
    reason: String,
}

impl Narrow {
    pub(super) async fn run(self, common: &Common, tracer: &Tracer) -> Result<()> {
        let wanted = match &self.matching {
            Some(path) if self.until_erased => KeywordList::read(path)?.until_erased(),
            Some(path) => KeywordList::read(path)?,
            None => KeywordList::of_texts(expand(&self.keyword)?),
        };
        let narrowed = traces::narrow(tracer, self.request, &wanted, &self.reason).await;
        let (narrowed, warnings) = output::naming_liars(tracer.network(), narrowed)?;
        warnings.iter().for_each(output::warn);

        let Narrowed { case, unlisted, disputed, uncovered, .. } = &narrowed;
        let terms = &tracer.network().terms();
        let none = || json!({"request": null, "records": []});
        let mut value = case.as_ref().map_or_else(none, |case| case_json(case, terms));
        value["unlisted"] = json!(unlisted);
        value["disputed"] = json!(disputed);
        value["uncovered"] = json!(uncovered);
        value["after_erasure"] = json!(narrowed.after_erasure);
        value["by_points"] = json!(wanted.has_all_points());
        output::print(common, &value, |out| {
            let notes = [left_out(&narrowed, &wanted), traces::after_erasure(&narrowed)];
            notes.iter().flatten().try_for_each(|line| writeln!(out, "{line}"))?;
            match case {
                Some(case) => super::describe(out, case, terms),
                None => writeln!(out, "No record matches, so no identity was asked for."),
            }
        })
    }
}
