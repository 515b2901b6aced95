//! A study through the library, from its project's creation to a withdrawal.

use std::{error::Error as StdError, path::Path, sync::Arc, time::Duration};

// No glob: a later release may add any name.
use tracedoor_client::{
    Criteria, Destination, EventKind, Filter, Home, KeptKeys, Keyword, ListState, NextStep,
    Options, Owner, Release, SearchOptions, Timestamp, UploadOptions, User, import,
    project::{Application, ProjectRef, Steward},
};

type Outcome = Result<(), Box<dyn StdError>>;

/// `dir` is where the commands have run. Its network is still running.
pub(crate) async fn run(dir: &Path) -> Outcome {
    let mut options = Options::default();
    options.timeout = Duration::from_secs(120);
    let clinic = Home::open(&dir.join("clinic"))?;
    let grace = Home::open(&dir.join("grace"))?;

    let steward = Steward::new(&clinic, &options)?;
    let ends = Timestamp::from_millis(Timestamp::now().millis() + 86_400_000);
    let id = steward.create("Story".parse()?, "Research", ends).await?;
    let project = ProjectRef::from(id);
    let owner = Owner::new(&clinic, &options)?;
    assert_eq!(owner.contribute(&project, None).await?.until, ends);
    let owner = owner.within(&Destination::Project(project.clone())).await?;
    release_facts(&owner, dir).await?;

    let mut criteria = Criteria::of(vec![vec!["140587".parse()?], vec!["K92*".parse()?]]);
    criteria.project = Some(project.clone());
    criteria.per_patient = true;
    let user = User::new(&grace, &options)?.keeping(KeptKeys::in_memory());
    let refused = user.gather(&criteria, SearchOptions::default()).await.unwrap_err();
    assert_eq!(refused.next_step(), Some(NextStep::ApplyToProject(id)));
    assert_eq!(options.progress.take_records().committed, []);

    let (application, _) = Application::new(&grace, &options, &project).await?;
    let roll = steward.admit(&steward.vet(&project, vec![application]).await?).await?;
    assert_eq!(roll.readers()[0].name.as_str(), "Grace");
    find_patients(&user, &owner, &criteria).await?;
    assert_eq!(options.progress.take_records().committed.len(), 3);

    assert_eq!(owner.withdraw(&project).await?.documents, 3);
    Ok(())
}

async fn release_facts(owner: &Owner, dir: &Path) -> Outcome {
    let mut reading = import::Options::default();
    reading.columns = vec!["code".into()];
    reading.families = true;
    reading.withhold = vec!["B20".parse()?];
    let mut release = Release::default();
    release.facts = true;
    release.feed = Some("ehr".into());
    let files = [dir.join("events.csv")];
    let scanned = Arc::new(owner.scan(&files, reading.clone(), &release).await?);
    assert_eq!(owner.would_upload(scanned, UploadOptions::default()).await?.added, 5);
    let scanned = owner.scan(&files, reading, &release).await?;
    assert_eq!(scanned.summary().withheld, 1);
    assert_eq!(owner.upload_with(scanned, UploadOptions::default()).await?.added, 5);
    assert!(owner.limits().await?.withhold.contains(&"B20".parse()?));
    Ok(())
}

async fn find_patients(user: &User, owner: &Owner, criteria: &Criteria<Keyword>) -> Outcome {
    let lists = user.code_lists(criteria.project.as_ref(), SearchOptions::default()).await?;
    assert_eq!(lists.owners[0].state, ListState::Current);
    assert_eq!(lists.find("K92*")[0].code, "K92.2");

    assert_eq!(user.would_make(criteria, SearchOptions::default()).await?, 2);
    let answer = user.gather(criteria, SearchOptions::default()).await?;
    let mut filter = Filter::default();
    filter.kinds = vec![EventKind::Other];
    let found = user.examine(&answer, &filter).await?.patients;
    let pseudonym = found[0].id.trim_start_matches("Patient/").to_owned();
    assert_eq!(
        (found.len(), &*owner.own_patients(&[pseudonym]).await?.patients[0].patient),
        (1, "1")
    );

    assert_eq!(owner.opt_out("1").await?.erased.documents.len(), 2);
    let again = user.gather(criteria, SearchOptions::default()).await?;
    assert_eq!((again.records.len(), again.used_records.len()), (0, 2));
    assert!(user.examine(&again, &filter).await?.patients.is_empty());
    Ok(())
}
