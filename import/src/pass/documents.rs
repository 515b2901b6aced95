//! Gathers the statements of the document at hand, and then sends it or says why not.

use std::sync::Arc;

use super::{Output, Pass, Reader, Stop};
use crate::document::{Content, Document};
use crate::error::{Error, Problem};
use crate::input::Origin;
use crate::limit::Limit;
use crate::names::PART_MARK;
use crate::note::{NoteKind, SkipReason};
use crate::statement::Statement;

impl Reader<'_, '_> {
    /// Adds a statement to the document at hand.
    pub(super) fn take(&mut self, statement: &Statement) {
        self.release(statement);
        self.index(statement);
    }

    /// The half that gives keywords and notes. Facts have keywords of their own.
    pub(super) fn index(&mut self, statement: &Statement) {
        let has_keywords = self.options().facts.is_none();
        let is_excluded = has_keywords && !self.pass.keywords.take(statement);
        self.notes.add(NoteKind::ExcludedStatements, is_excluded.into());
        self.notes.add(NoteKind::UnknownPatients, statement.identity.lacks_id.into());
        self.notes.add(NoteKind::MergedPatients, statement.merges.len() as u64);
        statement.merges.iter().for_each(|merge| self.pass.merges.add(merge.clone()));
        let earlier = std::mem::replace(&mut self.pass.latest_patients, statement.patients.clone());
        let is_new = !Arc::ptr_eq(&earlier, &statement.patients);
        let Pass { config, keywords, id_collisions, has_own_patients, notes_patients, .. } =
            &mut *self.pass;
        for patient in statement.patients.iter().take_while(|_| is_new) {
            if has_keywords {
                keywords.take_patient(patient);
            }
            *has_own_patients |=
                !patient.served || patient.issuer.as_deref() == config.rule.base.as_deref();
            let collides = *notes_patients
                && id_collisions.collides(&config.rule, patient, &statement.identity);
            self.notes.add(NoteKind::SharedIds, collides.into());
        }
        self.notes.add(NoteKind::CodesDifferInCase, self.pass.read_codes.count(&statement.terms));
    }

    pub(super) fn whole(&mut self, reason: SkipReason) -> Result<(), Stop> {
        self.screen_unread()?;
        let input = self.file.input;
        let content = || match input.origin {
            Origin::File(_) => Ok(Content::File { path: input.path.to_owned(), size: input.size }),
            _ => input.load().map(Content::Bytes),
        };
        self.emit(self.file.whole.to_owned(), content, reason, None)
    }

    pub(super) fn part(
        &mut self,
        part: &str,
        bytes: Vec<u8>,
        reason: SkipReason,
        line: Option<u64>,
    ) -> Result<(), Stop> {
        self.emit(self.name_of(part), || Ok(Content::Bytes(bytes)), reason, line)
    }

    pub(super) fn name_of(&self, part: &str) -> String {
        format!("{}{PART_MARK}{part}", self.file.name)
    }

    /// Makes a document with the keywords gathered, or skips it for `reason` if there are none.
    fn emit(
        &mut self,
        name: String,
        content: impl FnOnce() -> Result<Content, Error>,
        reason: SkipReason,
        line: Option<u64>,
    ) -> Result<(), Stop> {
        if self.options().facts.is_some() {
            return self.end_facts(name);
        }
        let path = self.file.input.path;
        let fail = |problem| Error::Input { path: path.to_owned(), line, problem };
        let derived =
            self.pass.keywords.finish(self.file.listed.unwrap_or_default()).map_err(fail)?;
        self.notes.add(NoteKind::LongTexts, derived.too_long.into());
        let refusal = self.verdict(&derived.keywords);
        let screening = std::mem::take(&mut self.screening);
        if let Some(reason) = if derived.keywords.is_empty() { Some(reason) } else { refusal } {
            let was_uploadable = reason == SkipReason::NoKeyword || !derived.keywords.is_empty();
            if was_uploadable && self.file.depth == 0 {
                self.withdraw(name.clone(), content()?)?;
            }
            self.empty_key(screening.key.as_deref())?;
            return self.skip(name, reason);
        }
        if !Limit::Name.allows(name.len()) {
            return Err(fail(Problem::Over(Limit::Name)).into());
        }
        let content = content()?;
        if content.size() > Limit::Document.most() {
            return Err(fail(Problem::Over(Limit::Document)).into());
        }
        if let Content::File { .. } = &content {
            self.file.input.peek()?;
        }
        self.given.documents = true;
        let name = self.final_name(name, &content, screening)?;
        let document = Document { name, keywords: derived.keywords, content };
        self.send(Output::Document(document, Vec::from_iter(derived.family_codes)))
    }

    pub(super) fn withdraw(&mut self, name: String, content: Content) -> Result<(), Stop> {
        // Facts and feeds never had the names of their files.
        if self.options().facts.is_some() || self.options().feed.is_some() {
            return Ok(());
        }
        self.send(Output::Withdrawn(Document { name, keywords: Default::default(), content }))
    }

    pub(super) fn skip(&mut self, name: String, reason: SkipReason) -> Result<(), Stop> {
        let is_intended = self.given.reason.as_ref().is_some_and(SkipReason::is_intended);
        if self.given.reason.is_none() || (reason != SkipReason::Empty && !is_intended) {
            self.given.reason = Some(reason.clone());
        }
        self.send(Output::Skipped { name, reason })
    }

    pub(super) fn skip_file(&mut self, reason: SkipReason) -> Result<(), Stop> {
        self.skip(self.file.name.to_owned(), reason)
    }
}
