//! `upload --dry-run`.
//!
//! Only `--replace` needs a home and a network. Any other preview uses them if they would change what
//! it shows, and says so if it had to do without.

use std::{
    io::{self, Write},
    sync::Arc,
};

use anyhow::Result;
use serde_json::json;
use tracedoor_client::{
    Error, Owner, Replacement,
    import::{Import, Options, Summary},
};
use tracedoor_front::{
    Front,
    uploads::{self, summary_json},
};

use super::{
    Upload,
    summary::{describe, say_if_nothing, show_facts},
    warn_of,
};
use crate::{
    bars::bars,
    commands::documents,
    common::Common,
    output::{self, DIM, Text, count},
};

impl Upload {
    pub(super) async fn preview(&self, common: &Common, options: Options) -> Result<()> {
        if self.replace {
            let (owner, import) = self.scan_as_owner(common, options).await?;
            let changes = owner.would_upload(import.clone(), self.upload_options()).await;
            let changes = output::naming_liars(owner.network(), changes)?;
            let stripped =
                output::naming_liars(owner.network(), owner.would_strip(import.clone()).await)?;
            uploads::limits_warnings(&changes.limits).iter().for_each(output::warn);
            uploads::stripped_warning(&stripped).iter().for_each(output::warn);
            return show_replacement(common, import.summary(), &changes);
        }
        let owner = common.home().ok().and_then(|home| Owner::new(&home, &common.options()).ok());
        let depends_on_owner = |owner: &Owner| {
            self.release.is_keyed() || options.has_limits() || owner.has_release_log()
        };
        let wants_network = owner.as_ref().is_some_and(depends_on_owner);
        if wants_network {
            match self.scan_as_owner(common, options.clone()).await {
                Ok((owner, import)) => return self.compare(common, &owner, import).await,
                Err(error) if matches!(error.downcast_ref(), Some(Error::Unavailable { .. })) => {}
                Err(error) => return Err(error),
            }
        }
        let import = bars().scan(&self.paths, &self.release.release().rehearse(options)?)?;
        if self.release.is_keyed() {
            output::warn(uploads::MADE_UP_KEY);
        } else if wants_network {
            output::warn(uploads::LIMITS_UNCHECKED);
        }
        show_documents(common, &warn_of(common, import), None)
    }

    async fn scan_as_owner(
        &self,
        common: &Common,
        options: Options,
    ) -> Result<(Owner, Arc<Import>)> {
        let owner = self.destination.owner(common).await?;
        let import = self.scan(common, &owner, options).await?;
        Ok((owner, import.into()))
    }

    /// The documents are worth seeing even if the upload would be refused, so that is only a warning.
    async fn compare(&self, common: &Common, owner: &Owner, import: Arc<Import>) -> Result<()> {
        let options = self.upload_options();
        let changes = match import.options().feed {
            Some(_) => owner
                .would_upload(import.clone(), options)
                .await
                .map(|it| (it.limits.clone(), Some(it))),
            None => {
                owner.check_limits(import.clone(), options).await.map(|(_, limits)| (limits, None))
            }
        };
        let (limits, changes) =
            output::naming_liars(owner.network(), changes).unwrap_or_else(|error| {
                output::warn(format!("the upload would fail: {}", Front::Command.error(&error)));
                Default::default()
            });
        uploads::limits_warnings(&limits).iter().for_each(output::warn);
        show_documents(common, &import, changes.as_ref())
    }
}

fn show_replacement(common: &Common, summary: &Summary, plan: &Replacement) -> Result<()> {
    let mut value = summary_json(summary, plan.added);
    value["erased"] = plan.erased.len().into();
    value["needs_force"] = plan.needs_force.into();
    value["erasures"] = json!(plan.erased);
    output::print(common, &value, |out| {
        say_if_nothing(out, summary)?;
        documents::list(out, &plan.erased)?;
        would_change(out, plan)?;
        if plan.needs_force {
            writeln!(
                out,
                "Over a tenth of the feed is missing from these files, so it needs --force."
            )?;
        }
        describe(out, summary)
    })
}

/// Prints each document as it is read: there may be millions. A feed has a `plan`.
fn show_documents(common: &Common, import: &Import, plan: Option<&Replacement>) -> Result<()> {
    let summary = import.summary();
    let facts = uploads::first_facts(import)?;
    if !facts.is_empty() && !common.json {
        return output::print(common, &(), |out| {
            show_facts(out, &facts)?;
            would_upload(out, summary, plan)
        });
    }
    let mut separator = "";
    let mut out = io::BufWriter::new(anstream::stdout().lock());
    if common.json {
        let mut opening = Vec::new();
        let mut value = summary_json(summary, plan.map_or(summary.documents, |it| it.added));
        plan.iter().for_each(|plan| value["erased"] = plan.erased.len().into());
        value["first_facts"] = json!(facts);
        output::write_json(&mut opening, &value)?;
        opening.pop();
        out.write_all(&[&opening[..], br#","documents":["#].concat())?;
    } else {
        say_if_nothing(&mut out, summary)?;
    }
    import.for_each(|document| -> Result<()> {
        let keywords: Vec<_> = document.keywords.iter().map(|k| k.as_str().to_owned()).collect();
        let name = document.name.clone();
        let size = document.content.size();
        if common.json {
            let id = document.id()?;
            out.write_all(std::mem::replace(&mut separator, ",").as_bytes())?;
            output::write_json(
                &mut out,
                &json!({"id": id, "name": name, "size": size, "keywords": keywords}),
            )?;
        } else {
            writeln!(out, "{} {DIM}({}){DIM:#}", Text(&name), output::size(size))?;
            keywords.iter().try_for_each(|keyword| writeln!(out, "    {}", Text(keyword)))?;
        }
        Ok(())
    })?;
    if common.json {
        writeln!(out, "]}}")?;
    } else {
        would_upload(&mut out, summary, plan)?;
    }
    Ok(out.flush()?)
}

fn would_change(out: &mut dyn Write, plan: &Replacement) -> io::Result<()> {
    let [erased, added] = [plan.erased.len() as u64, plan.added].map(|n| count(n, "document"));
    writeln!(out, "Would erase {erased}, and add {added}.")
}

fn would_upload(
    out: &mut dyn Write,
    summary: &Summary,
    plan: Option<&Replacement>,
) -> io::Result<()> {
    let documents = count(summary.documents, "document");
    match plan {
        Some(plan) => would_change(out, plan)?,
        None => writeln!(out, "Would upload {documents} ({}).", output::size(summary.bytes))?,
    }
    describe(out, summary)
}
