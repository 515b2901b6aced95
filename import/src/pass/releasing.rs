//! Turns events into facts, and names a feed's documents.

use std::collections::{BTreeSet, HashSet};

use serde::Deserialize;
use tracedoor_crypto::Keyword;

use super::screening::Screening;
use super::{Output, PassConfig, Reader, Stop};
use crate::document::{Content, Document};
use crate::event::Event;
use crate::note::SkipReason;
use crate::release::{Facts, Namer, People, WithheldSeen};
use crate::statement::{Patient, Statement, compared_id};
use crate::table::{Layout, NamedColumns, Table, cell};
use crate::{facts, names};

/// What a pass keeps for all of this.
pub(crate) struct Releasing<'p> {
    namer: Option<Namer<'p>>,
    pub(crate) codes: WithheldSeen,
    /// The listed patients that it has met.
    pub(crate) patients: HashSet<String>,
    pub(crate) people: People,
    /// Those who have facts, each as [`Keyed::pseudonym`](crate::Keyed::pseudonym) takes it.
    pub(crate) identities: HashSet<String>,
}

impl<'p> Releasing<'p> {
    pub(super) fn new(config: &'p PassConfig) -> Self {
        Self {
            namer: Namer::new(&config.options, config.rule.base.as_deref()),
            codes: WithheldSeen::default(),
            patients: HashSet::new(),
            people: People::default(),
            identities: HashSet::new(),
        }
    }
}

impl Reader<'_, '_> {
    /// Makes facts of a statement, or else notes what it means for the document that it is in.
    pub(super) fn release(&mut self, statement: &Statement) {
        match &self.options().facts {
            Some(facts) => self.take_facts(statement, facts),
            None => self.screen(statement),
        }
    }

    /// Reads a table that has no events for its patients' sex and birth, and says whether it has those.
    pub(super) fn people(&mut self, mut table: Table<'_>) -> Result<bool, Stop> {
        let file = self.file.whole;
        let header = table.header();
        let named = NamedColumns { patient: self.options().patient_column.as_deref(), date: None };
        let layout = Layout::new(file, header, &[], named).with_events(file, header, Some(&[]));
        let source = Layout::position(header, "person_source_value");
        let describes_people = layout.describes_people();
        while describes_people && self.pass.notes_patients && table.advance()? {
            let source =
                source.map(|at| cell::id(table.row().cell(at))).filter(|id| !id.is_empty());
            let statement = table.read(&layout);
            statement.merges.into_iter().for_each(|merge| self.pass.merges.add(merge));
            if let Some(patient) = statement.patients.first() {
                self.pass.releasing.people.learn(patient, source.map(Into::into));
            }
        }
        Ok(describes_people)
    }

    /// A document's name in a feed, and otherwise the one that it has.
    pub(super) fn final_name(
        &mut self,
        name: String,
        content: &Content,
        screening: Screening,
    ) -> Result<String, Stop> {
        let Some(namer) = &mut self.pass.releasing.namer else { return Ok(name) };
        let stem = match &screening.key {
            Some(key) => namer.by_key(key),
            None => namer.by_content(content.hash()?.as_bytes()),
        };
        let extension = Some(names::extension(&name)).filter(|it| (1..=8).contains(&it.len()));
        let ending = screening.row_ending.or(extension.map(|it| format!(".{it}")));
        Ok(stem + &ending.unwrap_or_default())
    }

    /// Says that what a feed holds under this key may have to go.
    pub(super) fn empty_key(&mut self, key: Option<&str>) -> Result<(), Stop> {
        let namer = self.pass.releasing.namer.as_ref().filter(|_| self.options().feed.is_some());
        let Some(name) = namer.zip(key).map(|(namer, key)| namer.of_emptied(key)) else {
            return Ok(());
        };
        let content = Content::Bytes(Vec::new());
        self.send(Output::Withdrawn(Document { name, keywords: BTreeSet::new(), content }))
    }

    /// Takes a line of a bulk export's `deleted` file, and says whether it is one.
    pub(super) fn deletions(&mut self, line: &str) -> Result<bool, Stop> {
        if self.options().feed.is_none() || self.pass.gathered.is_some() || !line.contains("DELETE")
        {
            return Ok(false);
        }
        let Ok(Transaction { entry }) = serde_json::from_str(line) else { return Ok(false) };
        let deleted = || entry.iter().filter(|entry| entry.request.method == "DELETE");
        for Entry { request } in deleted() {
            self.empty_key(crate::fhir::key_in(&request.url).as_deref())?;
        }
        Ok(deleted().count() == entry.len())
    }

    /// Sends a fact for each event of a statement, or counts why not.
    fn take_facts(&mut self, statement: &Statement, facts: &Facts) {
        self.screening.has_statements = true;
        if self.pass.notes_patients {
            statement.patients.iter().for_each(|it| self.pass.releasing.people.learn(it, None));
        }
        if self.screening.stop.is_none() && !statement.details.findings.is_empty() {
            self.screening.stop = self.send_facts(statement, facts).err();
        }
    }

    fn send_facts(&mut self, statement: &Statement, facts: &Facts) -> Result<(), Stop> {
        let Statement { patients, details, date, .. } = statement;
        let key = statement.key.as_deref().filter(|_| self.options().feed.is_some());
        let is_withheld = self.is_withheld(statement) | self.is_given_withheld();
        let mut has_facts = false;
        for patient in patients.iter().map(Some).chain(patients.is_empty().then_some(None)) {
            let refusal =
                patient.map_or(Some(SkipReason::NoPatient), |patient| self.refusal(patient));
            let refusal = refusal.or(is_withheld.then_some(SkipReason::Withheld));
            for event in details.events(patient, *date) {
                match refusal.clone().or(event.codes.is_empty().then_some(SkipReason::NoCode)) {
                    Some(reason) => self.skip_file(reason)?,
                    None => has_facts |= self.send_fact(event, key, facts)?,
                }
            }
        }
        if has_facts { Ok(()) } else { self.empty_key(key) }
    }

    /// The document, its name and its keywords all come from the event alone.
    fn send_fact(
        &mut self,
        mut event: Event,
        key: Option<&str>,
        facts: &Facts,
    ) -> Result<bool, Stop> {
        let PassConfig { rule, people, vocabulary, options, .. } = self.pass.config;
        let Some(own) = event.patient.take() else { return Ok(false) };
        let survivor = rule.merges.survivor_of(&own).unwrap_or(&own);
        let known = [survivor, &own].map(|patient| people.get(&patient.id));
        let identity =
            rule.patient(&Patient { id: compared_id(&survivor.id).into(), ..survivor.clone() });
        let pseudonym = facts.keyed.pseudonym(&identity);
        event.patient = Some(Patient {
            id: pseudonym.as_str().into(),
            sex: known.iter().flatten().find_map(|person| person.sex).or(own.sex),
            birth_year: known
                .iter()
                .flatten()
                .find_map(|person| person.birth_year)
                .or(own.birth_year),
            ..own
        });
        if facts.shift_days > 0 {
            event.date = event.date.shifted(facts.keyed.shift(&identity, facts.shift_days));
            event.value.take_if(|value| facts::is_a_date(value));
        }
        if self.pass.notes_patients {
            self.pass.releasing.identities.insert(identity);
        }
        facts::drop_personal_numbers(&mut event);

        let mut terms = Vec::from_iter(event.codes.iter().flat_map(|code| code.terms(event.kind)));
        terms.extend(
            event
                .codes
                .iter()
                .filter(|_| options.families)
                .flat_map(|code| vocabulary.families(code)),
        );
        self.pass.keywords.take(&Statement { terms, ..Statement::default() });
        let patient = Vec::from_iter(Keyword::new(&format!("Patient/{pseudonym}")));
        let derived = self.pass.keywords.finish(&patient).map_err(|problem| self.error(problem))?;
        let content = facts::write(&event);
        let Some(namer) =
            self.pass.releasing.namer.as_mut().filter(|_| !derived.keywords.is_empty())
        else {
            return self.skip_file(SkipReason::NoKeyword).map(|()| false);
        };
        let stem = match key {
            Some(key) => namer.by_key(key),
            None => namer.by_content(&content),
        };
        self.given.documents = true;
        let document = Document {
            name: stem + ".csv",
            keywords: derived.keywords,
            content: Content::Bytes(content),
        };
        self.send(Output::Document(document, Vec::from_iter(derived.family_codes))).map(|()| true)
    }

    /// Ends a source document whose facts have been sent.
    pub(super) fn end_facts(&mut self, name: String) -> Result<(), Stop> {
        match std::mem::take(&mut self.screening) {
            Screening { stop: Some(stop), .. } => Err(stop),
            Screening { has_statements: false, .. } => self.skip(name, SkipReason::NoEvents),
            _ => Ok(()),
        }
    }
}

#[derive(Deserialize)]
struct Transaction {
    entry: Vec<Entry>,
}

#[derive(Deserialize)]
struct Entry {
    request: Request,
}

#[derive(Deserialize)]
struct Request {
    method: String,
    url: String,
}
