//! What an owner's code list says of the documents that an import gives.

use super::facts::facts;
use super::omop::{CONDITIONS, folder, omop};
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
fn a_use_of_a_code_that_its_file_lacks_leaves_the_list_open() {
    let uses = serde_json::json!([{"slot": 0, "code": 7, "patient": null}]);
    let read = serde_json::json!({"codes": [], "uses": uses, "uncoded_tables": []});
    let mut tally = Tally::default();
    tally.add(&[serde_json::from_value(read).unwrap()], &[], &[Some(&[])]);
    let list = tally.rebuild(&CodeList::default(), Numbers::Renewed, &Default::default());
    assert_eq!(list.unlisted, Unlisted::Codes);
}

#[test]
fn a_concept_has_its_name_its_own_code_and_the_ancestors_of_both() {
    let list = list_of(&folder(), &omop());
    assert_eq!(found(&list, "HEMORRHAGE gastro"), "74474003 192671");
    assert_eq!(found(&list, "437312*"), "192671");
    assert_eq!(found(&list, "SNOMED|131148009*"), "74474003");
    assert_eq!(found(&list, "4548"), "4548-4");
    let [bleeding] = &list.expand(&["437312"], |_, _| true)[..] else { panic!() };
    assert!(!bleeding.lacks_ancestors && !bleeding.lacks_concepts && bleeding.members.len() == 1);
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

/// The events' codes in a family of one system, and then `?` if there may be more.
fn family(list: &CodeList, system: &str, root: &str) -> String {
    let may_be_in = |_, own: Option<&str>| own.is_none_or(|own| own.contains(system));
    let [found] = &list.expand(&[root], may_be_in)[..] else { panic!() };
    let codes = found.members.iter().filter(|it| it.kind.is_some()).map(|it| it.code.as_str());
    let doubt = (found.lacks_ancestors || found.lacks_concepts).then_some("?");
    Vec::from_iter(codes.chain(doubt)).join(" ")
}

fn extended(earlier: &CodeList, folder: &Folder, options: &Options) -> CodeList {
    let import = folder.scan(options).unwrap();
    let tally = tally(&import);
    let codes = tally.codes().chain(earlier.codes().iter().map(|it| it.event_code()));
    let trees = import.trees(codes).unwrap();
    let list = tally.extend(earlier, &trees);
    CodeList::of_parts([earlier.clone(), list.since(earlier)])
}

/// After an upload of these codes, with these rows in its table of parents.
fn with_parents(earlier: &CodeList, codes: &[&str], rows: &str) -> CodeList {
    let table = tempfile::NamedTempFile::with_suffix(".csv").unwrap();
    fs::write(&table, format!("code,parent\n{rows}\n")).unwrap();
    let parents = (!rows.is_empty()).then(|| table.path().into());
    let rows = String::from_iter(codes.iter().map(|code| format!("1,{code}\n")));
    let folder = Folder::of("a.csv", format!("patient,code\n{rows}"));
    extended(earlier, &folder, &Options { parents, ..columns(&["code"]) })
}

#[test]
fn a_table_of_parents_settles_only_the_families_that_it_has() {
    let codes = ["700011", "700020", "700021", "E11.9"];
    let list = with_parents(&CodeList::default(), &codes, "700011,700010");
    let all =
        ["700010", "700011", "700020", "700030", "e11", "j45"].map(|it| family(&list, "", it));
    assert_eq!(all, ["700011", "700011", "700020 ?", "?", "E11.9", ""]);
}

#[test]
fn a_later_table_takes_no_ancestor_away_and_leaves_open_the_families_that_it_lacks() {
    let first = with_parents(&CodeList::default(), &["700002"], "700002,700001");
    let same_codes = with_parents(&first, &["700002"], "700003,700002");
    assert_eq!(family(&same_codes, "", "700001"), "700002");
    let second = with_parents(&first, &["700003"], "700003,700002");
    assert_eq!(family(&second, "", "700001"), "700002 ?");
    assert_eq!(family(&second, "", "700002"), "700002 700003");
    let mended = with_parents(&second, &["700003"], "700003,700002\n700002,700001");
    assert_eq!(family(&mended, "", "700001"), "700002 700003");

    let first = with_parents(&CodeList::default(), &["E11.9"], "E11.9,diabetes");
    let second = with_parents(&first, &["E10.9"], "");
    assert_eq!(["diabetes", "e11"].map(|it| family(&second, "", it)), ["E11.9 ?", "E11.9"]);
}

#[test]
fn whole_rows_and_facts_have_the_same_families_by_own_codes_and_the_same_doubts() {
    let rows = || Folder::of("CONDITION_OCCURRENCE.csv", CONDITIONS);
    let concepts =
        "concept_id,concept_name,vocabulary_id,concept_code\n192671,GI,SNOMED,74474003\n";
    let tree = "ancestor_concept_id,descendant_concept_id\n437312,192671\n";
    let cut = rows().with("CONCEPT.csv", concepts).with("CONCEPT_ANCESTOR.csv", tree);
    for (folder, expected) in [
        (folder(), ["74474003", "74474003", "192671"]),
        (cut, ["?", "74474003", "192671"]),
        (rows().with("CONCEPT.csv", concepts), ["?", "74474003 ?", "?"]),
        (rows().with("CONCEPT_ANCESTOR.csv", tree), ["?", "?", "192671"]),
    ] {
        for options in [omop(), facts(omop())] {
            let list = list_of(&folder, &options);
            // A recovery has no vocabulary.
            let again = tally(&folder.scan(&options).unwrap());
            let again = again.rebuild(&list, Numbers::Renewed, &Default::default());
            assert!(again == list);
            let asked = [("snomed", "131148009"), ("snomed", "74474003"), ("ohdsi", "437312")];
            assert_eq!(asked.map(|(system, root)| family(&list, system, root)), expected);
        }
    }
}

#[test]
fn a_display_leaves_the_list_once_no_document_has_it() {
    let tally_of = |display: &str| {
        let condition = serde_json::json!({"resourceType": "Condition",
            "subject": {"reference": "Patient/1"},
            "code": {"coding": [{"system": "http://snomed.info/sct", "code": "125605004", "display": display}]}});
        tally(&Folder::of("a.json", condition.to_string()).scan(&facts(plain())).unwrap())
    };
    let trees = &Default::default();
    let display = |list: CodeList| list.codes()[0].display.clone().unwrap();
    let first = tally_of("Smith fell").rebuild(&CodeList::default(), Numbers::Renewed, trees);
    assert_eq!(display(first.clone()), "Smith fell");
    let later = "Fracture of bone";
    assert_eq!(display(tally_of(later).rebuild(&first, Numbers::Kept, trees)), later);
    assert_eq!(display(tally_of("Fracture").extend(&first, trees)), "Fracture");
}
