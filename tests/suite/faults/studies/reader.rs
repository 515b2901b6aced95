//! What readers do, whether they are admitted or not. Each attempt starts from the home, as a command does.

use std::{path::Path, time::Duration};

use rand::{
    Rng,
    rngs::OsRng,
    seq::{IteratorRandom, SliceRandom},
};
use tracedoor_client::{
    Criteria, Error, Filter, Grant, KeptKeys, NextStep, SearchOptions, User, project::Application,
};
use tracedoor_front::{Front, QuestionTask, SearchTask};

use super::{
    desk::Desk,
    history::{Keys, Outcome, Reader, Reading, Study},
    plaintext::{Concept, Day, Fact, Patient, Question, YEAR},
};
use crate::harness::{block_on, files_in};

pub(super) const READERS: [Reader; 3] = [Reader("bo"), Reader("cy"), Reader("di")];
/// It applies like the others, and no steward admits it.
pub(super) const OUTSIDER: Reader = Reader("zed");

#[derive(Debug, Clone, Copy)]
pub(super) enum Request {
    Ask(Question, Keys),
    Search(Concept, Keys),
    SearchThePool(Concept),
    /// A match from an earlier search. Only the servers can refuse this, and one that is cut off
    /// does not, so it is for when all are level.
    DownloadAgain,
}

impl Request {
    pub(super) fn question(rng: &mut impl Rng) -> Self {
        Self::Ask(Question::random(rng), *[Keys::New, Keys::Kept, Keys::Kept].choose(rng).unwrap())
    }

    pub(super) fn search(rng: &mut impl Rng) -> Self {
        let keys = *[Keys::New, Keys::Kept, Keys::Saved].choose(rng).unwrap();
        Self::Search(*Concept::ALL.choose(rng).unwrap(), keys)
    }

    pub(super) fn random(rng: &mut impl Rng) -> Self {
        if rng.r#gen() { Self::question(rng) } else { Self::search(rng) }
    }
}

fn criteria<T>(keyword: T) -> Criteria<T> {
    Criteria::of(vec![vec![keyword]])
}

impl Desk {
    /// Through every round, with most of its time left to the rest of the load.
    pub(super) fn keep_reading(&self) {
        loop {
            let begun = self.now();
            if let Some(study) = self.a_study() {
                let admissible = READERS.choose(&mut OsRng).filter(|_| OsRng.gen_ratio(9, 10));
                let reader = *admissible.unwrap_or(&OUTSIDER);
                self.try_to_read(reader, study, Request::random(&mut OsRng));
            }
            let rest = 2 * (self.now() - begun);
            self.rest(rest.clamp(Duration::from_secs(1), Duration::from_secs(4)));
        }
    }

    /// Mostly an open one.
    fn a_study(&self) -> Option<Study> {
        let log = self.log();
        let is_wanted = |it: &Study| {
            !log.ended.contains(it) || log.ended.last() == Some(it) && OsRng.gen_ratio(1, 3)
        };
        (0..log.projects.len()).map(Study).filter(is_wanted).choose(&mut OsRng)
    }

    pub(super) fn read(&self, reader: Reader, study: Study, request: Request) {
        while !self.try_to_read(reader, study, request) {}
    }

    /// One attempt and its next step. It says whether that came to an answer or a refusal.
    pub(super) fn try_to_read(&self, reader: Reader, study: Study, request: Request) -> bool {
        let begun = self.now();
        let attempt = block_on(self.attempt(reader, study, request));
        let outcome = attempt.map_or_else(|error| self.follow(reader, study, &error), Some);
        let Some(outcome) = outcome else { return false };
        let reading = Reading { reader, study, during: begun..self.now(), outcome };
        self.log().history.readings.push(reading);
        true
    }

    fn follow(&self, reader: Reader, study: Study, error: &Error) -> Option<Outcome> {
        let step = self.next_step(reader.0, error);
        step.iter().for_each(|step| self.count("Next steps that readers took", step));
        match step {
            Some(NextStep::ApplyToProject(_)) => {
                // If this fails, the next refusal says the same again.
                drop(self.application(reader, study));
                Some(Outcome::NotAReader)
            }
            Some(NextStep::ListProjects) => {
                self.is_listed_as_ended(reader.0, study).then_some(Outcome::Ended)
            }
            _ => {
                self.wait(reader.0, error);
                None
            }
        }
    }

    pub(super) fn application(&self, reader: Reader, study: Study) -> Result<Application, Error> {
        if let Some(made) = self.log().applications.get(&(reader, study)) {
            return Ok(made.clone());
        }
        let home = self.home(reader.0);
        let (made, _) = block_on(Application::new(&home, &self.options(), &self.project(study)))?;
        self.log().applications.insert((reader, study), made.clone());
        Ok(made)
    }

    async fn attempt(&self, reader: Reader, study: Study, it: Request) -> Result<Outcome, Error> {
        let mut user = User::new(&self.home(reader.0), &self.options())?;
        if let Request::Ask(_, Keys::Kept) | Request::Search(_, Keys::Kept) = it {
            user = user.keeping(KeptKeys::in_folder(&self.dir.join(format!("{}.keys", reader.0)))?);
        }
        match it {
            Request::Ask(question, keys) => {
                let patients = self.ask(&user, study, question).await?;
                Ok(Outcome::Cohort { question, keys, patients })
            }
            Request::Search(concept, keys) => {
                self.search(&user, reader, study, concept, keys).await
            }
            Request::SearchThePool(concept) => {
                let criteria = criteria(concept.code().parse().unwrap());
                let answer = user.gather(&criteria, SearchOptions::default()).await?;
                Ok(Outcome::InThePool(answer.documents.len() + answer.newer))
            }
            Request::DownloadAgain => {
                let earlier = self.log().matches[&(reader, study)].clone();
                match user.read(&earlier).await {
                    Ok(document) => Ok(Outcome::Downloaded(Fact::read(&document))),
                    Err(Error::Refused { .. }) => Ok(Outcome::NotDownloaded),
                    Err(error) => Err(error),
                }
            }
        }
    }

    async fn ask(
        &self,
        user: &User,
        study: Study,
        question: Question,
    ) -> Result<Vec<(Patient, Day)>, Error> {
        let search = SearchTask {
            conditions: Vec::new(),
            keys: Vec::new(),
            not: Vec::new(),
            owners: Vec::new(),
            project: Some(self.project(study)),
            patients: true,
            reads: false,
            filter: Filter::default(),
            options: SearchOptions::default(),
            front: Front::Command,
        };
        let parsed = tracedoor_front::Question::from_json(question.json(), Path::new("")).unwrap();
        let outcome = QuestionTask::new(parsed, search, false).run(user).await?;
        let rows = outcome.findings.patients.iter().map(|row| {
            let patient = row.age.and_then(|age| Patient::born_in(YEAR - age));
            let patient = patient.filter(|it| it.0.name() == row.owner.as_str());
            let day = row.index_date.and_then(|date| Day::of(&date.to_string()));
            patient.zip(day).unwrap_or_else(|| panic!("nobody is {:?} years old", row.age))
        });
        Ok(rows.collect())
    }

    async fn search(
        &self,
        user: &User,
        reader: Reader,
        study: Study,
        concept: Concept,
        keys: Keys,
    ) -> Result<Outcome, Error> {
        let options = SearchOptions::default();
        let answer = if keys == Keys::Saved {
            let key = self.saved_key(user, reader, study, concept).await?;
            user.gather_with(&criteria(key), options).await?
        } else {
            let mut criteria = criteria(concept.code().parse().unwrap());
            criteria.project = Some(self.project(study));
            user.gather(&criteria, options).await?
        };
        let out = tempfile::tempdir().unwrap();
        user.save(&answer.documents, out.path(), |_| {}).await?;
        let facts = files_in(out.path()).iter().map(|(_, document)| Fact::read(document)).collect();
        self.log().matches.extend(answer.documents.first().map(|it| ((reader, study), it.clone())));
        Ok(Outcome::Found { concept, keys, facts, newer: answer.newer })
    }

    async fn saved_key(
        &self,
        user: &User,
        reader: Reader,
        study: Study,
        concept: Concept,
    ) -> Result<Grant, Error> {
        if let Some(key) = self.log().saved_keys.get(&(reader, study, concept)) {
            return Ok(key.clone());
        }
        let keyword = concept.code().parse().unwrap();
        let (key, _) = user.trapdoor_in(Some(&self.project(study)), &keyword).await?;
        self.log().saved_keys.insert((reader, study, concept), key.clone());
        Ok(key)
    }
}
