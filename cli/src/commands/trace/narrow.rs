use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgGroup, Args};
use serde_json::json;
use tracedoor_client::{IdPrefix, Keyword, Narrowed, Timestamp, Tracer, import};

use crate::{
    args::Common,
    output::{self, count},
    sheet,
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
    /// Records of these keywords, whenever they were made
    #[arg(long, value_name = "K", num_args = 1..)]
    keyword: Vec<Keyword>,
    /// Why. Anyone who reads the ledger reads this, so name no patient, user or keyword
    #[arg(long, value_name = "TEXT")]
    reason: String,
}

impl Narrow {
    pub(super) async fn run(self, common: &Common, tracer: &Tracer) -> Result<()> {
        let wanted = match &self.matching {
            Some(path) => import::dated_keywords(path)?,
            None => {
                self.keyword.into_iter().map(|keyword| (keyword, Timestamp::default())).collect()
            }
        };
        // The file may have a keyword in the form that is safe for a spreadsheet.
        let since = |keyword: &Keyword| {
            let guarded = Keyword::new(&sheet::inert(keyword.as_str())).ok();
            guarded.iter().chain([keyword]).filter_map(|form| wanted.get(form).copied()).min()
        };
        let narrowed =
            tracer.narrow(super::whole(tracer, self.request).await?, since, &self.reason).await;
        let Narrowed { case, unlisted, period, .. } =
            output::naming_liars(tracer.network(), narrowed)?;
        let earliest = wanted.values().min().copied().filter(|_| self.matching.is_some());
        if let Some(start) = period.since.filter(|start| earliest.is_some_and(|it| it < *start)) {
            output::warn(format_args!(
                "the request covers only records from {start} on, and earlier ones could open these documents too: for those, make a request with an earlier --since"
            ));
        }

        let terms = &tracer.network().terms();
        let none = || json!({"request": null, "records": []});
        let mut value = case.as_ref().map_or_else(none, |case| super::case_json(case, terms));
        value["unlisted"] = json!(unlisted);
        output::print(common, &value, |out| {
            if !unlisted.is_empty() {
                let records = count(unlisted.len(), "record");
                writeln!(
                    out,
                    "Left out {records} whose keyword the CA has not listed for any upload."
                )?;
            }
            match &case {
                Some(case) => super::describe(out, case, terms),
                None => writeln!(out, "No record matches, so no identity was asked for."),
            }
        })
    }
}
