//! The files within a gzip file or a ZIP archive, each read as if it were in a folder.

use std::collections::{HashMap, HashSet};

use super::{File, Reader, Stop};
use crate::archive::{self, Gzip};
use crate::error::Problem;
use crate::input::{Input, Origin};
use crate::limit::Limit;
use crate::names::{self, MEMBER_MARK};
use crate::note::SkipReason;
use crate::table::Workbook;
use crate::text::is_among;

impl Reader<'_, '_> {
    fn read_inner(&mut self, file: File<'_>) -> Result<(), Stop> {
        let file = File { depth: file.depth + 1, ..file };
        let given = Reader::run(self.pass, file, self.sink)?;
        self.given.documents |= given.documents;
        self.given.reason = given.reason.or(self.given.reason.take());
        Ok(())
    }

    fn check_depth(&self) -> Result<(), Stop> {
        let fits = Limit::Archives.allows(self.file.depth + 1);
        fits.then_some(()).ok_or_else(|| self.error(Problem::Over(Limit::Archives)))
    }

    pub(super) fn gzip(&mut self) -> Result<(), Stop> {
        self.check_depth()?;
        let file = self.file;
        let gzip = Gzip(self.file.input);
        let own = file.whole.rsplit('/').next().unwrap_or_default();
        let stem = own.rsplit_once('.').filter(|(_, extension)| is_among(extension, "gz|gzip"));
        let whole = format!("{}{MEMBER_MARK}{}", file.name, stem.map_or(own, |(stem, _)| stem));
        self.read_inner(File { input: gzip.measure(file.budget)?, whole: &whole, ..file })
    }

    pub(super) fn zip(&mut self) -> Result<(), Stop> {
        let file = self.file;
        let loaded = matches!(file.input.origin, Origin::Packed(_)).then(|| file.input.load());
        let loaded = loaded.transpose()?;
        let input =
            loaded.as_deref().map_or(file.input, |bytes| Input::memory(file.input.path, bytes));
        let members = archive::members(input, file.budget)?;
        if Workbook::is_one(&members) {
            return self.workbook(&members);
        }
        if members.iter().any(|member| is_among(&member.name, "[Content_Types].xml|mimetype")) {
            return if self.pass.gathered.is_some() {
                Ok(())
            } else {
                self.whole(SkipReason::NoKeywordGiven)
            };
        }
        self.check_depth()?;

        let mut taken = HashSet::new();
        let mut uses = HashMap::new();
        for member in &members {
            let Some(plain) = names::within_archive(&member.name) else { continue };
            let mut below = plain.clone();
            let number = uses.entry(plain.clone()).or_insert(1);
            while !taken.insert(below.clone()) {
                *number += 1;
                below = names::numbered(&plain, *number);
            }
            let name = format!("{}{MEMBER_MARK}{below}", file.name);
            let path = input.path.join(below);
            if member.is_link {
                self.skip(name, SkipReason::NotAFile)?;
                continue;
            }
            let input = member.input(&path);
            self.read_inner(File { input, name: &name, whole: &name, direct: false, ..file })?;
        }
        if taken.is_empty() { self.skip_file(SkipReason::Empty) } else { Ok(()) }
    }
}
