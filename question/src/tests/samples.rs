//! Questions about OHDSI's public Eunomia data, which `TRACEDOOR_SAMPLES` has in `omop`. The numbers
//! of patients were counted on the plaintext, by a model-written program.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::read_to_string;
use std::path::PathBuf;

use super::*;

/// The first columns of each row, whose ids end in `.0`.
fn table<const N: usize>(folder: &Path, name: &str) -> Vec<[String; N]> {
    let file = File::open(folder.join(format!("omop/{name}.csv.gz"))).unwrap();
    let text = read_to_string(flate2::read::GzDecoder::new(file)).unwrap();
    let row = |line: &str| {
        let mut cells = line.split(',');
        [(); N].map(|()| cells.next().unwrap().trim_end_matches(".0").to_owned())
    };
    text.lines().skip(1).map(row).collect()
}

fn known_answers() -> [(Value, usize); 8] {
    let celecoxib = json!({"codes": ["1118084"]});
    let since_2000 = json!({"codes": ["1118084"], "since": "2000"});
    let amoxicillin = json!([{"codes": ["1713332*"], "days": [0, 14]}]);
    let again = json!([{"codes": ["28060"], "at_least": 2, "days_apart": 30}]);
    [
        (json!({"index": celecoxib}), 1844),
        (json!({"index": celecoxib, "require": [{"codes": ["192671"], "days": [0, 30]}]}), 113),
        (json!({"index": since_2000, "sex": "female"}), 483),
        (json!({"index": celecoxib, "sex": "female", "age": {"min": 40}}), 387),
        (json!({"index": since_2000, "exclude": [{"codes": ["4027663"], "days": [null, 0]}]}), 619),
        (json!({"index": {"codes": ["28060"]}, "require": again}), 682),
        (json!({"index": {"codes": ["4283893*"], "take": "any"}, "require": amoxicillin}), 2021),
        (json!({"index": {"codes": ["4283893*"]}, "require": amoxicillin}), 549),
    ]
}

#[test]
fn questions_about_the_omop_sample_have_their_known_answers() {
    let Some(folder) = std::env::var_os("TRACEDOOR_SAMPLES").map(PathBuf::from) else { return };
    let people: HashMap<_, _> = table(&folder, "PERSON")
        .into_iter()
        .map(|[id, sex, born]| (id, format!("{sex},{born}")))
        .collect();
    let mut families = HashMap::<_, HashSet<_>>::new();
    for [ancestor, concept] in table(&folder, "CONCEPT_ANCESTOR") {
        families.entry(format!("{ancestor}*")).or_default().insert(concept);
    }
    let all = [table(&folder, "CONDITION_OCCURRENCE"), table(&folder, "DRUG_EXPOSURE")].concat();

    for (json, expected) in known_answers() {
        let question = question(json.clone());
        let mut evaluation = Evaluation::new(question.clone(), false);
        // As a search would, this finds the rows under each keyword.
        for (place, keyword) in question.keywords().iter().map(|one| one.as_str()).enumerate() {
            let family = families.get(keyword);
            let is_under = |concept: &String| {
                concept == keyword.trim_end_matches('*')
                    || family.is_some_and(|all| all.contains(concept))
            };
            let rows = all.iter().filter(|[_, _, concept, _]| is_under(concept));
            let rows = rows.map(|[_, id, concept, date]| {
                format!("{id},{},{date},other,,{concept},,,,done", people[id])
            });
            for mut event in events(&question, &Vec::from_iter(rows)) {
                event.under = vec![place];
                evaluation.take(&(), &event);
            }
        }
        let findings = evaluation.finish().unwrap();
        assert_eq!((findings.patients.len(), findings.warnings()), (expected, vec![]), "{json}");
    }
}
