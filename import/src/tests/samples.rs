//! Synthea's exports against a plain reading. `TRACEDOOR_SAMPLES` names a folder of public samples.

use std::collections::BTreeMap;

use serde_json::Value;
use serde_json::value::RawValue;

use super::*;

/// Each patient's sex and year of birth, and each number with its patient, code and unit.
#[derive(Debug, Default, PartialEq)]
struct Reading {
    patients: BTreeMap<String, (String, i16)>,
    numbers: Vec<(String, String, u64, String)>,
}

impl Reading {
    fn number(&mut self, patient: &str, code: &str, number: f64, unit: &str) {
        self.numbers.push((patient.into(), code.into(), number.to_bits(), unit.into()));
    }

    fn patient(&mut self, id: &str, sex: &str, born: &str) {
        self.patients.insert(id.into(), (sex.into(), born[..4].parse().unwrap()));
    }

    fn of_events(all: &[Document]) -> Self {
        let mut reading = Self::default();
        let mut examiner = Examiner::new(&[], None, None);
        for document in all {
            let found = examiner.events(&document.name, &bytes(document), true);
            for one in found.patients {
                let described = one.sex().map(|sex| sex.to_string()).zip(one.birth_year());
                reading.patients.extend(described.map(|described| (one.id.to_string(), described)));
            }
            for Event { patient, codes, value, .. } in found.events {
                let Some(Quantity { number, unit, .. }) = value else { continue };
                reading.number(
                    &patient.unwrap().id,
                    &codes[0].code,
                    number,
                    &unit.unwrap_or_default(),
                );
            }
        }
        reading
    }

    /// Numbers are taken as their text, so that no parser but the standard library's rounds them.
    fn resource(&mut self, text: &str) {
        let members =
            |text: &str| serde_json::from_str::<BTreeMap<String, Box<RawValue>>>(text).unwrap();
        let list = |raw: Option<&Box<RawValue>>| {
            raw.map_or(Vec::new(), |raw| {
                serde_json::from_str::<Vec<Box<RawValue>>>(raw.get()).unwrap()
            })
        };
        let string = |value: &Value, at| {
            value.pointer(at).and_then(Value::as_str).unwrap_or_default().to_owned()
        };
        let resource: Value = serde_json::from_str(text).unwrap();
        let own = members(text);
        match resource["resourceType"].as_str() {
            Some("Bundle") => {
                list(own.get("entry"))
                    .iter()
                    .for_each(|entry| self.resource(members(entry.get())["resource"].get()));
            }
            Some("Patient") => {
                let [id, sex, born] =
                    ["/id", "/gender", "/birthDate"].map(|at| string(&resource, at));
                self.patient(&id, &sex, &born);
            }
            Some("Observation") => {
                let subject = string(&resource, "/subject/reference");
                let components = list(own.get("component"));
                for part in [text].into_iter().chain(components.iter().map(|raw| raw.get())) {
                    let Some(quantity) = members(part).remove("valueQuantity") else { continue };
                    let number = members(quantity.get())["value"].get().parse().unwrap();
                    let part: Value = serde_json::from_str(part).unwrap();
                    let [code, unit] =
                        ["/code/coding/0/code", "/valueQuantity/unit"].map(|at| string(&part, at));
                    self.number(subject.rsplit([':', '/']).next().unwrap(), &code, number, &unit);
                }
            }
            _ => {}
        }
    }
}

#[test]
fn each_value_unit_sex_and_year_of_birth_equals_a_plain_reading() {
    let Some(root) = std::env::var_os("TRACEDOOR_SAMPLES").map(PathBuf::from) else { return };
    let upload =
        |path, options| documents(&Import::scan(&[root.join(path)], &options, &|_| {}).unwrap());
    let compare = |all: &[Document], mut plain: Reading, counts| {
        let mut read = Reading::of_events(all);
        read.numbers.sort();
        plain.numbers.sort();
        assert_eq!((plain.patients.len(), plain.numbers.len() > 500), counts);
        assert_eq!(read, plain);
    };
    for (path, counts) in
        [("fhir-bundles", (11, true)), ("fhir-ndjson/Patient.000.ndjson", (13, false))]
    {
        let all = upload(path, plain());
        let mut expected = Reading::default();
        all.iter().for_each(|document| expected.resource(&text(document)));
        compare(&all, expected, counts);
    }

    let rows = |name| {
        let mut table = csv::Reader::from_path(root.join("csv").join(name)).unwrap();
        Vec::from_iter(table.deserialize::<BTreeMap<String, String>>().map(Result::unwrap))
    };
    let mut expected = Reading::default();
    for row in rows("patients.csv") {
        let sex = if row["GENDER"] == "F" { "female" } else { "male" };
        expected.patient(&row["Id"], sex, &row["BIRTHDATE"]);
    }
    for row in rows("observations.csv").iter().filter(|row| row["VALUE"].parse::<f64>().is_ok()) {
        expected.number(
            &row["PATIENT"],
            &row["CODE"],
            row["VALUE"].parse().unwrap(),
            &row["UNITS"],
        );
    }
    let mut all = upload("csv", columns("code"));
    all.extend(upload("csv/patients.csv", columns("id")));
    compare(&all, expected, (27, true));
}
