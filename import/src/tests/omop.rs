//! Folders in the OMOP Common Data Model.

use super::archives::{gzip, zip};
use super::*;

pub(super) const CONDITIONS: &str = "condition_occurrence_id,person_id,condition_concept_id,condition_start_date,condition_type_concept_id,condition_source_value,condition_source_concept_id
1.0,263.0,192671.0,2011-10-10,32020.0,K92.2,35208414.0
2.0,7.0,0.0,2012-01-02,32020.0,B20,0.0
";
pub(super) const MEASUREMENTS: &str = "measurement_id,person_id,measurement_concept_id,measurement_date,value_as_number,unit_concept_id,unit_source_value
1,263,3004410,2013-05-06,6.5,8554,percent
";
const CONCEPTS: &str = "concept_id\tconcept_name\tvocabulary_id\tconcept_code
192671\tGastrointestinal hemorrhage\tSNOMED\t74474003
35208414\tGastrointestinal hemorrhage, unspecified\tICD10CM\tK92.2
3004410\tHemoglobin A1c\tLOINC\t4548-4
8554\tpercent\tUCUM\t%
437312\tBleeding\tSNOMED\t131148009
";
const FILES: [(&str, &str); 6] = [
    ("CONCEPT.csv", CONCEPTS),
    ("CONCEPT_ANCESTOR.csv", "ancestor_concept_id,descendant_concept_id\n437312.0,192671.0\n"),
    ("CONDITION_OCCURRENCE.csv", CONDITIONS),
    ("MEASUREMENT.csv", MEASUREMENTS),
    (
        "PERSON.csv",
        "person_id,gender_concept_id,year_of_birth,person_source_value\n263.0,8532.0,1963.0,mrn-1\n7,8507,1950,mrn-2\n",
    ),
    ("condition_era.csv", "condition_era_id,person_id,condition_concept_id\n1,263,192671\n"),
];

const FOUND: [&str; 3] = [
    "192671, 74474003, gastrointestinal hemorrhage, http://snomed.info/sct|74474003, \
     https://athena.ohdsi.org|192671, patient/263",
    "patient/7",
    "3004410, 4548-4, hemoglobin a1c, http://loinc.org|4548-4, https://athena.ohdsi.org|3004410, patient/263",
];

pub(super) fn omop() -> Options {
    Options { omop: true, ..plain() }
}

pub(super) fn folder() -> Folder {
    FILES.iter().fold(Folder::new(), |folder, (name, content)| folder.with(name, content))
}

#[test]
fn each_event_is_under_its_concept_and_its_patient_however_the_tables_are_packed_or_named() {
    type File = (String, Vec<u8>);
    let saved = |form: &dyn Fn(usize, &str, &str) -> File| {
        let files = FILES.iter().enumerate().map(|(at, (name, content))| form(at, name, content));
        files.fold(Folder::new(), |folder, (name, content)| folder.with(&name, content))
    };
    let folders = [
        folder(),
        saved(&|_, name, content| (format!("cdm.{name}.gz"), gzip(content.as_bytes()))),
        saved(&|at, _, content| (format!("{at}/part-0.txt"), content.replace('\n', "\r\n").into())),
        Folder::of("cdm.zip", zip(&FILES.map(|(name, content)| (name, content.as_bytes())))),
    ];
    for folder in folders {
        assert_eq!(folder.found(&omop()), FOUND);
        let import = folder.scan(&omop()).unwrap();
        assert_eq!((skips(&import), notes(&import)), (vec![(SkipReason::NotOmop, 1)], vec![]));
    }
}

#[test]
fn a_row_is_the_document_that_it_is_without_omop() {
    let folder = folder();
    let by_columns =
        folder.scan_paths(&["CONDITION_OCCURRENCE.csv"], &columns("person_id")).unwrap();
    let ids = |all: &[Document]| Vec::from_iter(all.iter().map(|one| one.id().unwrap()));
    assert_eq!(ids(&folder.read(&omop())[..2]), ids(&documents(&by_columns)));
}

#[test]
fn ancestors_give_families_and_other_columns_give_keywords_only_if_they_are_asked_for() {
    let options =
        Options { families: true, columns: vec!["condition_source_value".into()], ..omop() };
    let all = folder().read(&options);
    assert!(
        ["192671*", "437312*", "k92.2", "k92*"].iter().all(|one| keywords(&all[0]).contains(one))
    );
    let mistyped = Options { columns: vec!["source".into()], ..omop() };
    assert!(matches!(folder().refusal(&mistyped).1, Problem::MissingColumn { .. }));

    let folder = folder();
    let options = Options {
        parents: Some(folder.path("CONCEPT_ANCESTOR.csv")),
        ..columns("condition_concept_id")
    };
    assert!(folder.found(&options)[0].contains("437312*"));
}

/// `TRACEDOOR_SAMPLES` names a folder of public samples.
#[test]
fn the_public_sample_gives_a_document_for_each_event() {
    let Some(root) = std::env::var_os("TRACEDOOR_SAMPLES").map(PathBuf::from) else { return };
    let import = Import::scan(&[root.join("omop")], &omop(), &|_| {}).unwrap();
    assert_eq!((import.summary().documents, skips(&import)), (133_039, vec![]));
}

#[test]
fn a_missing_vocabulary_is_noted_and_a_missing_table_or_column_is_refused() {
    let alone = Folder::of("a.csv", CONDITIONS);
    assert_eq!(alone.found(&omop())[0], "192671, https://athena.ohdsi.org|192671, patient/263");
    assert_eq!(alone.notes(&omop()), [NoteKind::UnknownConcepts(2)]);
    assert!(matches!(Folder::of("CONCEPT.csv", CONCEPTS).scan(&omop()), Err(Error::NoOmopTable)));
    let lacking = folder().with("drug_exposure.csv", "drug_exposure_id,person_id\n1,7\n");
    assert!(matches!(lacking.refusal(&omop()).1, Problem::MissingColumn { .. }));
}
