//! Reads the documents that a search found, to learn each one's patient and date.
//!
//! No server may learn which documents pass the filter. So every document of the answer is downloaded,
//! in the order in which the documents are stored. Those that are kept are saved from a local spool,
//! and are not fetched again.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use tracedoor_api::{BATCH, stream::blocking};
use tracedoor_config::files;

use super::{
    Answer, Cohort, Filter, Match, User,
    cohort::CohortBuilder,
    download::{DownloadError, Sink},
    reading::Reading,
    save::Saver,
    spool::Spool,
};
use crate::{Error, Progress, Stage};

impl User {
    /// Downloads every document of an answer, and takes its patient and date from the document
    /// itself. Which of them are kept, no server learns. A few small documents at a time are in
    /// memory, or at most 128 MiB of a large one.
    pub async fn examine(&self, answer: &Answer, filter: &Filter) -> Result<Cohort, Error> {
        filter.check()?;
        filter.out.as_deref().map(files::make_dir).transpose()?;
        let Answer { compiled, documents, .. } = answer;
        let network = self.network.unlinked();
        let builder = CohortBuilder::new(compiled.clone(), filter.clone());
        let examiner = || filter.examiner(&compiled.keywords).spelled(&filter.spellings);
        let meter = network.progress().begin(Stage::Reading, Some(Match::total_size(documents)));
        let mut reading = Reading::new(builder, examiner, meter);
        reading.spool = filter.out.as_deref().map(Spool::within).transpose()?;
        let mut order = Vec::from_iter(0..documents.len());
        order.sort_unstable_by_key(|at| documents[*at].place);
        for batch in order.chunks(BATCH) {
            reading.queue.extend(batch.iter().map(|at| (*at, documents[*at].clone())));
            reading = network.download(reading).await?;
        }
        let absent_columns = reading.absent_columns();
        let spool = reading.spool.take();
        let mut cohort = Cohort { absent_columns, ..reading.into_reader().finish()? };
        let Some((dir, spool)) = filter.out.clone().zip(spool) else { return Ok(cohort) };
        let kept = cohort.sightings.iter().map(|one| MatchToSave {
            document: documents[one.document].clone(),
            number: one.document,
            patient: one.patient.clone().filter(|_| compiled.per_patient),
        });
        let kept = kept.collect();
        let progress = self.network.progress().clone();
        let paths = blocking(move || save(&dir, spool, kept, progress)).await?;
        cohort.sightings.iter_mut().zip(paths).for_each(|(one, path)| one.path = Some(path));
        Ok(cohort)
    }
}

struct MatchToSave {
    document: Match,
    /// What the spool knows it by.
    number: usize,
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
        for copies in run.chunk_by(|a, b| a.number == b.number) {
            saver.queue.push_back((copies[0].document.clone(), within.clone()));
            saver.take(&mut spool.replay(copies[0].number)?).map_err(|stop| match stop {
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
