//! What an owner's code list says of the documents that an import gives.

use super::facts::facts;
use super::omop::{folder, omop};
use super::*;
use crate::code_lists::{CodeList, CodeQuery, CodeReader, Numbers, Tally, Unlisted};

/// As for one segment, whose documents are all there.
fn tally(import: &Import) -> Tally {
    let mut reader = CodeReader::default();
    let mut keywords = Vec::new();
    let mut places = Vec::new();
    let read = import.for_each(|document| {
        let content = match document.content {
            Content::Bytes(bytes) => bytes,
            Content::File { path, .. } => fs::read(path).unwrap(),
        };
        reader.read(places.len() as u32, &document.name, &content, true);
        let first = keywords.len() as u32;
        keywords.extend(document.keywords);
        places.push(Vec::from_iter(first..keywords.len() as u32));
        Ok::<_, Error>(())
    });
    read.unwrap();
    let mut tally = Tally::default();
    let documents = Vec::from_iter(places.iter().map(|own| Some(&own[..])));
    tally.add(&[reader.finish(&keywords)], &keywords, &documents);
    tally
}

fn list_of(folder: &Folder, options: &Options) -> CodeList {
    let import = folder.scan(options).unwrap();
    let tally = tally(&import);
    let trees = import.trees(tally.codes()).unwrap();
    tally.rebuild(&CodeList::default(), Numbers::Renewed, &trees)
}

fn columns(names: &[&str]) -> Options {
    Options { columns: names.iter().map(|name| (*name).into()).collect(), ..plain() }
}

fn found(list: &CodeList, text: &str) -> String {
    let query = CodeQuery::new(text);
    let entries = list.codes().iter().filter(|entry| query.finds(entry));
    Vec::from_iter(entries.map(|entry| entry.code.as_str())).join(" ")
}

#[test]
fn numbers_are_rounded_and_stand_until_they_are_renewed() {
    let tally_of = |asthma: usize, gout: usize| {
        let rows = |code, patients| (0..patients).map(move |n| format!("{n},{code}\n{n},{code}\n"));
        let rows = String::from_iter(rows("J45", asthma).chain(rows("M10", gout)));
        let folder = Folder::of("a.csv", format!("patient,code\n{rows}"));
        tally(&folder.scan(&columns(&["code"])).unwrap())
    };
    let numbers = |list: &CodeList| Vec::from_iter(list.codes().iter().map(|it| it.patients));
    let trees = &Default::default();
    let first = tally_of(14, 0).rebuild(&CodeList::default(), Numbers::Renewed, trees);
    assert_eq!(numbers(&first), [Some(10)]);
    let extended = tally_of(15, 4).extend(&first, trees);
    assert_eq!(numbers(&extended), [Some(10), Some(0)]);
    assert_eq!(found(&extended.since(&first), ""), "M10");
    assert!(CodeList::of_parts([first.clone(), extended.since(&first)]) == extended);
    for (which, expected) in [
        (Numbers::Kept, [Some(10), Some(0)]),
        (Numbers::Withheld, [Some(10), None]),
        (Numbers::Renewed, [Some(20), Some(0)]),
    ] {
        assert_eq!(numbers(&tally_of(15, 4).rebuild(&first, which, trees)), expected);
    }
    assert_eq!(found(&tally_of(0, 4).rebuild(&extended, Numbers::Kept, trees), ""), "M10");
}

#[test]
fn a_list_has_no_patient_or_free_text_and_admits_what_it_leaves_out() {
    let rows = "patient,code,note,ward\nmrn-77,J45,call Ann Lee,w12\n";
    let folder = Folder::of("a.csv", rows);
    for (names, unlisted) in [
        (&["code"][..], Unlisted::Nothing),
        (&["note"], Unlisted::Nothing),
        (&["code", "note", "ward"], Unlisted::Keywords),
        (&["ward"], Unlisted::Keywords),
    ] {
        let list = list_of(&folder, &columns(names));
        let text = serde_json::to_string(&list).unwrap().to_lowercase();
        assert!(!["mrn", "ann lee", "w12"].iter().any(|secret| text.contains(secret)), "{text}");
        assert_eq!((list.unlisted, text.contains("j45")), (unlisted, names.contains(&"code")));
    }
    let unusual = Folder::of("a.csv", "patient,dx7\n1,J45\n");
    let list = list_of(&unusual, &columns(&["dx7"]));
    assert!(list.unlisted == Unlisted::Codes || found(&list, "") == "J45");
}

#[test]
fn a_concept_has_its_name_its_own_code_and_the_ancestors_of_both() {
    let list = list_of(&folder(), &omop());
    assert_eq!(found(&list, "HEMORRHAGE gastro"), "74474003 192671");
    assert_eq!(found(&list, "437312*"), "192671");
    assert_eq!(found(&list, "SNOMED|131148009*"), "74474003");
    assert_eq!(found(&list, "4548"), "4548-4");
    let [bleeding] = &list.expand(&["437312"], |_, _| true)[..] else { panic!() };
    assert!(bleeding.is_complete && bleeding.members.len() == 1);
}

#[test]
fn a_code_is_tied_to_a_concept_only_while_no_fact_has_it_without_that() {
    let concept = |list: &CodeList| {
        let entry = list.codes().iter().find(|entry| entry.code == "74474003").unwrap();
        list.concept_of(entry).map(|concept| concept.code.clone())
    };
    let list = list_of(&folder(), &facts(omop()));
    assert_eq!(concept(&list).as_deref(), Some("192671"));
    let condition = r#"{"resourceType": "Condition", "subject": {"reference": "Patient/1"},
        "code": {"coding": [{"system": "http://snomed.info/sct", "code": "74474003"}]}}"#;
    let later = tally(&Folder::of("a.json", condition).scan(&facts(plain())).unwrap());
    assert_eq!(concept(&later.extend(&list, &Default::default())), None);
}
