//! `codes`: looks through the owners' code lists.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::Result;
use clap::Args;
use tracedoor_client::{CodeLists, FoundCode, SearchOptions, project::ProjectRef};
use tracedoor_front::{self as front, number};

use super::search::{keeping_user, naming_records, with_warnings};
use crate::{
    common::Common,
    output::{self, DIM, count},
};

/// Look up which codes the owners have, before you search for them (with a user's home)
///
/// It fetches every owner's code list with one record on the ledger. The text is looked for on this
/// machine, and is not sent anywhere.
#[derive(Args)]
#[command(after_help = "Examples:
  tracedoor codes celecoxib --project study --keys keys/
  tracedoor codes 'E11*'")]
pub(crate) struct Codes {
    /// The start of a code, words of its display, or a family such as 'E11*'. With none, all are listed
    text: Vec<String>,
    /// Look in this project, of which you are a reader, and not in the pool
    #[arg(long, value_name = "P")]
    project: Option<ProjectRef>,
    /// Use the keys in this folder, and save a new one there, as `search --keys` does
    #[arg(long, value_name = "DIR")]
    keys: Option<PathBuf>,
    /// Show the lists that can be had, when no server has all the owners' documents
    #[arg(long)]
    partial: bool,
}

impl Codes {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let options = common.options();
        let user = keeping_user(common, &options, self.keys.as_deref())?;
        let mut search_options = SearchOptions::default();
        search_options.partial = self.partial;
        let look_up = async {
            let lists = user.code_lists(self.project.as_ref(), search_options).await;
            let lists = with_warnings(&user, lists)?;
            let few_readers = lists.readers.and_then(front::few_readers_warning);
            few_readers.into_iter().chain(lists.warnings()).for_each(output::warn);
            let text = self.text.join(" ");
            let value = front::codes_json(&lists, &text);
            output::print(common, &value, |out| describe(&lists, &lists.find(&text), out))
        };
        naming_records(common, &options, look_up.await)
    }
}

fn row(found: &FoundCode) -> [String; 6] {
    let owners = Vec::from_iter(found.owners.iter().map(|it| it.owner.as_str()));
    [
        found.code.clone(),
        found.display.clone().unwrap_or_default(),
        found.kind.map(|kind| kind.to_string()).unwrap_or_default(),
        match found.patients() {
            None => String::new(),
            Some(0) => "few".into(),
            Some(patients) => number(patients),
        },
        owners.join(", "),
        found.system.clone().unwrap_or_default(),
    ]
}

fn describe(lists: &CodeLists, found: &[FoundCode], out: &mut dyn Write) -> io::Result<()> {
    if !lists.exist() {
        let place = if lists.project.is_some() { "this project" } else { "the pool" };
        return writeln!(out, "No owner has published a code list in {place}.");
    }
    if !found.is_empty() {
        let headings = ["CODE", "DISPLAY", "KIND", "PATIENTS", "OWNERS", "SYSTEM"];
        output::table(out, headings, found.iter().map(row))?;
        writeln!(out)?;
    }
    let rounding = if found.is_empty() { "" } else { " Each owner rounds its numbers to tens." };
    writeln!(out, "Found {}.{rounding}", count(found.len(), "code"))?;
    lists.records.iter().try_for_each(|id| writeln!(out, "{DIM}On the ledger as {id}{DIM:#}"))
}
