//! Reads the documents that a search found, to learn each one's patient and date.
//!
//! No server may learn which documents pass the filter. So every document of the answer is downloaded,
//! in the order in which the documents are stored. Those that are kept are saved from a local spool,
//! and are not fetched again.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use tracedoor_api::stream::blocking;
use tracedoor_config::files;
use tracedoor_import::Examiner;

use super::{
    Answer, Cohort, Filter, Match, User,
    cohort::CohortBuilder,
    download::{DownloadError, Sink},
    reading::{AllRead, DocumentReader, Downloaded},
    save::Saver,
    spool::Spool,
};
use crate::{Error, Progress};

impl User {
    /// Downloads every document of an answer, and takes its patient and date from the document
    /// itself. Which of them are kept, no server learns. One document at a time is in memory, and
    /// at most 128 MiB of it.
    pub async fn examine(&self, answer: &Answer, filter: &Filter) -> Result<Cohort, Error> {
        filter.check()?;
        filter.out.as_deref().map(files::make_dir).transpose()?;
        let Answer { compiled, documents, .. } = answer;
        let patient = filter.patient_column.clone();
        let date = filter.date_column.clone();
        let reader = CohortReader {
            examiner: Examiner::new(&compiled.keywords, patient, date).spelled(&filter.spellings),
            builder: CohortBuilder::new(compiled.clone(), filter.clone()),
        };
        let spool = filter.out.as_deref().map(Spool::within).transpose()?;
        let AllRead { reader: CohortReader { examiner, builder }, spool, starts } =
            self.read_all(answer, reader, spool).await?;
        let mut cohort = builder.finish();
        cohort.absent_columns = examiner.absent_columns();
        let Some((dir, spool)) = filter.out.clone().zip(spool) else { return Ok(cohort) };
        let kept = cohort.sightings.iter().map(|one| MatchToSave {
            document: documents[one.document].clone(),
            start: starts[one.document],
            patient: one.patient.clone().filter(|_| compiled.per_patient),
        });
        let kept = kept.collect();
        let progress = self.network.progress().clone();
        let paths = blocking(move || save(&dir, spool, kept, progress)).await?;
        cohort.sightings.iter_mut().zip(paths).for_each(|(one, path)| one.path = Some(path));
        Ok(cohort)
    }
}

struct CohortReader {
    examiner: Examiner,
    builder: CohortBuilder,
}

impl DocumentReader for CohortReader {
    fn read(&mut self, Downloaded { at, document, content, whole, under }: Downloaded<'_>) {
        let mentions = self.examiner.examine(&document.name, content, whole, under);
        self.builder.take(at, &document.owner, mentions);
    }
}

struct MatchToSave {
    document: Match,
    start: u64,
    /// Whose folder it goes in, if any.
    patient: Option<Arc<str>>,
}

/// Gives a path for each. Those of one patient come together, as do those of one document otherwise.
fn save(
    dir: &Path,
    mut spool: Spool,
    kept: Vec<MatchToSave>,
    progress: Progress,
) -> Result<Vec<PathBuf>, Error> {
    let mut saver = Saver::new(dir, kept.len(), Box::new(move |_| progress.check()));
    let mut saved = 0;
    let mut places = Vec::with_capacity(kept.len());
    for run in
        kept.chunk_by(|a, b| (&a.document.owner, &a.patient) == (&b.document.owner, &b.patient))
    {
        let id = run[0].patient.as_deref().map(|id| id.strip_prefix("Patient/").unwrap_or(id));
        let within = id.map(|id| saver.folder.for_patient(run[0].document.owner.as_str(), id));
        let within = within.transpose().map_err(saver.failed())?.unwrap_or_default();
        for copies in run.chunk_by(|a, b| a.start == b.start) {
            saver.queue.push_back((copies[0].document.clone(), within.clone()));
            saver.take(&mut spool.replay(copies[0].start)?).map_err(|stop| match stop {
                DownloadError::Local(error) => error,
                DownloadError::Server(_) => {
                    Error::invalid("what was downloaded cannot be read back: check the disk")
                }
            })?;
            places.extend(copies.iter().map(|_| saved));
            saved += 1;
        }
    }
    let paths = saver.finish()?;
    Ok(places.into_iter().map(|place| paths[place].clone()).collect())
}
