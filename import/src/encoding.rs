//! Tells a text file's encoding, or says why it cannot be told.

mod iso_2022;

use std::borrow::Cow;
use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Problem};
use crate::input::Input;
use crate::note::NoteKind;
use crate::text::{CHUNK, TextFile, squeeze};

const SIGNATURES: [(&[u8], &str); 6] = [
    (b"PK\x03\x04", "a ZIP archive or an Excel workbook"),
    (b"\xD0\xCF\x11\xE0", "an Excel or Word file"),
    (b"\x1F\x8B", "gzip data"),
    (b"%PDF-", "a PDF"),
    (b"\xFF\xFE\0\0", "UTF-32"),
    (b"\0\0\xFE\xFF", "UTF-32"),
];

/// The encoding of text that is not Unicode, if someone has named it.
pub(crate) type CodePage = Option<&'static Encoding>;

/// How a file is to be decoded.
#[derive(Clone, Copy)]
struct Detected {
    encoding: &'static Encoding,
    guessed: bool,
}

impl Detected {
    /// A guess is never silent.
    fn note(self) -> Option<NoteKind> {
        self.guessed.then_some(NoteKind::ReadAsWindows1252)
    }
}

pub(crate) fn by_label(label: Option<&str>) -> Result<CodePage, Error> {
    let find = |label: &str| {
        let lower = label.trim().to_ascii_lowercase();
        // Windows' own numbers, which the WHATWG list of labels lacks.
        let standard = match lower.as_str() {
            "cp874" => "windows-874",
            "cp932" => "shift_jis",
            "cp936" => "gbk",
            "cp949" => "euc-kr",
            "cp950" => "big5",
            "latin-1" => "latin1",
            other => other,
        };
        Encoding::for_label_no_replacement(standard.as_bytes())
            .ok_or_else(|| Error::UnknownEncoding(label.to_owned()))
    };
    label.map(find).transpose()
}

/// A character set as XML, HL7 v2 (MSH-18) or DICOM declares it. Unicode needs no declaration, and
/// a file that was saved again often keeps a wrong one, so that and ASCII count as none.
pub(crate) fn declared(name: &str) -> CodePage {
    let squeezed = squeeze(name);
    let registered = squeezed.strip_prefix("isoir").or(squeezed.strip_prefix("iso2022ir"));
    let label = match registered {
        Some("58") => "gbk",
        Some("100") => "latin1",
        Some("101") => "latin2",
        Some("109") => "latin3",
        Some("110") => "latin4",
        Some("126") => "greek",
        Some("127") => "arabic",
        Some("138") => "hebrew",
        Some("144") => "cyrillic",
        Some("148") => "latin5",
        Some("149") => "euc-kr",
        Some("166") => "tis-620",
        Some("203") => "iso-8859-15",
        Some("13" | "14") => "shift_jis",
        Some("87" | "159") => "iso-2022-jp",
        _ if squeezed.starts_with("8859") => &format!("iso{squeezed}"),
        _ if squeezed.starts_with("gb18030") => "gb18030",
        _ if squeezed == "big5" => "big5",
        _ if squeezed == "ksx1001" => "euc-kr",
        _ if squeezed.ends_with("ascii") => return None,
        _ => name,
    };
    by_label(Some(label)).ok()?.filter(|encoding| encoding.output_encoding() != UTF_8)
}

/// Of several declared sets, the one in force until an escape names another.
pub(crate) fn first_declared<'a>(names: impl Iterator<Item = &'a str>) -> CodePage {
    // Japanese kanji are always announced by an escape.
    names.filter_map(declared).min_by_key(|encoding| !encoding.is_ascii_compatible())
}

/// A short text of a file that declares its own character set. Here too UTF-8 wins.
pub(crate) fn decode<'a>(
    bytes: &'a [u8],
    encoding: &'static Encoding,
) -> Result<Cow<'a, str>, Problem> {
    if encoding != UTF_8
        && let Some(text) = iso_2022::decode(bytes, encoding)
    {
        return Ok(text.into());
    }
    match str::from_utf8(bytes) {
        // Japanese switches sets by escapes, within ASCII's bytes.
        Ok(text) if encoding.is_ascii_compatible() || !text.contains('\x1B') => Ok(text.into()),
        _ => (encoding.decode_without_bom_handling_and_without_replacement(bytes))
            .ok_or(Problem::Undecodable(encoding.name())),
    }
}

/// UTF-16, if the start of a file shows it.
pub(crate) fn wide(head: &[u8]) -> CodePage {
    let marked = Encoding::for_bom(head).map(|(encoding, _)| encoding);
    marked.or_else(|| unmarked_utf16(head)).filter(|encoding| *encoding != UTF_8)
}

/// The start of a file as text, good enough to tell its format by.
pub(crate) fn glimpse(head: &[u8]) -> Cow<'_, str> {
    wide(head).unwrap_or(UTF_8).decode_with_bom_removal(head).0
}

/// A file with its encoding, and the note that a guess calls for.
pub(crate) fn text_file(
    input: Input<'_>,
    code_page: CodePage,
) -> Result<(TextFile<'_>, Option<NoteKind>), Error> {
    let detected = detect(input, code_page)?;
    Ok((TextFile { input, encoding: detected.encoding }, detected.note()))
}

/// Unicode wins over `code_page`, so that one option serves a folder of mixed files.
fn detect(input: Input<'_>, code_page: CodePage) -> Result<Detected, Error> {
    let path = input.path;
    let known = |encoding| Ok(Detected { encoding, guessed: false });
    let mut file = input.peek()?;
    let mut head = Vec::new();
    read_chunk(&mut file, &mut head).map_err(Error::io(path))?;

    if let Some((_, kind)) = SIGNATURES.iter().find(|(start, _)| head.starts_with(start)) {
        return Err(Problem::Binary(kind).in_file(path));
    }
    if let Some((encoding, _)) = Encoding::for_bom(&head) {
        return known(encoding);
    }
    let beyond_ascii = code_page.filter(|encoding| !encoding.is_ascii_compatible());
    if let Some(encoding) = unmarked_utf16(&head).or(beyond_ascii) {
        return known(encoding);
    }
    let controls = head.iter().filter(|byte| matches!(byte, 0..=8 | 14..=25 | 28..=31)).count();
    if controls > 2 && controls * 20 > head.len() {
        return Err(Problem::Binary("binary data").in_file(path));
    }
    if is_utf8(head, &mut file).map_err(Error::io(path))? {
        return known(UTF_8);
    }
    if let Some(encoding) = code_page {
        return known(encoding);
    }
    let statistics = ByteStatistics::of(input.peek()?).map_err(Error::io(path))?;
    match statistics.problem() {
        Some(problem) => Err(problem.at(path, statistics.line_ends_before_invalid + 1)),
        None => Ok(Detected { encoding: WINDOWS_1252, guessed: true }),
    }
}

fn read_chunk(file: &mut impl Read, buffer: &mut Vec<u8>) -> io::Result<usize> {
    file.take(CHUNK as u64).read_to_end(buffer)
}

/// Separators, digits and JSON's punctuation are ASCII, so UTF-16 has zeros on one side only.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let units = head.len() / 2;
    let zeros = |side: usize| head.chunks_exact(2).filter(|unit| unit[side] == 0).count();
    let lopsided = |many: usize, few: usize| many * 4 > units && few * 16 < many;
    let first = zeros(0);
    let second = zeros(1);
    lopsided(second, first).then_some(UTF_16LE).or(lopsided(first, second).then_some(UTF_16BE))
}

fn is_utf8(mut buffer: Vec<u8>, rest: &mut impl Read) -> io::Result<bool> {
    loop {
        match std::str::from_utf8(&buffer) {
            Ok(_) => buffer.clear(),
            Err(cut) if cut.error_len().is_none() => drop(buffer.drain(..cut.valid_up_to())),
            Err(_) => return Ok(false),
        }
        if read_chunk(rest, &mut buffer)? == 0 {
            return Ok(buffer.is_empty());
        }
    }
}

/// The runs of bytes above ASCII in a file that is not UTF-8.
///
/// Western text has an accent here and there among ASCII letters. Other scripts have whole words
/// of such bytes, and damaged UTF-8 has runs that are still valid.
#[derive(Default)]
struct ByteStatistics {
    valid_runs: u64,
    invalid_runs: u64,
    foreign_runs: u64,
    line_ends_before_invalid: u64,
}

impl ByteStatistics {
    fn of(mut file: impl Read) -> io::Result<Self> {
        let mut statistics = Self::default();
        let mut chunk = Vec::new();
        let mut run = Vec::new();
        let mut before = b' ';
        while read_chunk(&mut file, &mut chunk)? > 0 {
            for byte in chunk.drain(..) {
                if !run.is_empty() && (byte.is_ascii() || run.len() == CHUNK) {
                    statistics
                        .count(&run, before.is_ascii_alphabetic() || byte.is_ascii_alphabetic());
                    run.clear();
                }
                if !byte.is_ascii() {
                    run.push(byte);
                    continue;
                }
                let ends_line = byte == b'\r' || (byte == b'\n' && before != b'\r');
                statistics.line_ends_before_invalid +=
                    u64::from(ends_line && statistics.invalid_runs == 0);
                before = byte;
            }
        }
        if !run.is_empty() {
            statistics.count(&run, before.is_ascii_alphabetic());
        }
        Ok(statistics)
    }

    fn count(&mut self, run: &[u8], touches_a_letter: bool) {
        if std::str::from_utf8(run).is_ok() {
            self.valid_runs += 1;
            return;
        }
        // Unassigned in Windows-1252, or (0x83) far likelier to begin a katakana than to be a florin.
        let unused = run.iter().any(|byte| matches!(byte, 0x81 | 0x83 | 0x8D | 0x8F | 0x90 | 0x9D));
        // Quotation marks, dashes and no-break spaces gather in Western text too.
        let punctuation = |byte: &&u8| matches!(byte, 0x85 | 0x91..=0x97 | 0xA0 | 0xAB | 0xBB);
        let letters = run.iter().filter(|byte| !punctuation(byte)).count();
        self.invalid_runs += 1;
        self.foreign_runs += u64::from(unused || letters > if touches_a_letter { 3 } else { 1 });
    }

    fn problem(&self) -> Option<Problem> {
        if self.foreign_runs * 8 > self.invalid_runs && self.valid_runs <= self.invalid_runs {
            Some(Problem::UnknownCodePage)
        } else {
            // A pair of Western characters is valid UTF-8 by chance, but seldom.
            (self.valid_runs * 100 > self.invalid_runs).then_some(Problem::MixedEncodings)
        }
    }
}
