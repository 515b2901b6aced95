//! How an owner or a steward makes a change. After an error it does what the error's next step says,
//! and nothing else. Each attempt starts from the home, as a command does.

use std::{fs, path::PathBuf, process::Stdio, time::Duration};

use tracedoor_client::{
    Destination, Entry, Error, NextStep, Owner, ProjectId, Release, SegmentId, Timestamp,
    UploadOptions, import, project::Steward, restore_home,
};

use super::{
    desk::Desk,
    history::{Advice, Change, Inventory, Study, Work},
    plaintext::{Hospital, Patient},
};
use crate::harness::{block_on, command};

const FEED: &str = "ehr";
const LIFETIME: Duration = Duration::from_secs(30 * 24 * 60 * 60);
/// How long a study that is to expire has left.
const NOTICE: Duration = Duration::from_secs(6);

/// What goes wrong on the owner's side.
#[derive(Debug, Clone, Copy)]
pub(super) enum Mishap {
    /// The command is killed after so long, and then the change is made again.
    Killed(Duration),
    /// The same, and the change is not made again.
    Abandoned(Duration),
    /// A delta is given as all that the feed should hold.
    DeltaAsWhole,
    ProjectNotNamed,
}

/// A change, with the flags that the next attempt gives.
struct Task<'a> {
    desk: &'a Desk,
    by: Hospital,
    change: Change,
    upload: UploadOptions,
    names_the_project: bool,
    notice: Duration,
}

impl Desk {
    pub(super) fn make(&self, by: Hospital, change: Change, mishap: Option<Mishap>) {
        self.note(format!("{} begins {change:?}, with {mishap:?}", by.name()));
        self.count("Changes by owners and stewards", &change);
        mishap.iter().for_each(|mishap| self.count("Mishaps of theirs", mishap));
        let work = Work { by, change: change.clone(), begun: self.now(), acknowledged: None };
        self.log().history.work.push(work);
        let mut task = Task::new(self, by, change);
        match mishap {
            Some(Mishap::Killed(after)) => task.run_and_kill(after),
            Some(Mishap::Abandoned(after)) => return task.run_and_kill(after),
            Some(Mishap::DeltaAsWhole) => task.upload.replace = true,
            Some(Mishap::ProjectNotNamed) => task.names_the_project = false,
            None => {}
        }
        while task.attempt().is_err_and(|error| !task.follow(&error)) {}
        let mut log = self.log();
        log.history.work.last_mut().unwrap().acknowledged = Some(self.now());
    }

    fn owner(&self, hospital: Hospital) -> Result<Owner, Error> {
        Owner::new(&self.home(hospital.name()), &self.options())
    }

    pub(super) fn take_inventory(&self, hospital: Hospital) {
        let begun = self.now();
        let name = hospital.name();
        let listed = self.persist(name, || block_on(self.owner(hospital)?.own_patients(&[])));
        let mut log = self.log();
        let documents = listed.patients.iter().filter(|it| it.documents > 0).map(|it| {
            let study = log.projects.iter().position(|id| Some(*id) == it.project);
            let study = Study(study.expect("all of its documents are in studies"));
            ((study, Patient(hospital, it.patient.parse().unwrap())), it.documents as usize)
        });
        let inventory =
            Inventory { hospital, during: begun..self.now(), documents: documents.collect() };
        log.history.inventories.push(inventory);
    }

    /// Leaves only the two files that the manual says to back up.
    pub(super) fn reduce_to_its_keys(&self, hospital: Hospital) {
        self.note(format!("{}'s home is reduced to its keys", hospital.name()));
        let home = self.dir.join(hospital.name());
        for entry in fs::read_dir(&home).unwrap() {
            let path = entry.unwrap().path();
            if path.is_dir() {
                fs::remove_dir_all(path).unwrap();
            } else if !["keys.json", "members.toml"].iter().any(|kept| path.ends_with(kept)) {
                fs::remove_file(path).unwrap();
            }
        }
        // Every command begins with this.
        self.persist(hospital.name(), || block_on(restore_home(&home, &self.options())));
    }
}

impl<'a> Task<'a> {
    fn new(desk: &'a Desk, by: Hospital, change: Change) -> Self {
        let upload = UploadOptions::default();
        let mut task = Self { desk, by, change, upload, names_the_project: true, notice: NOTICE };
        if let Change::Feed(_, input) = &task.change {
            input.write(by, &task.folder());
            task.upload.replace = input.is_whole;
        }
        task
    }

    fn folder(&self) -> PathBuf {
        self.desk.dir.join(format!("{}.export", self.by.name()))
    }

    fn steward(&self) -> Result<Steward, Error> {
        Steward::new(&self.desk.home(self.by.name()), &self.desk.options())
    }

    fn command_line(&self) -> String {
        let Self { desk, change, .. } = self;
        let project = || desk.project(change.study().unwrap());
        match change {
            Change::Admit(study, reader) => {
                let file = desk.dir.join("killed.application");
                drop(fs::remove_file(&file));
                desk.persist(reader.0, || desk.application(*reader, *study)).write(&file).unwrap();
                format!("project admit {} killed.application --yes", project())
            }
            Change::Remove(_, reader) => format!("project remove {} {} --yes", project(), reader.0),
            Change::End(_) => format!("project end {} --yes", project()),
            Change::Withdraw(_) => format!("project withdraw {} --yes", project()),
            Change::OptOut(patient) => format!("erase --patient {} --yes", patient.1),
            Change::Feed(_, input) => format!(
                "upload '{}' --omop --facts --feed {FEED} --project {} {}",
                self.folder().display(),
                project(),
                if input.is_whole { "--replace" } else { "" }
            ),
            Change::Create(_) | Change::Expire(_) | Change::UndoOptOut(_) => {
                unreachable!("the soak does not kill {change:?}")
            }
        }
    }

    /// The command may end first, and its owner does not look at what it said.
    fn run_and_kill(&self, after: Duration) {
        let line = format!("--home {} {} --timeout 5", self.by.name(), self.command_line());
        let mut command = command(&self.desk.dir, &line);
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(after);
        child.kill().unwrap();
        let code = child.wait().unwrap().code();
        assert!(matches!(code, None | Some(0 | 1)), "{line}: {code:?}");
        self.desk.note(format!("{line}: {code:?}"));
        if code.is_none() {
            self.desk.count("Commands killed before their end", &self.change);
        }
    }

    fn attempt(&self) -> Result<(), Error> {
        let Self { desk, by, .. } = *self;
        match self.change {
            Change::Create(study) => {
                let name = format!("Study {}", study.0).parse().unwrap();
                let ends = Timestamp::now().plus(LIFETIME);
                let id = block_on(self.steward()?.create(name, "Research", ends))?;
                desk.log().projects.push(id);
            }
            Change::Admit(study, reader) => {
                let application = desk.persist(reader.0, || desk.application(reader, study));
                let steward = self.steward()?;
                let admission = block_on(steward.vet(&desk.project(study), vec![application]))?;
                block_on(steward.admit(&admission))?;
            }
            Change::Remove(study, reader) => {
                block_on(self.steward()?.remove(&desk.project(study), &reader.0.parse().unwrap()))?;
            }
            Change::End(study) => _ = block_on(self.steward()?.end(&desk.project(study)))?,
            Change::Expire(study) => {
                let ends = Timestamp::now().plus(self.notice);
                block_on(self.steward()?.extend(&desk.project(study), ends))?;
                while Timestamp::now() <= ends {
                    desk.rest(ends.distance(Timestamp::now()));
                }
            }
            Change::Feed(study, _) => block_on(self.feed(study))?,
            Change::Withdraw(study) => {
                _ = block_on(desk.owner(by)?.withdraw(&desk.project(study)))?
            }
            Change::OptOut(patient) => {
                _ = block_on(desk.owner(by)?.opt_out(&patient.1.to_string()))?
            }
            Change::UndoOptOut(patient) => {
                block_on(desk.owner(by)?.undo_opt_out(&patient.1.to_string()))?;
            }
        }
        Ok(())
    }

    async fn feed(&self, study: Study) -> Result<(), Error> {
        let mut owner = self.desk.owner(self.by)?;
        if self.names_the_project {
            owner = owner.within(&Destination::Project(self.desk.project(study))).await?;
        }
        let mut reading = import::Options::default();
        reading.omop = true;
        let mut release = Release::default();
        release.facts = true;
        release.feed = Some(FEED.into());
        let import = owner.scan(&[self.folder()], reading, &release).await?;
        owner.upload_with(import, self.upload).await.map(drop)
    }

    /// Carries out the error's step, and says whether that has shown the change to be made.
    fn follow(&mut self, error: &Error) -> bool {
        let Self { desk, by, .. } = *self;
        let home = by.name();
        let step = desk.next_step(home, error);
        if let Some(step) = step.clone() {
            desk.count("Next steps that owners and stewards took", &step);
            let advice = Advice { to: by, step, at: desk.now() };
            desk.log().history.advice.push(advice);
        }
        match (step, &self.change) {
            (Some(NextStep::LookFor(ids)), Change::Create(_)) => {
                let found = desk.look_for(home, &ids).pop().map(|receipt| receipt.entry);
                let Some(Entry::Project(created)) = found else { return false };
                desk.log().projects.push(created.body.project());
                return true;
            }
            (Some(NextStep::ListProjects), Change::End(study) | Change::Expire(study)) => {
                return desk.is_listed_as_ended(home, *study);
            }
            (Some(NextStep::SeeRoll(project)), Change::Remove(_, reader)) => {
                return !self.roll(project).iter().any(|name| name == reader.0);
            }
            (Some(NextStep::GiveLaterEnd), Change::Expire(_)) => self.notice *= 2,
            (Some(NextStep::Contribute(project)), Change::Feed(..)) => {
                desk.persist(home, || block_on(desk.owner(by)?.contribute(&project.into(), None)));
            }
            (Some(NextStep::SendAsDeltaOrForce), Change::Feed(_, input)) => {
                self.upload.replace = input.is_whole;
                self.upload.force = input.is_whole;
            }
            (Some(NextStep::NameProjectOrPool), Change::Feed(..)) => self.names_the_project = true,
            (Some(NextStep::VoidAndUploadAgain(segment)), _) => self.void(segment, false),
            (Some(NextStep::RecoverOrGiveUp(part)), _) => self.void(part, true),
            _ => desk.wait(home, error),
        }
        false
    }

    fn roll(&self, project: ProjectId) -> Vec<String> {
        let ask = || block_on(self.steward()?.roll(&project.into()));
        let (roll, _) = self.desk.persist(self.by.name(), ask);
        roll.readers().iter().map(|it| it.name.as_str().to_owned()).collect()
    }

    /// No fault of the soak loses a segment, so the checker will miss whatever this gives up.
    fn void(&self, segment: SegmentId, force: bool) {
        let Self { desk, by, .. } = *self;
        if let Err(error) = desk.owner(by).and_then(|owner| block_on(owner.void(segment, force))) {
            desk.next_step(by.name(), &error);
            desk.wait(by.name(), &error);
        }
    }
}
