//! A search as a person asks for it, from the checks before the first record to the last download.
//!
//! A record cannot be taken back, so a front calls [`SearchTask::prepare`] first, to find the faults that
//! it can. Only [`SearchTask::ask`] makes records. [`SearchTask::read`] downloads the matches, and can be
//! repeated without a new record.

use std::{collections::HashMap, path::Path};

use tracedoor_client::{
    Answer, Criteria, Error, Filter, Grant, Keyword, Name, RecordId, SearchOptions, SentRecords,
    User, import, project::ProjectRef,
};
use tracedoor_config::files;

use super::{
    Front, MakesRecords, Outcome, Typed, advice,
    code_lists::{KeywordSearch, ListedSearch},
    count,
};

/// One group, and what the output calls it.
#[derive(Clone)]
pub struct Condition {
    pub label: String,
    pub keywords: Vec<Typed>,
}

impl Condition {
    pub fn of(keywords: &[Typed]) -> Self {
        let texts: Vec<_> = keywords.iter().map(|typed| typed.keyword.as_str()).collect();
        Self { label: texts.join(" or "), keywords: keywords.into() }
    }

    /// From a value set.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let keywords = Typed::listed(path, import::CodeSet::read(path)?);
        Ok(Self { label: format!("@{}", path.display()), keywords })
    }

    /// One group with the keywords of all of these.
    pub fn any_of(parts: Vec<Self>) -> Self {
        let label = Vec::from_iter(parts.iter().map(|part| part.label.as_str())).join(" or ");
        Self { label, keywords: parts.into_iter().flat_map(|part| part.keywords).collect() }
    }
}

#[derive(Clone, Default)]
pub struct SearchTask {
    pub conditions: Vec<Condition>,
    /// Saved keys, each with a label. They stand in for the conditions and for `not`.
    pub keys: Vec<(String, Grant)>,
    pub not: Vec<Typed>,
    pub owners: Vec<Name>,
    /// With none, it searches the pool, or the project of its saved keys.
    pub project: Option<ProjectRef>,
    pub patients: bool,
    /// Reads each match for its patient and date, even if the question needs neither.
    pub reads: bool,
    pub filter: Filter,
    pub options: SearchOptions,
    /// In whose words it gives advice.
    pub front: Front,
}

impl SearchTask {
    fn criteria<T>(&self, groups: Vec<Vec<T>>, not: Vec<T>) -> Criteria<T> {
        let mut criteria = Criteria::of(groups);
        criteria.not = not;
        criteria.owners = self.owners.clone();
        criteria.project = self.project.clone();
        criteria.per_patient = self.patients;
        criteria
    }

    pub(super) fn by_keyword(&self) -> Criteria<Keyword> {
        let plain = |all: &[Typed]| Vec::from_iter(all.iter().map(|one| one.keyword.clone()));
        let groups = self.conditions.iter().map(|one| plain(&one.keywords)).collect();
        self.criteria(groups, plain(&self.not))
    }

    fn wanted(&self) -> impl Iterator<Item = &Typed> {
        self.conditions.iter().flat_map(|one| &one.keywords)
    }

    fn listed(&self) -> Option<KeywordSearch> {
        // A search that is over the limit must be refused before the lists cost a record.
        KeywordSearch::of(self.by_keyword())
            .filter(|_| self.keys.is_empty() && self.records().is_ok())
    }

    pub(super) fn search_options(&self) -> SearchOptions {
        let mut options = self.options;
        options.will_download = self.examines() || self.filter.out.is_some();
        options
    }

    /// Two spellings of one keyword are told apart within a group, but not between conditions.
    fn case_doubt(&self) -> Option<String> {
        let groups = self.conditions.iter().map(|one| &one.keywords[..]).chain([&self.not[..]]);
        let mut first = HashMap::new();
        for (group, keywords) in groups.enumerate() {
            for Typed { keyword, text, .. } in keywords {
                let Some(text) = text else { continue };
                let (earlier_group, earlier) = *first.entry(keyword).or_insert((group, text));
                if earlier_group != group && earlier != text {
                    return Some(format!(
                        "\"{earlier}\" and \"{text}\" are one keyword, so either meets both conditions: search for each on its own"
                    ));
                }
            }
        }
        None
    }

    /// Finds out now what would fail later, since a record cannot be taken back. It gives warnings.
    pub fn prepare(&self) -> Result<Vec<String>, Error> {
        self.filter.check()?;
        let Some(dir) = &self.filter.out else { return Ok(Vec::new()) };
        files::make_dir(dir)?;
        files::Draft::beside(&dir.join("document"))?;
        let warning = |path: std::path::PathBuf| {
            format!(
                "{} looks like part of a decrypted document, from a search that was interrupted: delete it, unless that search is still running",
                path.display()
            )
        };
        Ok(files::Draft::leftovers(dir).into_iter().map(warning).collect())
    }

    /// If it fails, [`records_note`] says which records it made.
    pub async fn run(&self, user: &User) -> Result<Outcome, Error> {
        self.read(user, self.ask(user).await?).await
    }

    /// Whether it reads each match for its patient and date.
    fn examines(&self) -> bool {
        self.patients || self.reads || self.filter.since.or(self.filter.until).is_some()
    }

    /// The half that makes records.
    pub async fn ask(&self, user: &User) -> Result<Answer, Error> {
        let chooses_events = !self.filter.kinds.is_empty() || !self.filter.statuses.is_empty();
        if chooses_events && !self.patients {
            return Err(Error::invalid(
                "a kind or a status applies only to a search for patients: ask for patients, or leave it out",
            ));
        }
        if let Some(listed) = self.listed() {
            let search = ListedSearch::new(&listed, self, user).await?;
            let (mut answer, warnings) = Box::pin(search.ask()).await?;
            answer.list_warnings.extend(warnings);
            Ok(answer)
        } else if self.keys.is_empty() {
            user.gather(&self.by_keyword(), self.search_options()).await
        } else {
            let groups = self.keys.iter().map(|(_, grant)| vec![grant.clone()]).collect();
            user.gather_with(&self.criteria(groups, Vec::new()), self.options).await
        }
    }

    /// The half that downloads, and can be tried again at no cost.
    pub async fn read(&self, user: &User, answer: Answer) -> Result<Outcome, Error> {
        let labels = self.conditions.iter().map(|one| one.label.clone());
        let labels = labels.chain(self.keys.iter().map(|(label, _)| label.clone()));
        let denied = answer.denied().map(|keyword| format!("not {}", keyword.as_str()));
        let labels = self.patients.then(|| labels.chain(denied).collect());
        let warnings = self.warnings(&answer);
        let suggestions = self.suggestions(user, &answer);

        let mut filter = self.filter.clone();
        filter.spellings.extend(self.wanted().chain(&self.not).filter_map(|one| one.text.clone()));
        let mut outcome = Outcome::new(answer, labels, filter, self.front);
        if self.examines() {
            outcome.examine(user).await?;
        } else {
            outcome.download(user).await?;
        }
        outcome.warnings = warnings;
        outcome.suggestions = suggestions;
        if let Some(cohort) = outcome.cohort.as_ref().filter(|cohort| cohort.shared_ids > 0) {
            outcome.warnings.push(format!(
                "one owner's documents give {} with two servers, senders or assigning authorities, so each may be two people: check those records before you rely on them",
                count(cohort.shared_ids, "patient id")
            ));
        }
        for column in outcome.cohort.iter().flat_map(|cohort| &cohort.absent_columns) {
            outcome.warnings.push(absent_column_warning(column));
        }
        outcome.misconduct = user.network().misconduct();
        Ok(outcome)
    }

    pub(super) fn warnings(&self, answer: &Answer) -> Vec<String> {
        let mut all = Vec::from_iter(answer.readers.and_then(few_readers_warning));
        all.extend_from_slice(&answer.list_warnings);
        for (server, why) in answer.unanswered.0.iter().filter(|_| self.options.verify) {
            all.push(format!("not fully verified, since {server} gave no whole answer: {why}"));
        }
        for owner in answer.incomplete.iter().map(Name::as_str) {
            all.push(format!("this answer is partial: documents of {owner} may be missing"));
        }
        for owner in answer.written_off.iter().map(Name::as_str) {
            all.push(format!(
                "the members have written off a segment of {owner}: some of its documents may be missing until it uploads them again"
            ));
        }
        for owner in answer.ended.iter().map(Name::as_str) {
            all.push(format!(
                "the contribution of {owner} to this project has ended, so its documents were not searched: ask that owner to extend it"
            ));
        }
        if self.options.unlisted && answer.newer > 0 {
            all.push(format!(
                "a new key period began during this search, so {} could not be read: ask again",
                count(answer.newer, "newer document")
            ));
        }
        if !self.patients {
            all.extend(advice::owner_names(self.wanted().map(|it| &it.keyword), &answer.documents));
        }
        all
    }

    /// What to try, if it found nothing even before dates and patients were looked at.
    fn suggestions(&self, user: &User, answer: &Answer) -> Vec<String> {
        let wanted: Vec<_> = self.wanted().map(|typed| &typed.keyword).collect();
        if !answer.documents.is_empty() || answer.newer > 0 || wanted.is_empty() {
            return Vec::new();
        }
        let how = self.front.pick("add --patients", "find “Patients”", "call `cohort()`");
        let together = format!(
            "No one document met every condition. To ask them of each patient's documents together, {how}."
        );
        let mut all = advice::suggestions(&wanted, self.front);
        all.extend((self.conditions.len() > 1 && !self.patients).then_some(together));
        all.extend(self.pool_hint(user, answer));
        all
    }

    /// What to say if something was not found in the pool, and could be in a project.
    pub(super) fn pool_hint(&self, user: &User, answer: &Answer) -> Option<String> {
        let has_projects = user.network().terms().current().policy.projects.is_some();
        let how = self.front.text("--project");
        (has_projects && answer.project.is_none())
            .then(|| format!("Only the pool was searched. To search a project, give {how}."))
    }
}

impl MakesRecords for SearchTask {
    fn records(&self) -> Result<usize, Error> {
        if self.keys.is_empty() { self.by_keyword().records() } else { Ok(0) }
    }

    async fn would_make(&self, user: &User) -> Result<usize, Error> {
        match self.listed() {
            Some(listed) => ListedSearch::new(&listed, self, user).await?.would_make().await,
            None if self.keys.is_empty() => user.would_make(&self.by_keyword(), self.options).await,
            None => Ok(0),
        }
    }

    async fn needs_lists_first(&self, user: &User) -> Result<bool, Error> {
        let Some(listed) = self.listed() else { return Ok(false) };
        ListedSearch::new(&listed, self, user).await?.needs_lists_first().await
    }

    fn depends_on_lists(&self) -> bool {
        self.listed().is_some()
    }

    fn doubts(&self) -> Vec<String> {
        let all = || self.wanted().chain(&self.not);
        let of_lists = all().flat_map(Typed::list_warnings).cloned();
        of_lists
            .chain(all().filter_map(|typed| typed.doubt(self.front)))
            .chain(self.case_doubt())
            .collect()
    }
}

pub(super) fn absent_column_warning(column: &str) -> String {
    format!(
        "none of the tables that matched has a column \"{column}\", so their usual columns were read: check its name"
    )
}

/// A search warns if its project has fewer readers than this.
const ENOUGH_READERS: u32 = 5;

pub fn few_readers_warning(readers: u32) -> Option<String> {
    (readers < ENOUGH_READERS).then(|| {
        format!(
            "this project has only {}, so whoever knows its readers can guess who made this search",
            count(readers, "reader")
        )
    })
}

/// Among how many people a record under a project is anonymous.
pub fn readers_note(readers: u32) -> String {
    format!("The project has {}, by its steward's word.", count(readers, "reader"))
}

/// What to tell the user of a search that has failed, unless it sent no record.
pub fn records_note(sent: &SentRecords) -> Option<String> {
    let clause = |records: &[RecordId], verb: &str, fate: &str| {
        let ids = Vec::from_iter(records.iter().map(ToString::to_string)).join(", ");
        let number = count(records.len(), "record");
        (!records.is_empty()).then(|| format!("{verb} {number} {fate} ({ids})"))
    };
    let made = clause(&sent.committed, "put", "on the ledger");
    let pending = clause(&sent.pending, "sent", "that may still be committed");
    let clauses: Vec<_> = made.into_iter().chain(pending).collect();
    (!clauses.is_empty())
        .then(|| format!("the search did not finish, but it {}", clauses.join(", and ")))
}
