//! The workbench and Python never advise an option that they do not have.
//!
//! The messages are read from the sources, so that a new one is covered without being listed here.

use std::path::{Path, PathBuf};

use tracedoor_client::{Error, NextStep, Timestamp};
use tracedoor_crypto::Bytes;
use tracedoor_front::Front;

/// Where the messages come from that the workbench or Python can show.
const SOURCES: [&str; 9] = [
    "api/src",
    "client/src",
    "config/src",
    "front/src",
    "import/src",
    "ledger/src",
    "node/src/cs.rs",
    "python/src",
    "ui/src",
];

/// Work that only the command does, and the wordings themselves.
const NOT_SHOWN: [&str; 7] = [
    "client/src/amend.rs",
    "client/src/amend/changes.rs",
    "client/src/owner/copies.rs",
    "client/src/owner/recover.rs",
    "client/src/owner/void.rs",
    "client/src/prefix.rs",
    "front/src/wording",
];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn files(under: &str) -> impl Iterator<Item = (PathBuf, String)> + use<> {
    let all = walkdir::WalkDir::new(root().join(under)).into_iter().map(Result::unwrap);
    all.filter(|entry| entry.file_type().is_file()).map(|entry| {
        let path = entry.path().strip_prefix(root()).unwrap().to_owned();
        (path, String::from_utf8_lossy(&std::fs::read(entry.path()).unwrap()).into_owned())
    })
}

/// The strings in a Rust file, outside its comments and tests. Of the wordings that `Front::pick`
/// chooses among, the command's is left out.
fn strings(source: &str) -> Vec<String> {
    let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code = code.replace("\\\n", "").replace("'\"'", "").replace("\\\"", "\0");
    let mut all = Vec::new();
    for line in code.lines().filter(|line| !line.trim_start().starts_with("//")) {
        let quoted = line.split('"').skip(1).step_by(2).skip(line.contains(".pick(").into());
        all.extend(quoted.map(|text| text.replace('\0', "\"")));
    }
    all
}

fn messages() -> Vec<(PathBuf, String)> {
    let is_shown = |path: &Path| {
        let name = path.to_string_lossy();
        name.ends_with(".rs")
            && !name.contains("test")
            && !NOT_SHOWN.iter().any(|other| path.starts_with(other))
    };
    let shown = SOURCES.into_iter().flat_map(files).filter(|(path, _)| is_shown(path));
    shown
        .flat_map(|(path, source)| {
            strings(&source).into_iter().map(move |text| (path.clone(), text))
        })
        .collect()
}

fn steps() -> Vec<NextStep> {
    use NextStep::*;
    vec![
        Retry,
        RepeatToFinish,
        LookFor(vec![tracedoor_client::EntryId(Bytes::ZERO)]),
        WaitForCopies,
        WaitForServersOrAcceptPartial,
        WaitForMembersOrAcceptPartial,
        WaitForQuota(Timestamp::default()),
        GetInvitation,
        GetApproval,
        ApplyToProject(tracedoor_client::ProjectId(Bytes::ZERO)),
        WaitForSteward,
        SeeRoll(tracedoor_client::ProjectId(Bytes::ZERO)),
        AskForRoll,
        SendAsDeltaOrForce,
        PreviewAgain,
        RecoverOrGiveUp(tracedoor_client::SegmentId(Bytes::ZERO)),
        VoidAndUploadAgain(tracedoor_client::SegmentId(Bytes::ZERO)),
        ReindexOrChooseByName,
        NameProjectOrPool,
        NameProject,
        Contribute(tracedoor_client::ProjectId(Bytes::ZERO)),
        ExtendContribution(tracedoor_client::ProjectId(Bytes::ZERO)),
        GiveLaterEnd,
        ListProjects,
    ]
}

/// Whether it names a flag that is no part of a whole command.
fn has_bare_flag(text: &str) -> bool {
    let is_flag = |word: &str| {
        word.strip_prefix("--")
            .is_some_and(|name| name.starts_with(|c: char| c.is_ascii_lowercase()))
    };
    let outside_commands = text.split('`').filter(|piece| !piece.starts_with("tracedoor "));
    outside_commands.flat_map(|piece| piece.split([' ', '('])).any(is_flag)
}

/// What a front puts between these marks, in a step or in place of the command's words.
fn names_given_by(front: Front, marks: &[char]) -> Vec<String> {
    let messages = messages().into_iter().map(|(_, text)| (front.text(&text), text));
    let steps = steps().into_iter().map(|step| (front.step(&step), Front::Command.step(&step)));
    let mut names = Vec::new();
    for (worded, commands) in messages.chain(steps) {
        let given = between(&worded, marks).into_iter();
        names.extend(given.filter(|name| !between(&commands, marks).contains(name)));
    }
    assert!(names.len() > 30, "{names:?}");
    names
}

fn between(text: &str, marks: &[char]) -> Vec<String> {
    text.split(marks).skip(1).step_by(2).map(String::from).collect()
}

#[test]
fn neither_the_workbench_nor_python_names_a_flag() {
    let messages = messages();
    assert!(messages.iter().filter(|(_, text)| has_bare_flag(text)).count() > 20);
    for front in [Front::Workbench, Front::Python] {
        let left =
            Vec::from_iter(messages.iter().filter(|(_, text)| has_bare_flag(&front.text(text))));
        assert!(left.is_empty(), "front/src/wording/names.rs needs a row for each of {left:#?}");
        for step in steps() {
            assert!(!has_bare_flag(&front.step(&step)), "{front:?}: {step:?}");
        }
    }
}

#[test]
fn each_label_that_the_workbench_names_is_on_one_of_its_pages() {
    let pages: String = files("ui/src").map(|(_, source)| source).collect();
    for label in names_given_by(Front::Workbench, &['“', '”']) {
        assert!(pages.contains(&format!("\"{label}")), "{label}");
    }
}

#[test]
fn each_argument_and_function_that_python_names_is_in_its_stubs() {
    let stubs: String = files("python/tracedoor/_native.pyi").map(|(_, source)| source).collect();
    let names = names_given_by(Front::Python, &['`']);
    for name in names.iter().filter(|name| !name.starts_with("tracedoor ")) {
        let declared = match name.strip_suffix("()") {
            Some(function) => format!("def {function}("),
            None => format!(" {}: ", name.split('=').next().unwrap()),
        };
        assert!(stubs.contains(&declared), "{name}");
    }
}

#[test]
fn an_error_says_what_happened_and_each_front_adds_its_own_next_step() {
    let cause = "\"--split\" cannot be told";
    let error = Error::with_step(cause, NextStep::WaitForMembersOrAcceptPartial);
    assert_eq!(error.to_string(), cause);
    let start = format!("{cause}: try again when they are back, or accept a partial answer with");
    assert_eq!(Front::Command.error(&error), format!("{start} --partial"));
    assert_eq!(Front::Python.error(&error), format!("{start} `partial=True`"));
}
