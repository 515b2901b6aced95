mod preview;
mod release;
mod summary;

use std::{num::NonZero, path::PathBuf};

use anyhow::Result;
use clap::Args;
use tracedoor_client::{
    Owner, UploadOptions,
    import::{Import, Options},
};
use tracedoor_front::uploads;

use self::release::ReleaseFlags;
use self::summary::{describe, name_outdated, say_if_nothing};
use super::destination::DestinationFlags;
use super::keywords::{KeywordArg, expand};
use crate::{common::Common, output};

/// Encrypt and upload documents (with an owner's home)
///
/// It reads FHIR, HL7 v2, C-CDA, DICOM, tables and workbooks, also within gzip and ZIP, and takes
/// any other file whole. Everything is checked before anything is sent. Running it again adds only
/// what is missing. An owner that contributes to a project must give --project or --pool.
#[derive(Args)]
#[command(after_help = "Examples:
  tracedoor upload fhir-export/
  tracedoor upload conditions.csv --columns code,description --dry-run
  tracedoor upload extract/ --project asthma-study
  tracedoor upload omop/ --omop --facts --shift-dates 30 --project asthma-study
  tracedoor upload tonight/ --facts --feed ehr --withhold @sensitive.txt --pool
  tracedoor upload this-month/ --replace --copies 2
  tracedoor upload scan.pdf --keyword Patient/123")]
pub(crate) struct Upload {
    /// Files, or folders to read through
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    destination: DestinationFlags,
    #[command(flatten)]
    release: ReleaseFlags,
    /// Make a document of each resource of a FHIR Bundle
    #[arg(long)]
    split: bool,
    /// Make a document of each row of a table, with these columns' cells as keywords
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    columns: Vec<String>,
    /// Read a folder or an archive in the OMOP Common Data Model, and make a document of each event
    #[arg(long, conflicts_with_all = ["split", "patient_column", "date_column", "manifest"])]
    omop: bool,
    /// A table of `path` and `keywords`, with `;` between keywords
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
    /// Add a keyword to every document. @FILE gives a list
    #[arg(long = "keyword", value_name = "K")]
    keywords: Vec<KeywordArg>,
    /// Give no document this keyword, nor the other codes and texts of a statement that has it.
    /// @FILE gives a list
    #[arg(long, value_name = "K")]
    exclude: Vec<KeywordArg>,
    /// Also index each word of a display text or cell
    #[arg(long)]
    words: bool,
    /// The code page of text that is not Unicode or Windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Read archives, workbooks, HL7 v2, XML, DICOM and JSON arrays even though --keyword or the
    /// manifest names them
    #[arg(long)]
    look_inside: bool,
    /// Make patients' keywords URL/Patient/ID, so that no key opens the same id at another hospital
    #[arg(long, value_name = "URL")]
    patient_base: Option<String>,
    /// Give each row of a table the keyword Patient/ID, from this column
    #[arg(long, value_name = "C")]
    patient_column: Option<String>,
    /// Count the rows whose clinical date, in this column, a search could not read
    #[arg(long, value_name = "C")]
    date_column: Option<String>,
    /// Also give ICD-10, ICD-9 and ATC codes their families: E11.65 gives E11.6* and E11*
    #[arg(long)]
    families: bool,
    /// A table of `code` and `parent`: its codes also get CODE*, for themselves and each ancestor
    #[arg(long, value_name = "FILE")]
    parents: Option<PathBuf>,
    /// Also erase what files of these names gave before and give no longer, keywords included
    #[arg(long)]
    replace: bool,
    /// Leave each of these documents just the keywords that it gets now, and erase none
    #[arg(long, conflicts_with = "replace")]
    reindex: bool,
    /// Fail, before committing a segment, unless this many storage servers have it
    #[arg(long, value_name = "N", default_value = "1")]
    copies: NonZero<usize>,
    /// Only print the documents and their keywords, which needs no home and no network. With
    /// --facts, print the first facts. With --replace, print what would be erased instead
    #[arg(long)]
    dry_run: bool,
}

impl Upload {
    pub(crate) fn needs_home(&self) -> bool {
        !self.dry_run || self.replace
    }

    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let reading = self.import_options()?;
        if self.dry_run {
            return self.preview(common, reading).await;
        }
        let owner = self.destination.owner(common).await?;
        let import = self.scan(common, &owner, reading).await?;
        let options = self.upload_options();
        let summary = import.summary().clone();
        let report = owner.upload_and_report(import, options).await;
        let report = output::naming_liars(owner.network(), report)?;

        uploads::warnings(&report).iter().for_each(output::warn);
        output::print(common, &uploads::uploaded_json(&summary, &report), |out| {
            say_if_nothing(out, &summary)?;
            writeln!(out, "{}.", uploads::headline(&report.uploaded, options))?;
            uploads::code_list_line(&report).iter().try_for_each(|line| writeln!(out, "{line}"))?;
            name_outdated(out, &report.outdated)?;
            describe(out, &summary)
        })
    }

    fn upload_options(&self) -> UploadOptions {
        let mut options = self.release.upload_options();
        options.replace = self.replace;
        options.reindex = self.reindex;
        options.copies = self.copies;
        options
    }

    fn import_options(&self) -> Result<Options> {
        let mut options = Options::default();
        options.split = self.split;
        options.words = self.words;
        options.omop = self.omop;
        options.columns = self.columns.clone();
        options.keywords = expand(&self.keywords)?;
        options.exclude = expand(&self.exclude)?;
        options.manifest = self.manifest.clone();
        options.encoding = self.encoding.clone();
        options.look_inside = self.look_inside;
        options.families = self.families;
        options.patient_base = self.patient_base.clone();
        options.parents = self.parents.clone();
        options.patient_column = self.patient_column.clone();
        options.date_column = self.date_column.clone();
        self.release.set_limits(&mut options)?;
        Ok(options)
    }

    async fn scan(&self, common: &Common, owner: &Owner, options: Options) -> Result<Import> {
        let import = owner.scan(&self.paths, options, &self.release.release()).await;
        let import = output::naming_liars(owner.network(), import)?;
        uploads::replace_warning(&import, self.upload_options()).iter().for_each(output::warn);
        Ok(warn_of(common, import))
    }
}

fn warn_of(common: &Common, import: Import) -> Import {
    if import.summary().is_empty() && common.json {
        output::warn(uploads::NOTHING);
    }
    uploads::scan_warnings(&import).iter().for_each(output::warn);
    import
}
