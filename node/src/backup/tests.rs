use std::fs;

use super::*;

const CHEAP: Cost = Cost { kib: 8, passes: 1, lanes: 1 };

fn header(cost: Cost) -> Header {
    Header { version: Version::FIRST, cost, salt: Bytes::ZERO }
}

fn sealed(passphrase: &str) -> Vec<u8> {
    let files = [b"a", b"b", b"c", b"d"].map(|file| Blob(file.to_vec()));
    let contents = Contents { files, terms: None, checkpoint: None };
    header(CHEAP).seal(&contents, passphrase).unwrap()
}

fn read(bytes: &[u8]) -> Result<Backup, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    Backup::read(file.path()).map_err(|error| error.to_string())
}

#[test]
fn only_the_passphrase_opens_it_however_its_accents_are_spelled() {
    let backup = read(&sealed("caf\u{e9}")).unwrap();
    assert_eq!(backup.open("cafe\u{301}").unwrap().files[3].0, b"d");
    assert!(matches!(backup.open("cafe"), Err(Error::Passphrase(_))));
}

#[test]
fn any_changed_or_missing_byte_is_called_damage() {
    let sound = sealed("passphrase");
    for at in MAGIC.len()..sound.len() {
        let mut changed = sound.clone();
        changed[at] ^= 1;
        for bytes in [&changed[..], &sound[..at]] {
            assert!(read(bytes).unwrap_err().contains("damaged or cut short"), "byte {at}");
        }
    }
}

#[test]
fn a_file_cannot_ask_for_unbounded_work() {
    let costs = [
        Cost { kib: (1 << 20) + 1, ..CHEAP },
        Cost { passes: 17, ..CHEAP },
        Cost { lanes: u32::MAX, ..CHEAP },
        Cost { passes: 0, ..CHEAP },
    ];
    for cost in costs {
        let error = read(&framed(&(header(cost), Blob::default()))).unwrap_err();
        assert!(error.contains("out of bounds"), "{cost:?}: {error}");
    }
}

/// Backups outlive the program that wrote them.
#[test]
fn the_format_is_frozen() {
    let frozen = "eb540754a426e38482a99d98a7594a9280a48ac3963ba7277b4e6b635f42c99e";
    assert_eq!(blake3::hash(&sealed("passphrase")).to_string(), frozen);
}

#[test]
fn a_newer_format_is_refused_by_name() {
    assert!(read(&framed(&4u16)).unwrap_err().contains("format version 4"));
}

#[test]
fn no_keys_appear_unless_the_node_will_know_that_it_was_restored() {
    let backup = read(&sealed("passphrase")).unwrap();
    let home = tempfile::tempdir().unwrap();
    fs::write(home.path().join(GUARD), "a file where the folder belongs").unwrap();
    assert!(matches!(backup.restore(home.path(), "passphrase"), Err(Error::Consensus(_))));
    assert!(!Home::exists(home.path()));
}
