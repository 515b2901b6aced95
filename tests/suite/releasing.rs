//! Facts, limits and opt-outs, as an owner's commands set them and as a reader meets them.

mod changes;
mod late;
mod recovering;

use std::fs;

use serde_json::{Value, json};
use tracedoor_client::{
    Destination, Owner, Release,
    import::{Import, Options},
};

use crate::harness::{Net, block_on, column, eventually, files_in};

/// A name, two record numbers and a phone number, none of which a reader of facts may get.
const PLANTED: [&str; 4] = ["Talia", "MRN-88120457", "MRN-77003311", "555-0142"];
const ANN: &str = PLANTED[1];
const BOB: &str = PLANTED[2];
const NIGHTLY: &str = "upload Talia --facts --columns code --feed ehr";

fn condition(id: &str, patient: &str, code: &str) -> Value {
    let planted = PLANTED.join(" ");
    json!({
        "resourceType": "Condition",
        "id": id,
        "subject": {"reference": format!("Patient/{patient}"), "display": planted},
        "code": {"coding": [{"code": code}], "text": planted},
        "onsetDateTime": "2024-05-14",
        "note": [{"text": planted}],
    })
}

fn merge(earlier: &str, survivor: &str) -> Value {
    let link =
        json!({"type": "replaced-by", "other": {"reference": format!("Patient/{survivor}")}});
    json!({"resourceType": "Patient", "id": earlier, "link": [link]})
}

fn lines(resources: &[Value]) -> String {
    resources.iter().map(|resource| format!("{resource}\n")).collect()
}

fn documents(result: &Value) -> usize {
    result["documents"].as_array().unwrap().len()
}

fn rebuild(net: &Net, from: &str, to: &str) {
    for file in ["keys.json", "members.toml"] {
        net.write(&format!("{to}/{file}"), fs::read(net.path(from).join(file)).unwrap());
    }
}

fn latest_log_part(net: &Net, home: &str) -> String {
    let (name, _) =
        files_in(&net.path(home).join("journal/release-log")).into_iter().max().unwrap();
    name.split_once('-').unwrap().1.into()
}

fn lose_log_part(net: &Net, segment: &str) {
    let sealed = net.path(format!("node0/data/segments/{segment}.journal"));
    eventually("the server has the part", || sealed.exists());
    fs::remove_file(&sealed).unwrap();
}

fn key_version(net: &Net, home: &str) -> Value {
    let keys = fs::read(net.path(home).join("keys.json")).unwrap();
    serde_json::from_slice::<Value>(&keys).unwrap()["version"].take()
}

struct Story {
    net: Net,
    projects: [String; 2],
}

#[test]
fn an_opt_out_ends_a_patients_facts_in_every_project_and_outlasts_the_home() {
    let net = Net::new(1);
    net.allow_projects("required");
    net.join("owner", "clinic");
    net.join("user", "ada");
    let projects = ["asthma", "sepsis"].map(|name| net.create_project("clinic", name));
    for project in &projects {
        net.admit("clinic", project, &["ada"]);
        net.contribute("clinic", project);
    }
    rebuild(&net, "clinic", "backup");
    let export = [condition("c1", ANN, "J45"), condition("c2", BOB, "J45")];
    net.write("Talia/Talia 555-0142.ndjson", lines(&export));
    let row = format!("{ANN},Talia,555-0142,E11.9,2024-05-14");
    net.write("Talia/MRN-88120457.csv", format!("patient,name,phone,code,date\n{row}\n"));

    let story = Story { net, projects };
    story.readers_get_facts_under_a_pseudonym_of_their_own_project();
    story.a_rebuilt_home_keeps_the_limits_and_erases_the_patient_everywhere();
    story.a_merged_patients_facts_move_to_the_survivor();
    story.a_feed_is_narrowed_by_a_whole_export_and_not_at_all_by_a_delta();
    story.uploads_stop_while_a_part_of_the_log_is_lost();
    story.facts_stay_facts_and_can_be_erased_without_the_part_that_told_of_them();
}

impl Story {
    fn nightly(&self, project: usize) -> String {
        let shift = ["--shift-dates 300", ""][project];
        format!("{NIGHTLY} --project {} {shift}", self.projects[project])
    }

    /// The rows of the facts that a search downloads, sorted. Nothing planted is in what it gets.
    fn read(&self, project: usize, keyword: &str) -> Vec<String> {
        let Self { net, projects } = self;
        drop(fs::remove_dir_all(net.path("found")));
        let search = format!("search {keyword} --project {} --out found", projects[project]);
        let mut seen = net.json("ada", &search).to_string();
        let mut rows = Vec::new();
        for (name, content) in files_in(&net.path("found")) {
            let content = String::from_utf8(content).unwrap();
            seen += &format!("{name}{content}");
            rows.extend(content.lines().skip(1).map(String::from));
        }
        let seen = seen.to_lowercase();
        assert!(PLANTED.iter().all(|planted| !seen.contains(&planted.to_lowercase())), "{seen}");
        rows.sort();
        rows
    }

    fn pseudonym(&self, project: usize, id: &str) -> String {
        let command = format!("patients Patient/{id} --project {}", self.projects[project]);
        column(&self.net.json("clinic", &command)["patients"], "pseudonym").remove(0)
    }

    fn readers_get_facts_under_a_pseudonym_of_their_own_project(&self) {
        let net = &self.net;
        let preview = net.run("clinic", &format!("{} --dry-run", self.nightly(0))).ok();
        assert!(preview.stderr.contains("gives the shift away"), "{preview:?}");
        for project in 0..2 {
            assert_eq!(net.json("clinic", &self.nightly(project))["added"], 3);
        }
        let pseudonyms = [0, 1].map(|project| self.pseudonym(project, ANN));
        assert_ne!(pseudonyms[0], pseudonyms[1]);
        let rows = self.read(0, &format!("Patient/{}", pseudonyms[0]));
        assert!(rows.len() == 2 && rows.iter().all(|row| preview.stdout.contains(row)), "{rows:?}");
        assert!(self.read(1, "E11.9")[0].starts_with(&format!("{},,,2024-05-14", pseudonyms[1])));
        let back = net.json("clinic", &format!("patients {}", pseudonyms[1]));
        assert_eq!(column(&back["patients"], "patient"), [ANN, ANN]);
        assert_eq!(back["patients"][0]["documents"], 2);

        let codes = net.json("ada", &format!("codes --project {}", self.projects[0]));
        assert_eq!(column(&codes["codes"], "code").len(), 2);
        let keywords = format!("{codes}{}", net.json("clinic", "documents")).to_lowercase();
        assert!(PLANTED.iter().all(|planted| !keywords.contains(&planted.to_lowercase())));

        // One project's readers must not be given the other's pseudonyms.
        let owner = Owner::new(&net.home("clinic"), &net.options()).unwrap();
        let within = |at: usize| {
            let project = Destination::Project(self.projects[at].parse().unwrap());
            block_on(owner.within(&project)).unwrap()
        };
        let mut release = Release::default();
        release.facts = true;
        let paths = [net.path("Talia")];
        let import = block_on(within(0).scan(&paths, Options::default(), &release)).unwrap();
        let error = block_on(within(1).upload(import, |_| {})).unwrap_err();
        assert!(error.to_string().contains("scan them again"), "{error}");
    }

    fn a_rebuilt_home_keeps_the_limits_and_erases_the_patient_everywhere(&self) {
        let net = &self.net;
        assert_eq!([key_version(net, "clinic"), key_version(net, "backup")], [3, 1]);
        rebuild(net, "backup", "first");
        let whole = format!("upload Talia --widen --project {}", self.projects[0]);
        net.run("first", &whole).fails("facts are stored here");
        net.run("first", &format!("{whole} --facts")).fails("--shift-dates 300");
        assert_eq!(key_version(net, "first"), 3);

        let erase = format!("erase --patient {}", ANN.to_lowercase());
        net.run("first", &erase).fails("--yes");
        assert_eq!(documents(&net.json("first", &format!("{erase} --dry-run"))), 4);
        assert_eq!(documents(&net.json("first", &format!("{erase} --yes"))), 4);
        rebuild(net, "backup", "second");
        for (project, home) in ["second", "clinic"].into_iter().enumerate() {
            let done = net.json(home, &self.nightly(project));
            assert_eq!([&done["added"], &done["opted_out"]], [0, 2]);
            assert_eq!(self.read(project, "J45").len(), 1);
        }
        let listed = net.json("second", &format!("patients {ANN}"))["patients"][0].take();
        assert_eq!([&listed["documents"], &listed["opted_out"]], [&json!(0), &json!(true)]);

        net.run("second", &format!("{erase} --undo")).ok();
        assert_eq!(net.json("clinic", &self.nightly(0))["added"], 2);
    }

    fn a_merged_patients_facts_move_to_the_survivor(&self) {
        let net = &self.net;
        let row_of_ann = self.read(0, &format!("J45 Patient/{}", self.pseudonym(0, ANN))).remove(0);
        let earlier = self.pseudonym(0, BOB);
        net.write("delta/Patient.ndjson", lines(&[merge(BOB, ANN)]));
        assert_eq!(net.json("clinic", &self.nightly(0).replace("Talia", "delta"))["reissued"], 1);
        assert_eq!(self.read(0, "J45"), [row_of_ann.as_str(); 2]);
        assert_ne!(self.pseudonym(0, BOB), earlier);
        let again = net.json("clinic", &format!("{} --replace", self.nightly(0)));
        assert_eq!([&again["added"], &again["erased"], &again["reissued"]], [0, 0, 0]);

        // The other project still has the fact under the earlier pseudonym.
        let erased = net.json("clinic", &format!("erase --patient {ANN} --dry-run"));
        assert_eq!(documents(&erased), 3 + 1);
    }

    fn a_feed_is_narrowed_by_a_whole_export_and_not_at_all_by_a_delta(&self) {
        let net = &self.net;
        let narrower = format!("{} --withhold E11*", self.nightly(0));
        net.run("clinic", &narrower).fails("--replace and a whole export");
        net.run("clinic", &format!("{narrower} --replace").replace("Talia", "delta"))
            .fails("--force");
        assert_eq!(net.json("clinic", &self.nightly(0))["unchanged"], 3);

        let preview = net.json("clinic", &format!("{narrower} --replace --dry-run"));
        assert_eq!([&preview["erased"], &preview["needs_force"]], [&json!(1), &json!(false)]);
        let done = net.json("clinic", &format!("{narrower} --replace"));
        assert_eq!(
            [&done["erased"], &done["withheld"], &done["left_out"]["withheld_code"]],
            [1; 3]
        );
        assert!(self.read(0, "E11.9").is_empty());
        net.run("clinic", &self.nightly(0)).fails("--widen");
        assert_eq!(net.json("clinic", &format!("{} --widen", self.nightly(0)))["added"], 1);
    }

    fn uploads_stop_while_a_part_of_the_log_is_lost(&self) {
        let net = &self.net;
        let segment = latest_log_part(net, "clinic");
        let lose = |home| {
            lose_log_part(net, &segment);
            rebuild(net, "backup", home);
            net.run(home, &self.nightly(0)).fails(&format!("void {segment} --force"));
        };
        lose("third");
        net.run("clinic", "recover").ok();
        assert_eq!(net.json("third", &self.nightly(0))["added"], 0);
        lose("fourth");
        net.run("fourth", &format!("void {segment} --force")).ok();
        // That part had widened the limits, and the earlier parts still count.
        net.run("fourth", &self.nightly(0)).fails("--widen");
        assert_eq!(net.json("fourth", &format!("{} --widen", self.nightly(0)))["added"], 0);
    }

    fn facts_stay_facts_and_can_be_erased_without_the_part_that_told_of_them(&self) {
        let net = &self.net;
        let project = net.create_project("fourth", "stroke");
        net.contribute("fourth", &project);
        net.write("stroke.csv", "patient,code\nAb1,I63\nCd2,I63\nEf3,I63\n");
        net.write("listed.txt", "Cd2\nEf3\n");
        let whole = format!("upload stroke.csv --columns code --project {project}");
        let facts = format!("{whole} --facts --shift-dates 30");
        net.run("fourth", &facts).ok();
        let segment = latest_log_part(net, "fourth");
        lose_log_part(net, &segment);
        rebuild(net, "backup", "fifth");
        net.run("fifth", &format!("void {segment} --force")).ok();

        net.run("fifth", &whole).fails("facts are stored here");
        net.run("fifth", &format!("{whole} --facts")).fails("--shift-dates 30");
        let erased = net.json("fifth", "erase --patient Ab1 --yes");
        assert_eq!((documents(&erased), &erased["unidentified"]), (1, &json!(2)));
        net.write("stroke.csv", "patient,code\nCd2,I63\n");
        let done = net.json("fifth", &format!("{facts} --only-patients listed.txt"));
        assert_eq!([&done["added"], &done["erased"]], [0, 0]);
        assert_eq!(net.json("fifth", "erase --patient Cd2 --dry-run")["unidentified"], 1);
    }
}

#[test]
fn the_pool_remembers_its_limits_and_an_opt_out_follows_merges_and_source_ids() {
    let net = Net::new(1);
    net.join("owner", "clinic");
    let rows = "patient,code,reason_code\n1,J45,\n2,J45,F20.0\n3,F20.9,\n4,J45,\n";
    net.write("rows.csv", rows);
    net.write("late.csv", "patient,code\n1,I10\n");
    net.write("two.txt", "1\n9\n");
    net.write("three.txt", "1\n4\n9\n");
    let upload = |flags: &str| format!("upload late.csv --columns code {flags}");
    net.run("clinic", "upload rows.csv --columns code").ok();
    assert_eq!(key_version(&net, "clinic"), 1);
    net.run("clinic", &upload("--facts --replace")).fails("whole documents are stored here");

    // Only its content shows that the second row has a withheld code.
    let narrower = upload("--withhold F20* --only-patients three.txt");
    net.run("clinic", "upload rows.csv --withhold F20* --replace").fails("now gives none");
    net.run("clinic", &upload("--withhold F20*")).fails("2 document(s)");
    assert_eq!(net.json("clinic", &upload("--withhold F20* --replace --dry-run"))["erased"], 2);
    assert_eq!(net.json("clinic", &upload("--withhold F20* --replace"))["erased"], 2);
    net.run("clinic", &upload("")).fails("--widen");
    assert!(net.run("clinic", &upload("--dry-run")).ok().stderr.contains("would fail"));
    let done = net.json("clinic", &narrower);
    assert_eq!(done["unmatched_patients"], json!(["4", "9"]));
    assert_eq!(done["unmatched_codes"], json!(["f20*"]));
    let fewer = narrower.replace("three", "two");
    net.run("clinic", &fewer).fails("rows.csv#row-4.csv");
    assert_eq!(net.json("clinic", &format!("{fewer} --replace"))["erased"], 1);
    net.run("clinic", &narrower).fails("1 new patient");
    net.run("clinic", &upload("--widen")).ok();

    net.write("fhir.ndjson", lines(&[condition("c", "old", "I10"), merge("old", "new")]));
    net.write("scan.pdf", "%PDF-");
    net.write(
        "cdm/PERSON.csv",
        "person_id,gender_concept_id,year_of_birth,person_source_value\n70,8532,1970,NEW\n",
    );
    let header = "condition_occurrence_id,person_id,condition_concept_id,condition_start_date";
    net.write("cdm/CONDITION_OCCURRENCE.csv", format!("{header}\n1,70,317009,2024-05-14\n"));
    for files in ["fhir.ndjson", "scan.pdf --keyword scan", "cdm --omop"] {
        net.run("clinic", &format!("upload {files}")).ok();
    }
    net.write("delta.ndjson", lines(&[condition("d", "old", "E11"), condition("e", "1", "E11")]));
    let early = Import::scan(&[net.path("delta.ndjson")], &Options::default(), &|_| {}).unwrap();
    // This leaves the owner with a log that the opt-out outdates.
    let owner = Owner::new(&net.home("clinic"), &net.options()).unwrap();
    block_on(owner.scan(early.paths(), Options::default(), &Release::default())).unwrap();
    let erased = net.json("clinic", "erase --patient Patient/new --yes");
    assert_eq!((documents(&erased), &erased["unattributed"]), (3, &json!(1)));
    assert_eq!(net.json("clinic", "upload cdm --omop")["opted_out"], 1);

    // A program that knows nothing of opt-outs makes this call.
    let done = block_on(owner.upload(early, |_| {})).unwrap();
    assert_eq!([done.added, done.opted_out], [1, 1]);
    assert_eq!(net.json("clinic", "upload delta.ndjson --dry-run")["opted_out"], 1);

    // A later merge shows that a patient who has documents is one who has opted out.
    net.write("merge.ndjson", lines(&[merge("1", "new")]));
    assert_eq!(net.json("clinic", "upload merge.ndjson")["erased"], 3);
    let mistyped = net.run("clinic", "erase --patient nobody --yes").ok();
    assert!(mistyped.stderr.contains("matches nobody"), "{mistyped:?}");

    a_withheld_family_needs_its_vocabulary(&net);
    an_undo_frees_only_its_own_patient(&net);
}

/// Asthma (317009) is a disorder of the lungs (320136). Person 22 has the source id 33.
fn write_delta(net: &Net, folder: &str, concept: u32, has_ancestors: bool) {
    let write = |table: &str, rows: &str| net.write(&format!("{folder}/{table}.csv"), rows);
    let header = "condition_occurrence_id,person_id,condition_concept_id,condition_start_date";
    write("CONDITION_OCCURRENCE", &format!("{header}\n1,22,{concept},2024-05-14\n"));
    write("PERSON", "person_id,year_of_birth,person_source_value\n22,1970,33\n33,1980,MRN-C\n");
    write(
        "CONCEPT",
        "concept_id,concept_name,vocabulary_id,concept_code\n317009,Asthma,SNOMED,195967001\n192671,Bleed,SNOMED,74474003\n",
    );
    if has_ancestors {
        write("CONCEPT_ANCESTOR", "ancestor_concept_id,descendant_concept_id\n320136,317009\n");
    }
}

fn a_withheld_family_needs_its_vocabulary(net: &Net) {
    write_delta(net, "asthma", 317009, false);
    write_delta(net, "bleed", 192671, true);
    let upload = |folder: &str| format!("upload {folder} --omop --withhold 320136*");
    net.run("clinic", "upload asthma --omop").ok();
    net.run("clinic", &upload("asthma --replace")).fails("such as 317009");
    let waived = net.run("clinic", &upload("asthma --widen --dry-run")).ok();
    assert!(waived.stderr.contains("withheld codes may cover"), "{waived:?}");
    net.run("clinic", &upload("bleed")).fails("1 document(s)");
    assert_eq!(net.json("clinic", &upload("bleed --replace"))["erased"], 1);

    net.run("clinic", "upload late.csv --columns code --withhold 320136*").ok();
    net.run("clinic", &upload("asthma")).fails("lacks CONCEPT_ANCESTOR");
    assert_eq!(net.json("clinic", &upload("asthma --widen"))["added"], 1);
    // The table's return shows what was let through without it.
    net.run("clinic", &upload("bleed")).fails("1 document(s)");
}

fn an_undo_frees_only_its_own_patient(net: &Net) {
    for id in [22, 33] {
        net.run("clinic", &format!("erase --patient {id} --yes")).ok();
    }
    assert_eq!(net.json("clinic", "erase --patient 33 --undo")["freed"], json!(["33", "mrn-c"]));
    assert_eq!(net.json("clinic", "upload asthma --omop --withhold 320136*")["opted_out"], 1);
    let undone = net.run("clinic", "erase --patient 22 --undo").ok();
    assert!(undone.stdout.contains("release \"22\" again"), "{undone:?}");
}
