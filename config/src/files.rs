//! Reading small files however an editor saved them, and writing files so that a crash leaves
//! the old content or the new.

mod draft;
mod kind;

use std::{
    fs::{self, DirBuilder, File, Permissions},
    io::{self, Read, Write},
    os::unix::fs::{DirBuilderExt, PermissionsExt},
    path::Path,
};

use serde::{Serialize, de::DeserializeOwned};
use zeroize::Zeroizing;

pub use draft::Draft;

use crate::Error;

/// The largest settings, key, genesis or ceremony file.
pub const SMALL: u64 = 16 << 20;

/// Opens a regular file. A pipe or a device could keep a reader waiting for ever.
pub fn open(path: &Path, expected: &'static str) -> Result<File, Error> {
    if !fs::metadata(path).map_err(Error::io("read", path))?.is_file() {
        return Err(Error::invalid(path, expected, "it is not a regular file"));
    }
    File::open(path).map_err(Error::io("read", path))
}

/// A whole file of at most `limit` bytes.
pub fn read(path: &Path, expected: &'static str, limit: u64) -> Result<Zeroizing<Vec<u8>>, Error> {
    let file = open(path, expected)?;
    let size = file.metadata().map_err(Error::io("read", path))?.len();
    if size > limit {
        return Err(Error::invalid(path, expected, format!("it is over {} MiB", limit >> 20)));
    }
    let mut bytes = Zeroizing::new(Vec::with_capacity(size as usize));
    file.take(limit).read_to_end(&mut bytes).map_err(Error::io("read", path))?;
    Ok(bytes)
}

/// A text file in UTF-8 or UTF-16, with or without a byte-order mark, and with any line ending.
pub fn read_text(
    path: &Path,
    expected: &'static str,
    limit: u64,
) -> Result<Zeroizing<String>, Error> {
    match decode(&read(path, expected, limit)?) {
        (text, false) => Ok(text),
        _ => Err(Error::invalid(path, expected, "it is not UTF-8 or UTF-16 text")),
    }
}

/// The text, and whether some bytes were none and had to be replaced.
fn decode(bytes: &[u8]) -> (Zeroizing<String>, bool) {
    let unmarked = match bytes {
        [1..=255, 0, ..] => encoding_rs::UTF_16LE,
        [0, 1..=255, ..] => encoding_rs::UTF_16BE,
        _ => encoding_rs::UTF_8,
    };
    let (text, _, damaged) = unmarked.decode(bytes);
    let mut text = Zeroizing::new(text.into_owned());
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n").into();
    }
    (text, damaged)
}

/// A JSON file of at most `limit` bytes. `expected` names it in errors.
pub fn read_json<T: DeserializeOwned>(
    path: &Path,
    expected: &'static str,
    limit: u64,
) -> Result<T, Error> {
    let text = read_text(path, expected, limit)?;
    serde_json::from_str(&text).map_err(|cause| {
        let cause = match serde_json::from_str(&text) {
            Ok(fields) => kind::explain::<T>(&fields, cause.to_string()),
            Err(no_object) if no_object.is_data() => {
                kind::explain::<T>(&kind::Fields::new(), cause.to_string())
            }
            Err(no_json) => no_json.to_string(),
        };
        Error::invalid(path, expected, cause)
    })
}

/// Every value in our TOML files is ASCII. So a comment may be in any code page, and a no-break
/// space, as pasted from a web page, can only mean a space.
pub(crate) fn read_toml<T: DeserializeOwned>(
    path: &Path,
    expected: &'static str,
) -> Result<T, Error> {
    let text = decode(&read(path, expected, SMALL)?).0.replace('\u{a0}', " ");
    toml::from_str(&text).map_err(|cause| {
        let before = cause.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        let line = before.matches('\n').count() + 1;
        let cause = format!("line {line}: {}", cause.message());
        let fields = toml::from_str(&text).unwrap_or_default();
        Error::invalid(path, expected, kind::explain::<T>(&fields, cause))
    })
}

/// `value` as JSON that a person can read.
pub fn to_json(value: &impl Serialize) -> Zeroizing<Vec<u8>> {
    let mut json = serde_json::to_vec_pretty(value).expect("the type has a JSON form");
    json.push(b'\n');
    Zeroizing::new(json)
}

/// Makes a folder and its parents, for their owner alone.
pub fn make_dir(path: &Path) -> Result<(), Error> {
    if path.is_dir() {
        return Ok(());
    }
    let missing = |dir: &&Path| !dir.as_os_str().is_empty() && !dir.is_dir();
    let new: Vec<_> = path.ancestors().take_while(missing).collect();
    let made = DirBuilder::new().recursive(true).mode(0o700).create(path);
    // A crash that lost any one of them would lose all that is put below it.
    made.and_then(|()| new.into_iter().try_for_each(sync_parent)).map_err(Error::io("create", path))
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn sync_parent(path: &Path) -> io::Result<()> {
    File::open(parent(path))?.sync_all()
}

fn draft_of(path: &Path, content: &[u8]) -> Result<Draft, Error> {
    let draft = Draft::beside(path)?;
    draft.file().write_all(content).map_err(Error::io("write", path))?;
    Ok(draft)
}

fn taken(path: &Path) -> Error {
    let cause = "it exists, and is never overwritten: choose another name";
    Error::io("write", path)(io::Error::new(io::ErrorKind::AlreadyExists, cause))
}

/// Fails as [`create`] would. For use before work that cannot be undone.
pub fn check_creatable(path: &Path) -> Result<(), Error> {
    if path.symlink_metadata().is_ok() { Err(taken(path)) } else { Draft::beside(path).map(drop) }
}

/// Writes a new file, and never overwrites one.
pub fn create(path: &Path, content: &[u8]) -> Result<(), Error> {
    draft_of(path, content)?.create(path)
}

/// Writes a new file that holds no secret, for anyone to read.
pub fn publish(path: &Path, content: &[u8]) -> Result<(), Error> {
    let draft = draft_of(path, content)?;
    draft
        .file()
        .set_permissions(Permissions::from_mode(0o644))
        .map_err(Error::io("write", path))?;
    draft.create(path)
}

/// Writes a file in place of any that is there.
pub fn replace(path: &Path, content: &[u8]) -> Result<(), Error> {
    draft_of(path, content)?.replace(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_created_file_is_private_and_never_overwritten() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("key");
        create(&path, b"first").unwrap();
        assert!(create(&path, b"second").unwrap_err().to_string().contains("never overwritten"));
        assert_eq!(fs::read(&path).unwrap(), b"first");
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_new_folder_and_its_new_parents_are_private() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("home/ceremony");
        make_dir(&path).unwrap();
        make_dir(&path).unwrap();
        for made in [&path, parent(&path)] {
            assert_eq!(fs::metadata(made).unwrap().permissions().mode() & 0o777, 0o700);
        }
        create(&path.join("file"), b"").unwrap();
        assert!(make_dir(&path.join("file")).unwrap_err().to_string().contains("cannot create"));
    }

    #[test]
    fn toml_may_have_a_comment_in_a_code_page_and_a_no_break_space() {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, b"# H\xf4pital\r\nport =\xc2\xa07400\r\n").unwrap();
        let table: toml::Table = read_toml(file.path(), "settings").unwrap();
        assert_eq!(table["port"].as_integer(), Some(7400));
    }

    #[test]
    fn text_reads_the_same_however_it_was_saved() {
        let dir = tempfile::tempdir().unwrap();
        let utf16 =
            |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        let saved: [Vec<u8>; 5] = [
            "\u{feff}a = 'é'\r\nb".into(),
            "a = 'é'\rb".into(),
            utf16("\u{feff}a = 'é'\r\nb", u16::to_le_bytes),
            utf16("\u{feff}a = 'é'\nb", u16::to_be_bytes),
            utf16("a = 'é'\nb", u16::to_le_bytes),
        ];
        for bytes in saved {
            fs::write(dir.path().join("file"), bytes).unwrap();
            assert_eq!(*read_text(&dir.path().join("file"), "text", SMALL).unwrap(), "a = 'é'\nb");
        }
    }
}
