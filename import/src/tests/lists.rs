//! Manifests and keyword lists.

use super::*;

fn upload(manifest: impl AsRef<[u8]>) -> (Folder, Result<Import, Error>) {
    let folder = Folder::of("up/a/cafe\u{301}.pdf", "1")
        .with("up/broken.json", "{")
        .with("up/unlisted.pdf", "2")
        .with("up/list.csv", manifest)
        .with("private.pdf", "3");
    let options = Options { manifest: Some(folder.path("up/list.csv")), ..plain() };
    let import = folder.scan_paths(&["up"], &options);
    (folder, import)
}

#[test]
fn a_manifest_gives_whole_files_their_keywords_however_it_was_saved() {
    let manifests = [
        "path,keywords\na/café.pdf,Ménière; 0071;\nbroken.json,x\n",
        "Files\nKeywords;PATH\n\"Ménière;0071\";.\\a\\café.pdf\n\nx;./broken.json\n",
        "path\tkeywords\na/café.pdf\tMénière\nbroken.json\tx\n a/café.pdf \t0071\n",
    ];
    for form in manifests.into_iter().flat_map(as_people_save) {
        let (_folder, import) = upload(form);
        let import = import.unwrap();
        let documents = documents(&import);
        assert_eq!(names(&documents), ["a/cafe\u{301}.pdf", "broken.json"]);
        assert_eq!(keywords(&documents[0]), ["0071", "ménière"]);
        assert_eq!(skips(&import), [(SkipReason::NoKeywordGiven, 1)]);
    }
}

#[test]
fn a_wrong_manifest_row_is_refused_at_its_line() {
    let long = format!("broken.json,{}", "x".repeat(1025));
    let rows = [
        ("absent.pdf,x", Problem::ListedMissing("absent.pdf".into())),
        ("../private.pdf,x", Problem::ListedOutside("../private.pdf".into())),
        (",x", Problem::NoPath),
        ("broken.json,x,y", Problem::Ragged { cells: 3, columns: 2 }),
        (&long, Problem::LongKeyword),
    ];
    for (row, problem) in rows {
        let (_folder, import) = upload(format!("path,keywords\nbroken.json,x\n{row}\n"));
        assert_eq!(cause(import.unwrap_err()), (Some(3), problem));
    }
}

#[test]
fn a_path_that_fits_two_folders_has_to_be_given_from_the_manifests_own() {
    let scan = |path: &str| {
        let manifest = format!("path,keywords\n{path},k\n");
        let folder = Folder::of("x/a", "x").with("y/a", "y").with("m.csv", manifest);
        let options = Options { manifest: Some(folder.path("m.csv")), ..plain() };
        folder.scan_paths(&["x", "y"], &options).map(|import| text(&documents(&import)[0]))
    };
    assert_eq!(cause(scan("a").unwrap_err()).1, Problem::ListedTwice("a".into()));
    assert_eq!(scan("y/a").unwrap(), "y");
}

#[test]
fn among_several_folders_a_path_leads_to_the_one_that_has_the_file() {
    let folder = Folder::of("x/a", "x").with("y/b/cafe\u{301}", "y").with("z/c", "z");
    let absolute = folder.path("y/b/cafe\u{301}").display().to_string();
    for path in ["b/café", "./b//cafe\u{301}", "b\\café", "../y/b/café", &absolute] {
        fs::write(folder.path("m.csv"), format!("path,keywords\n{path},k\n")).unwrap();
        let options = Options { manifest: Some(folder.path("m.csv")), ..plain() };
        let listed = documents(&folder.scan_paths(&["x", "y", "z/c"], &options).unwrap());
        assert_eq!(names(&listed), ["b/cafe\u{301}"], "{path}");
    }
}

fn list(name: &str, content: impl AsRef<[u8]>, columns: &[String]) -> Result<Vec<String>, Error> {
    let found = keyword_list(&Folder::of(name, content).path(name), columns, None)?;
    Ok(found.iter().map(|keyword| keyword.as_str().to_owned()).collect())
}

#[test]
fn a_list_gives_each_line_once_however_it_was_saved() {
    for form in as_people_save("Ménière, left\n\n 0071 \n\"MÉNIÈRE,  left\"\n\"Big\" toe\n") {
        assert_eq!(list("k.txt", form, &[]).unwrap(), ["\"big\" toe", "0071", "ménière, left"]);
    }
    assert_eq!(list("k.csv", "sep=;\nb;;\n;;\n\"a;\";;\n", &[]).unwrap(), ["a;", "b"]);
}

#[test]
fn a_table_is_a_list_only_with_its_columns_chosen() {
    let table = "Code\tName\tNote\n0071\tGout\tx\n0072\t\ty\n";
    assert_eq!(
        list("k.tsv", table, &columns("code,name").columns).unwrap(),
        ["0071", "0072", "gout"]
    );
    assert_eq!(cause(list("k.tsv", table, &[]).unwrap_err()), (None, Problem::ColumnsNeeded));
}

#[test]
fn an_empty_list_and_an_overlong_line_are_refused() {
    let refusal = |text: &str| cause(list("k.txt", text, &[]).unwrap_err());
    assert_eq!(refusal(" \n\u{200b}\n"), (None, Problem::Empty));
    assert_eq!(refusal(&format!("a\n{}", "x".repeat(1025))), (Some(2), Problem::LongKeyword));
}
