use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::{ArgGroup, Args};
use serde::Serialize;
use serde_json::json;
use tracedoor_client::{Choice, Home, IdPrefix, Keyword, Missing, Owner, Stored};
use tracedoor_config::files;
use tracedoor_front::uploads::{self, Exposed};

use super::destination::DestinationFlags;
use super::keywords::{KeywordArg, expand};
use super::patients;
use crate::{
    common::Common,
    confirm,
    output::{self, DIM, Text, count},
};

#[derive(Args)]
struct Which {
    /// Only the documents under this keyword, or under any in @FILE. Patient/ID also picks every
    /// other about that patient
    #[arg(long, value_name = "K")]
    under: Option<KeywordArg>,
    /// Only those that this file gave: its name as theirs begin, or a path to it
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,
}

impl Which {
    fn choice(self, named: Vec<String>) -> Result<Choice> {
        let mut choice = Choice::default();
        choice.named = named;
        choice.or_under = expand(self.under.as_slice())?;
        choice.under = choice.or_under.pop();
        choice.from = self.from;
        Ok(choice)
    }
}

/// List your documents (with an owner's home)
///
/// It lists those in the pool and in every project, unless you give --project or --pool.
#[derive(Args)]
#[command(after_help = "Examples:
  tracedoor documents
  tracedoor documents --under Patient/123 --keywords-out keywords.csv")]
pub(crate) struct Documents {
    #[command(flatten)]
    which: Which,
    #[command(flatten)]
    destination: DestinationFlags,
    /// Write every keyword that opens, or once opened, a document under K, with its earliest key
    /// period and its point, as CSV for `trace narrow`
    #[arg(long, value_name = "FILE", requires = "under", conflicts_with = "from")]
    keywords_out: Option<PathBuf>,
}

/// Erase documents from every storage server (with an owner's home)
///
/// An owner that contributes to a project must give --project or --pool, except with --all or with
/// --under Patient/ID. Those two cover the pool and every project, unless one is named. --patient always
/// covers them all.
#[derive(Args)]
#[command(group(ArgGroup::new("what").required(true).multiple(true).args(["documents", "under", "from", "all", "patient"])))]
#[command(after_help = "Examples:
  tracedoor erase scans/0071.pdf
  tracedoor erase --under Patient/123 --dry-run
  tracedoor erase --patient 123
  tracedoor erase --from conditions.csv
  tracedoor erase --all")]
pub(crate) struct Erase {
    /// As `documents` lists them. A name stands for every version of it
    #[arg(value_name = "NAME_OR_ID", conflicts_with_all = ["under", "from"])]
    documents: Vec<String>,
    #[command(flatten)]
    which: Which,
    #[command(flatten)]
    destination: DestinationFlags,
    /// Every document of yours. It asks first
    #[arg(long, conflicts_with_all = ["documents", "under", "from"])]
    all: bool,
    /// Every document about a patient who has opted out, by your own id. Later uploads leave the
    /// patient out. It asks first
    #[arg(long, value_name = "ID")]
    #[arg(conflicts_with_all = ["documents", "under", "from", "all", "project", "pool"])]
    patient: Option<String>,
    /// Let later uploads have that patient again
    #[arg(long, requires = "patient")]
    #[arg(conflicts_with_all = ["documents", "under", "from", "all", "dry_run"])]
    undo: bool,
    /// Do not ask
    #[arg(long)]
    yes: bool,
    /// Only list what would be erased
    #[arg(long)]
    dry_run: bool,
}

#[derive(Serialize)]
struct Listing<'a> {
    documents: &'a [Stored],
}

/// Give up a segment that every storage server has lost (with an owner's home)
#[derive(Args)]
#[command(after_help = "Examples:\n  tracedoor void\n  tracedoor void 5e0c41d7")]
pub(crate) struct Void {
    /// Its id. Without one, this only lists the segments that are lost
    segment: Option<IdPrefix>,
    /// Even if a server may still have it, or later documents become unfindable
    #[arg(long, requires = "segment")]
    force: bool,
}

pub(super) fn list(out: &mut dyn std::io::Write, documents: &[Stored]) -> std::io::Result<()> {
    let row = |one: &Stored| [one.id.to_string(), output::size(one.size), one.name.clone()];
    if documents.iter().all(|one| one.project.is_none()) {
        return output::table(out, ["ID", "SIZE", "NAME"], documents.iter().map(row));
    }
    let rows = documents.iter().map(|one| {
        let [id, size, name] = row(one);
        let project = one.project.map_or("pool".into(), |project| format!("{project:.16}"));
        [id, project, size, name]
    });
    output::table(out, ["ID", "PROJECT", "SIZE", "NAME"], rows)
}

/// Each document with its keywords, as `upload --dry-run` shows them.
fn list_with_keywords(out: &mut dyn std::io::Write, documents: &[Stored]) -> std::io::Result<()> {
    documents.iter().try_for_each(|one| {
        let size = output::size(one.size);
        let project = one.project.map(|it| format!(", in project {it:.16}…")).unwrap_or_default();
        writeln!(out, "{} {DIM}({size}, {:.16}…{project}){DIM:#}", Text(&one.name), one.id)?;
        let Some(keywords) = &one.keywords else {
            return writeln!(out, "    {DIM}This home's journal lacks its keywords.{DIM:#}");
        };
        keywords.iter().try_for_each(|keyword| writeln!(out, "    {}", Text(keyword.as_str())))
    })
}

/// It gives a line that says what the file holds.
async fn write_exposure(
    home: &Home,
    owner: &Owner,
    under: &Keyword,
    path: &Path,
) -> Result<String> {
    let exposure = owner.exposure(under).await?;
    let Exposed { sheet, span, warning } = Exposed::new(home, &exposure)?;
    warning.iter().for_each(output::warn);
    sheet.write(path)?;
    let keywords = count(exposure.keywords.len(), "keyword");
    Ok(format!("Wrote {keywords} to {}. {span}", path.display()))
}

impl Documents {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let owner = self.destination.owner(common).await?;
        let choice = self.which.choice(Vec::new())?;
        ensure!(
            self.keywords_out.is_none() || choice.or_under.is_empty(),
            "--keywords-out takes one keyword in --under: run it once for each"
        );
        self.keywords_out.as_deref().map(files::check_creatable).transpose()?;
        let listing = output::naming_liars(owner.network(), owner.list(&choice).await)?;
        uploads::listing_warnings(&owner, &listing).iter().for_each(output::warn);
        let documents = &listing.documents;
        let written = match self.keywords_out.as_ref().zip(choice.under.as_ref()) {
            Some((path, under)) => {
                Some(write_exposure(&common.home()?, &owner, under, path).await?)
            }
            None => None,
        };
        output::print(common, &Listing { documents }, |out| {
            match (&choice.under, &choice.from) {
                (None, None) => list(out, documents)?,
                _ => list_with_keywords(out, documents)?,
            }
            let size = output::size(documents.iter().map(|document| document.size).sum());
            writeln!(out, "{} ({size}).", count(documents.len(), "document"))?;
            written.iter().try_for_each(|summary| writeln!(out, "{}", Text(summary)))
        })
    }
}

impl Erase {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let owner = self.destination.owner(common).await?;
        match &self.patient {
            Some(id) if self.undo => return patients::undo_opt_out(common, &owner, id).await,
            Some(id) if self.dry_run => return patients::preview_opt_out(common, &owner, id).await,
            Some(id) => return patients::opt_out(common, &owner, id, self.yes).await,
            None => {}
        }
        let mut choice = self.which.choice(self.documents)?;
        choice.all = self.all;
        if self.dry_run {
            let listing =
                output::naming_liars(owner.network(), owner.preview_erasure(&choice).await)?;
            uploads::listing_warnings(&owner, &listing).iter().for_each(output::warn);
            let documents = &listing.documents;
            if choice.under.is_some() {
                uploads::shared_warning(&owner, documents).await?.iter().for_each(output::warn);
            }
            return output::print(common, &Listing { documents }, |out| {
                list(out, documents)?;
                writeln!(out, "Would erase {}.", count(documents.len(), "document"))
            });
        }
        if self.all && !self.yes {
            confirm::require_terminal("erase --all")?;
            let listing =
                output::naming_liars(owner.network(), owner.preview_erasure(&choice).await)?;
            let all = count(listing.documents.len() as u64 + listing.unexamined, "document");
            let place = self.destination.place();
            confirm::ask(&format!(
                "Erase everything that you have uploaded{place} ({all})? That cannot be undone."
            ))?;
        }
        let erased = output::naming_liars(owner.network(), owner.erase_chosen(&choice).await)?;
        uploads::erasure_warnings(&erased).iter().for_each(output::warn);
        if choice.under.is_some() {
            // The erasure is done, so it must be reported even if this fails.
            let shared = uploads::shared_warning(&owner, &erased.documents).await;
            shared.into_iter().flatten().for_each(output::warn);
        }
        output::print(common, &erased, |out| {
            list(out, &erased.documents)?;
            writeln!(out, "Erased {}.", count(erased.documents.len(), "document"))
        })
    }
}

impl Void {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let owner = Owner::new(&common.home()?, &common.options())?;
        let Some(segment) = self.segment else {
            let Missing { lost, in_doubt, cause } =
                output::naming_liars(owner.network(), owner.missing().await)?;
            if let Some(cause) = cause {
                let segments = count(in_doubt.len(), "segment");
                output::warn(format!("{segments} that no server serves may not be lost: {cause}"));
            }
            return output::print(common, &json!({"lost": lost, "in_doubt": in_doubt}), |out| {
                lost.iter().try_for_each(|segment| writeln!(out, "{segment}"))?;
                writeln!(out, "{} that no server that answered has.", count(lost.len(), "segment"))
            });
        };
        let segment = output::naming_liars(owner.network(), owner.segment(&segment).await)?;
        output::naming_liars(owner.network(), owner.void(segment, self.force).await)?;
        output::print(common, &json!({"segment": segment}), |out| {
            writeln!(
                out,
                "The segment is void. Run its upload again to bring its documents back, or `tracedoor recover` if a server finds a copy."
            )
        })
    }
}
