//! The readers of owners' files, one group for each. The property tests and `fuzz/` share this file.

use std::{fs, path::Path};

use tracedoor_import::{Error, Examiner, Import, Options, value_set};

/// Each group, and the name that its input is given.
pub(crate) const GROUPS: [(&str, &str); 7] = [
    ("json", "a.json"),
    ("table", "a.csv"),
    ("hl7", "a.hl7"),
    ("xml", "a.xml"),
    ("dicom", "a.dcm"),
    ("archive", "a.gz"),
    ("workbook", "a.xlsx"),
];

/// Reads `bytes` as an upload does, and as a search does. Says whether they gave a document.
pub(crate) fn feed(scratch: &Path, group: &str, bytes: &[u8]) -> bool {
    let (_, name) = GROUPS.iter().find(|(known, _)| *known == group).unwrap();
    let path = scratch.join(name);
    // A new file each time: some file systems sync one that is written over.
    drop(fs::remove_file(&path));
    fs::write(&path, bytes).unwrap();

    let keywords = ["gout".parse().ok()];
    assert!(
        !Examiner::new(&keywords, None, None).examine(name, bytes, true, &[0]).mentions.is_empty()
    );
    drop(value_set(&path));

    let mut options = Options::default();
    options.split = bytes.len().is_multiple_of(2);
    options.words = true;
    options.families = true;
    options.columns.extend(matches!(group, "table" | "workbook").then(|| "code".into()));
    let Ok(import) = Import::scan(&[path], &options, &|_| {}) else { return false };
    // Whatever the scan has passed, the upload must be able to send.
    let mut count = 0;
    let each = |_| {
        count += 1;
        Ok::<_, Error>(())
    };
    import.for_each(each).unwrap();
    assert_eq!(count, import.summary().documents);
    count > 0
}
