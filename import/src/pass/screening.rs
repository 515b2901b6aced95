//! Applies an upload's limits to each document.
//!
//! Where it cannot be told whether a limit applies to a document, that document is left out.

use std::collections::BTreeSet;

use tracedoor_crypto::Keyword;

use super::{PassConfig, Reader, Stop};
use crate::note::SkipReason;
use crate::release::named_id;
use crate::statement::{Patient, Statement};
use crate::stored::Examiner;

/// What the statements of the document at hand have shown.
#[derive(Default)]
pub(super) struct Screening {
    pub(super) has_statements: bool,
    has_patient: bool,
    refusal: Option<SkipReason>,
    /// Its key in a feed.
    pub(super) key: Option<String>,
    /// What follows the key in a row's name, by which a search tells the kind of its table.
    pub(super) row_ending: Option<String>,
    /// Why a fact could not be sent.
    pub(super) stop: Option<Stop>,
}

impl Screening {
    /// An opt-out is what the owner most needs to hear of.
    fn refuse(&mut self, reason: Option<SkipReason>) {
        if self.refusal.is_none() || reason == Some(SkipReason::OptedOut) {
            self.refusal = reason;
        }
    }
}

impl Reader<'_, '_> {
    pub(super) fn is_withheld(&mut self, statement: &Statement) -> bool {
        let PassConfig { withheld, rule, vocabulary, .. } = self.pass.config;
        withheld.is_in(statement, (&rule.parents, vocabulary), &mut self.pass.releasing.codes)
    }

    /// Whether the owner has given the file a withheld code by hand.
    pub(super) fn is_given_withheld(&mut self) -> bool {
        let PassConfig { withheld, rule, options, .. } = self.pass.config;
        let given = options.keywords.iter().chain(self.file.listed.unwrap_or_default());
        withheld.is_among(given, &rule.parents, &mut self.pass.releasing.codes)
    }

    pub(super) fn refusal(&mut self, patient: &Patient) -> Option<SkipReason> {
        let PassConfig { consent, rule, .. } = self.pass.config;
        let survivor = rule.merges.survivor_of(patient).unwrap_or(patient);
        consent.refusal(&survivor.id, &mut self.pass.releasing.patients)
    }

    pub(super) fn screen(&mut self, statement: &Statement) {
        self.screening.has_statements = true;
        self.screening.has_patient |= !statement.patients.is_empty();
        if self.options().feed.is_some() {
            self.screening.key.clone_from(&statement.key);
        }
        if !self.options().has_limits() {
            return;
        }
        let withheld = self.is_withheld(statement).then_some(SkipReason::Withheld);
        self.screening.refuse(withheld);
        let is_unknown = statement.unidentified || statement.identity.lacks_id;
        let needs_patient = self.options().only_patients.is_some();
        self.screening.refuse((is_unknown && needs_patient).then_some(SkipReason::NoPatient));
        for patient in statement.patients.iter() {
            let refusal = self.refusal(patient);
            self.screening.refuse(refusal);
        }
    }

    /// Reads a file of records that is taken whole, as a search would read it once it is stored.
    pub(super) fn screen_unread(&mut self) -> Result<(), Stop> {
        let options = self.options();
        let is_unread = self.holds_records && !self.screening.has_statements;
        let has_keywords = self.given_keywords().next().is_some();
        if !is_unread || !has_keywords || !options.has_limits() || options.facts.is_some() {
            return Ok(());
        }
        let name = self.file.whole;
        let input = self.file.input;
        let needed = Examiner::needs(name, &input.head(Examiner::HEAD_BYTES)?, input.size);
        let content = input.head(needed.max(Examiner::HEAD_BYTES))?;
        let mut examiner = Examiner::new(&[], None, None).with_all_codes();
        let is_whole = content.len() as u64 == input.size;
        let is_read =
            examiner.own_statements(name, &content, is_whole, &mut |one| self.screen(&one));
        self.screening.refuse((!is_read).then_some(SkipReason::Unchecked));
        // Its name in a feed must not depend on whether there are limits.
        self.screening.key = None;
        Ok(())
    }

    /// Those that the owner has given the file by hand.
    fn given_keywords(&self) -> impl Iterator<Item = &Keyword> {
        self.options().keywords.iter().chain(self.file.listed.unwrap_or_default())
    }

    /// Ends the document at hand, which has these keywords, and says why it is left out, if it is.
    pub(super) fn verdict(&mut self, keywords: &BTreeSet<Keyword>) -> Option<SkipReason> {
        let PassConfig { options, consent, .. } = self.pass.config;
        if !options.has_limits() {
            return None;
        }
        // An erasure goes by keywords too, so no upload may bring back what it has found by them.
        let has_opted_out =
            keywords.iter().filter_map(named_id).any(|id| consent.has_opted_out(id));
        self.screening.refuse(has_opted_out.then_some(SkipReason::OptedOut));
        let withheld = self.is_given_withheld().then_some(SkipReason::Withheld);
        self.screening.refuse(withheld);
        let given = self.given_keywords().filter_map(named_id);
        for patient in
            Vec::from_iter(given.filter_map(|id| Patient::new(consent.as_listed(id), None)))
        {
            let refusal = self.refusal(&patient);
            self.screening.refuse(refusal);
            self.screening.has_patient = true;
        }
        let Screening { has_statements, has_patient, .. } = self.screening;
        self.screening
            .refuse((self.holds_records && !has_statements).then_some(SkipReason::Unchecked));
        let lacks_patient = options.only_patients.is_some() && !has_patient;
        self.screening.refuse(lacks_patient.then_some(SkipReason::NoPatient));
        self.screening.refusal.take()
    }
}
