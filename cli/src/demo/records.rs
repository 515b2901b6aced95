//! Made-up patients, as FHIR Bundles. The codes are SNOMED CT's.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use serde_json::{Value, json};

pub(super) const KEYWORD: &str = "Sepsis";

const CONDITIONS: [(&str, &str); 5] = [
    ("91302008", "Sepsis (disorder)"),
    ("195967001", "Asthma (disorder)"),
    ("44054006", "Diabetes mellitus type 2 (disorder)"),
    ("38341003", "Hypertensive disorder (disorder)"),
    ("233604007", "Pneumonia (disorder)"),
];

/// It gives a folder for each of two hospitals.
pub(super) fn write(dir: &Path) -> io::Result<Vec<PathBuf>> {
    let folders = vec![dir.join("north"), dir.join("south")];
    folders.iter().try_for_each(fs::create_dir)?;
    for n in 1..=12 {
        let dir = &folders[usize::from(n > 6)];
        let id = format!("synthetic-{n:02}");
        let patient = json!({"resourceType": "Patient", "id": id, "birthDate": format!("{}-06-01", 1940 + 5 * n)});
        let condition = |(code, display): (&str, &str)| {
            json!({
                "resourceType": "Condition",
                "subject": {"reference": format!("Patient/{id}")},
                "code": {"coding": [{"system": "http://snomed.info/sct", "code": code, "display": display}]},
            })
        };
        let conditions = [n % 5, 1 + n * n % 4].map(|i| condition(CONDITIONS[i]));
        let entries =
            [patient].into_iter().chain(conditions).map(|resource| json!({"resource": resource}));
        let bundle = json!({"resourceType": "Bundle", "type": "collection", "entry": Value::from_iter(entries)});
        fs::write(dir.join(format!("{id}.json")), format!("{bundle:#}\n"))?;
    }
    Ok(folders)
}
