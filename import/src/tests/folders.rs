use std::cell::RefCell;

use super::*;

#[test]
fn a_folder_is_read_in_order_without_its_hidden_files() {
    let folder =
        Folder::of("b/z.pdf", "z").with("a", "").with(".x", "").with(".git/y", "").with("b/.y", "");
    assert_eq!(names(&folder.read(&tagged("k"))), ["a", "b/z.pdf"]);
    let named = folder.scan_paths(&["b/z.pdf", ".x"], &tagged("k")).unwrap();
    assert_eq!(names(&documents(&named)), ["z.pdf", ".x"]);
    assert_eq!(skips(&folder.scan(&plain()).unwrap()), vec![(SkipReason::NoKeywordGiven, 1); 2]);
}

#[test]
fn a_file_is_read_once_and_no_two_documents_share_a_name() {
    let folder =
        Folder::of("x/t.csv", "a\n1").with("y/t.csv", "a\n1").with("y/t.csv#row-1.csv", "");
    let whole = folder.scan_paths(&["x", "y", "x/t.csv", "x"], &tagged("k")).unwrap();
    assert_eq!(names(&documents(&whole)), ["t.csv", "t (2).csv", "t.csv_row-1 (2).csv"]);
}

#[test]
fn a_missing_path_and_an_empty_folder_are_refused() {
    let folder = Folder::of(".hidden", "");
    assert!(matches!(folder.scan_paths(&["absent"], &plain()), Err(Error::Io { .. })));
    assert_eq!(folder.refusal(&plain()), (None, Problem::EmptyFolder));
}

#[test]
fn a_large_file_is_not_loaded_and_one_past_the_limit_is_refused() {
    let most = Limit::Document.most();
    let documents = Folder::new().with_size("scan.dcm", most).read(&tagged("k"));
    assert!(matches!(documents[0].content, Content::File { size, .. } if size == most));
    let refusal = Folder::new().with_size("scan.dcm", most + 1).refusal(&tagged("k"));
    assert_eq!(refusal, (None, Problem::Over(Limit::Document)));
}

#[test]
fn a_file_that_changes_after_the_scan_gives_no_document() {
    let folder = Folder::of("t.csv", "a\n1\n");
    let import = folder.scan(&columns("a")).unwrap();
    fs::write(folder.path("t.csv"), "a\n1\n2\n").unwrap();
    let outcome = import.for_each::<Error>(|_| panic!("a document came"));
    assert_eq!(cause(outcome.unwrap_err()), (None, Problem::Changed));
}

#[test]
fn the_callers_error_ends_the_pass() {
    let entry = r#"{"resource": {"resourceType": "Flag"}}"#;
    let bundle = format!(r#"{{"resourceType": "Bundle", "entry": [{entry}, {entry}]}}"#);
    let folder = Folder::of("a.json", bundle).with("b", "");
    let import = folder.scan(&Options { split: true, ..tagged("k") }).unwrap();
    let mut calls = 0;
    let outcome = import.for_each(|_| {
        calls += 1;
        Err(Error::NoTable)
    });
    assert!(matches!((outcome, calls), (Err(Error::NoTable), 1)));
}

#[test]
fn progress_rises_to_the_size_of_the_input() {
    let table = format!("a\n{}", format!("{}\n", "x".repeat(999)).repeat(200));
    let folder = Folder::of("t.csv", &table).with("u.bin", "123");
    let seen = RefCell::new(vec![]);
    Import::scan(&[folder.path("")], &columns("a"), &|read| seen.borrow_mut().push(read)).unwrap();
    let seen = seen.into_inner();
    assert!(seen.is_sorted() && seen[0] < table.len() as u64);
    assert_eq!(seen.last(), Some(&(table.len() as u64 + 3)));
}

#[test]
fn debug_output_shows_no_keyword_name_or_content() {
    let folder = Folder::of("gout.csv", "gout,b\ngout,\n").with("gout.pdf", "");
    let import = folder.scan(&columns("gout")).unwrap();
    let refusal = folder.refusal(&columns("other"));
    let all = (&import, import.summary(), documents(&import), tagged("gout"), refusal);
    assert!(!format!("{all:?}").contains("gout"), "{all:?}");
}

#[cfg(unix)]
mod unix {
    use std::os::unix::fs::symlink;
    use std::process::Command;

    use super::*;

    #[test]
    fn a_pipe_is_never_opened() {
        let folder = Folder::of("a", "");
        let pipe = folder.path("pipe.json");
        assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
        assert_eq!(skips(&folder.scan(&tagged("k")).unwrap()), [(SkipReason::NotAFile, 1)]);
        let errors = [
            folder.scan_paths(&["pipe.json"], &plain()).unwrap_err(),
            keyword_list(&pipe, &[], None).unwrap_err(),
            folder.scan(&Options { manifest: Some(pipe), ..plain() }).unwrap_err(),
        ];
        assert!(errors.into_iter().all(|error| cause(error).1 == Problem::NotAFile));
    }

    #[test]
    fn links_are_followed_but_not_round_a_loop_or_to_nowhere() {
        let folder = Folder::of("d/a", "");
        let link = |target: &str, name| symlink(target, folder.path(name)).unwrap();
        link("d/a", "b");
        link("nowhere", ".#lock");
        assert_eq!(names(&folder.read(&tagged("k"))), ["b", "d/a"]);
        link("..", "d/up");
        assert_eq!(folder.refusal(&tagged("k")), (None, Problem::LinkLoop));
        link("c", "c");
        assert!(matches!(folder.scan(&tagged("k")), Err(Error::Io { .. })));
    }

    #[test]
    fn a_message_stays_on_one_line_whatever_the_files_name() {
        let error = Folder::of("a\n\u{1b}[2J.json", "{").scan(&plain()).unwrap_err();
        assert!(!error.to_string().contains(char::is_control), "{error}");
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_name_that_is_not_utf8_is_refused() {
        use std::os::unix::ffi::OsStrExt;

        let folder = Folder::new();
        fs::write(folder.path("").join(std::ffi::OsStr::from_bytes(b"caf\xe9")), "").unwrap();
        assert_eq!(folder.refusal(&tagged("k")), (None, Problem::NameNotUtf8));
    }
}
