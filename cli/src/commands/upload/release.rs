//! The flags with which an owner releases less than whole files.

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::Args;
use tracedoor_client::{
    Release, UploadOptions,
    import::{Options, PatientList},
};
use tracedoor_front::uploads::check_withheld;

use crate::commands::keywords::{KeywordArg, expand};

#[derive(Args)]
pub(super) struct ReleaseFlags {
    /// Upload a small document for each event, under a pseudonym, and nothing else of the files
    #[arg(long, conflicts_with = "manifest")]
    facts: bool,
    /// Move all of a patient's dates by the same secret number of days, at most N either way
    #[arg(long, value_name = "N", requires = "facts")]
    shift_dates: Option<u16>,
    /// Leave out each fact or document that has this code. CODE* is a family, and @FILE a list
    #[arg(long, value_name = "CODE")]
    withhold: Vec<KeywordArg>,
    /// Leave out all that is about a patient who is not in this list
    #[arg(long, value_name = "FILE")]
    only_patients: Option<PathBuf>,
    /// Let that list have patients whom it lacked before, and lift no other limit
    #[arg(long, requires = "only_patients")]
    new_patients: bool,
    /// Release more than the limits that earlier uploads have set
    #[arg(long)]
    widen: bool,
    /// Know each document by its key, and replace what this feed has under the same key
    #[arg(long, value_name = "NAME")]
    feed: Option<String>,
    /// A table's column of ids, for a feed. Without it, a row is known by its content
    #[arg(long, value_name = "C", requires = "feed")]
    key_column: Option<String>,
    /// Let --replace erase over a tenth of a feed
    #[arg(long)]
    force: bool,
    /// Publish a list of the codes that you have. --facts implies it
    #[arg(long)]
    code_list: bool,
    /// Publish no list of codes
    #[arg(long, conflicts_with = "code_list")]
    no_code_list: bool,
}

impl ReleaseFlags {
    /// Whether the documents depend on the owner's key.
    pub(super) fn is_keyed(&self) -> bool {
        self.facts || self.feed.is_some()
    }

    pub(super) fn release(&self) -> Release {
        let mut release = Release::default();
        release.facts = self.facts;
        release.shift_dates = self.shift_dates.unwrap_or(0);
        release.feed = self.feed.clone();
        release.key_column = self.key_column.clone();
        release
    }

    /// Reads the lists of codes and patients.
    pub(super) fn set_limits(&self, options: &mut Options) -> Result<()> {
        options.withhold = expand(&self.withhold)?;
        check_withheld(&options.withhold).map_err(|cause| anyhow!("--withhold {cause}"))?;
        let read = |path| PatientList::read(path, options.encoding.as_deref());
        options.only_patients = self.only_patients.as_deref().map(read).transpose()?;
        Ok(())
    }

    pub(super) fn upload_options(&self) -> UploadOptions {
        let mut options = UploadOptions::default();
        options.widen = self.widen;
        options.new_patients = self.new_patients;
        options.force = self.force;
        options.code_list = (self.code_list || self.no_code_list).then_some(self.code_list);
        options
    }
}
