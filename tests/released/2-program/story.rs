//! What the library gained and no command shows, at work.

use std::{
    error::Error as StdError,
    fs,
    path::Path,
    sync::{Arc, Mutex},
    time::Duration,
};

use tracedoor_client::{
    Criteria, Error, Filter, Grant, Home, Kind, MemberId, Network, Options, Period, Progress,
    Report, SearchOptions, Stage, Step, Term, Terms, User, import,
};

type Outcome = Result<(), Box<dyn StdError>>;

/// `net` is a running copy of `../2`, to which nothing has been uploaded. It makes no record.
pub(crate) async fn run(net: &Path) -> Outcome {
    let ended = Arc::new(Mutex::new(Vec::new()));
    let (mut options, noted) = (Options::default(), ended.clone());
    options.timeout = Duration::from_secs(120);
    options.progress = Progress::new(move |step: Step| {
        noted.lock().unwrap().extend(step.ended.then_some(step.stage));
    });
    let user = User::new(&Home::open(&net.join("ada"))?, &options)?;
    cohort(&user, net).await?;
    assert!(ended.lock().unwrap().contains(&Stage::Reading));
    terms(user.network(), net).await?;

    let (rows, mut reading) = ([net.join("second.csv")], import::Options::default());
    reading.columns = vec!["code".into()];
    assert_eq!(options.progress.scan(&rows, &reading)?.summary().documents, 2);
    options.progress.cancel();
    assert!(matches!(options.progress.scan(&rows, &reading), Err(Error::Cancelled)));
    Ok(())
}

async fn cohort(user: &User, net: &Path) -> Outcome {
    let mut criteria = Criteria::of(vec![vec![Grant::read(&net.join("second-period.key"))?]]);
    (criteria.owners, criteria.per_patient) = (vec!["Clinic".parse()?], true);
    let mut filter = Filter::default();
    filter.since = Some("2020".parse()?);
    let answer = user.gather_with(&criteria, SearchOptions::default()).await?;
    let cohort = user.examine(&answer, &filter).await?;
    let patients = Vec::from_iter(cohort.patients.iter().map(|patient| &*patient.id));
    assert_eq!(patients, ["Patient/2", "Patient/5"]);
    let mut years = Vec::from_iter(cohort.sightings.iter().flat_map(|it| Some(it.date?.year())));
    years.sort();
    assert_eq!(years, [2021, 2023]);
    Ok(())
}

async fn terms(network: &Network, net: &Path) -> Outcome {
    let report: Report = serde_json::from_slice(&fs::read(net.join("report.json"))?)?;
    let terms = report.terms(network.genesis())?;
    assert_eq!((terms.term(), terms.name(MemberId(4)).as_str()), (Term(2), "node3"));

    // The record of term 2 needs that term's members.
    let id = network.entries(Some(Kind::Query), Period::default()).await?[2].id;
    let receipt = network.receipt(id).await?.ok_or("the record has no receipt")?;
    receipt.verify_in_for(&network.terms(), id)?;
    assert!(receipt.verify_in(&Terms::first(network.genesis())).is_err());
    Ok(())
}
