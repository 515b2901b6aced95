//! An owner's patients: listing them, and erasing one who has opted out.

use anyhow::Result;
use clap::Args;
use serde_json::json;
use tracedoor_client::{OptOut, OwnPatient, Owner};
use tracedoor_front::{number, uploads};

use super::{destination::DestinationFlags, documents};
use crate::{
    common::Common,
    confirm,
    output::{self, Text, count},
};

/// List your patients and their pseudonyms (with an owner's home)
///
/// It covers the pool and every project, unless you give --project or --pool.
#[derive(Args)]
#[command(after_help = "Examples:
  tracedoor patients --project asthma-study
  tracedoor patients 123 5e0c41d7a93b62f08c17d4e2b9a06f31")]
pub(crate) struct Patients {
    /// Only the patients who have these ids or pseudonyms
    #[arg(value_name = "ID_OR_PSEUDONYM")]
    patients: Vec<String>,
    #[command(flatten)]
    destination: DestinationFlags,
}

impl Patients {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let owner = self.destination.owner(common).await?;
        let found =
            output::naming_liars(owner.network(), owner.own_patients(&self.patients).await)?;
        for text in &found.unmatched {
            output::warn(format!("\"{text}\" matches nobody"));
        }
        output::print(common, &found, |out| {
            let headings = ["PATIENT", "PSEUDONYM", "PROJECT", "DOCUMENTS", "OPTED OUT"];
            output::table(out, headings, found.patients.iter().map(row))?;
            writeln!(out, "{}.", count(found.patients.len(), "row"))
        })
    }
}

fn row(one: &OwnPatient) -> [String; 5] {
    let source = one.source_id.as_ref().filter(|source| **source != one.patient);
    [
        format!("{}{}", one.patient, source.map(|id| format!(" ({id})")).unwrap_or_default()),
        one.pseudonym.clone().unwrap_or_else(|| "-".into()),
        one.project.map_or("pool".into(), |project| format!("{project:.16}")),
        number(one.documents),
        if one.opted_out { "yes" } else { "no" }.into(),
    ]
}

/// `erase --patient --dry-run`.
pub(super) async fn preview_opt_out(common: &Common, owner: &Owner, id: &str) -> Result<()> {
    let found = output::naming_liars(owner.network(), owner.would_opt_out(id).await)?;
    report(common, &found, |documents| format!("Would erase {documents}."))
}

/// `erase --patient`.
pub(super) async fn opt_out(common: &Common, owner: &Owner, id: &str, yes: bool) -> Result<()> {
    if !yes {
        confirm::require_terminal("erase --patient")?;
        let found = output::naming_liars(owner.network(), owner.would_opt_out(id).await)?;
        uploads::opt_out_warnings(&found).iter().for_each(output::warn);
        confirm::ask(&format!(
            "Erase {} about this patient ({}) from the pool and every project, and leave the patient out of later uploads?",
            count(found.erased.documents.len(), "document"),
            ids(&found)
        ))?;
    }
    let done = output::naming_liars(owner.network(), owner.opt_out(id).await)?;
    report(common, &done, |documents| {
        format!("Erased {documents}. Later uploads leave this patient out.")
    })
}

/// `erase --patient --undo`.
pub(super) async fn undo_opt_out(common: &Common, owner: &Owner, id: &str) -> Result<()> {
    let done = output::naming_liars(owner.network(), owner.undo_opt_out(id).await)?;
    match uploads::undo_warning(&done) {
        Some(warning) => output::warn(warning),
        None if !done.undone => {
            output::warn("that patient has not opted out: see `tracedoor patients`");
        }
        None => {}
    }
    let mut fields = json!(done);
    fields["documents"] = json!([]);
    output::print(common, &fields, |out| {
        let headline = if done.undone { "The opt-out has ended." } else { "Nothing was changed." };
        writeln!(out, "{headline}")?;
        uploads::freed_ids(&done).map_or(Ok(()), |freed| writeln!(out, "{}", Text(&freed)))
    })
}

fn ids(found: &OptOut) -> String {
    Vec::from_iter(found.ids.iter().map(String::as_str)).join(", ")
}

fn report(common: &Common, found: &OptOut, headline: impl Fn(String) -> String) -> Result<()> {
    uploads::opt_out_warnings(found).iter().for_each(output::warn);
    output::print(common, found, |out| {
        documents::list(out, &found.erased.documents)?;
        if found.ids.len() > 1 {
            writeln!(out, "The patient's ids: {}.", Text(&ids(found)))?;
        }
        writeln!(out, "{}", headline(count(found.erased.documents.len(), "document")))
    })
}
