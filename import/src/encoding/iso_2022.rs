//! Decodes text that switches between character sets by ISO 2022's escapes, as DICOM's and HL7's may.
//!
//! One set is in force for the bytes below 128, and another for those above. An escape replaces one
//! of the two.

use encoding_rs::{self as sets, Encoding};

const ESCAPE: u8 = 0x1B;

#[derive(Clone, Copy)]
enum Lower {
    Ascii,
    /// Pairs of bytes, which EUC-JP writes with their top bits set, after this prefix.
    Kanji(&'static [u8]),
}

#[derive(Clone, Copy)]
enum Switch {
    Lower(Lower),
    Upper(&'static Encoding),
}

/// What the bytes after an escape switch to, and the text after them.
fn switch(after_escape: &[u8]) -> Option<(Switch, &[u8])> {
    let upper = |encoding, rest| Some((Switch::Upper(encoding), rest));
    match after_escape {
        [b'(', b'B' | b'J', rest @ ..] => Some((Switch::Lower(Lower::Ascii), rest)),
        [b'$', b'B' | b'@', rest @ ..] => Some((Switch::Lower(Lower::Kanji(&[])), rest)),
        [b'$', b'(', b'D', rest @ ..] => Some((Switch::Lower(Lower::Kanji(&[0x8F])), rest)),
        [b')', b'I', rest @ ..] => upper(sets::SHIFT_JIS, rest),
        [b'$', b')', b'A', rest @ ..] => upper(sets::GBK, rest),
        [b'$', b')', b'C', rest @ ..] => upper(sets::EUC_KR, rest),
        [b'-', letter, rest @ ..] => {
            let encoding = match letter {
                b'A' => sets::WINDOWS_1252,
                b'B' => sets::ISO_8859_2,
                b'C' => sets::ISO_8859_3,
                b'D' => sets::ISO_8859_4,
                b'F' => sets::ISO_8859_7,
                b'G' => sets::ISO_8859_6,
                b'H' => sets::ISO_8859_8,
                b'L' => sets::ISO_8859_5,
                b'M' => sets::WINDOWS_1254,
                b'T' => sets::WINDOWS_874,
                b'b' => sets::ISO_8859_15,
                _ => return None,
            };
            upper(encoding, rest)
        }
        _ => None,
    }
}

/// `upper` is the set above ASCII at the start. None unless the text has escapes, all of them are
/// known, and each byte fits its set.
pub(super) fn decode(bytes: &[u8], mut upper: &'static Encoding) -> Option<String> {
    let (start, escaped) = bytes.split_at(memchr::memchr(ESCAPE, bytes)?);
    let mut lower = Lower::Ascii;
    let mut text = String::new();
    decode_run(start, lower, upper, &mut text)?;
    for piece in escaped.split(|byte| *byte == ESCAPE).skip(1) {
        let (switched, run) = switch(piece)?;
        match switched {
            Switch::Lower(set) => lower = set,
            Switch::Upper(set) => upper = set,
        }
        decode_run(run, lower, upper, &mut text)?;
    }
    Some(text)
}

fn decode_run(run: &[u8], lower: Lower, upper: &'static Encoding, text: &mut String) -> Option<()> {
    let strictly = Encoding::decode_without_bom_handling_and_without_replacement;
    let Lower::Kanji(prefix) = lower else {
        text.push_str(&strictly(upper, run)?);
        return Some(());
    };
    for part in run.chunk_by(|a, b| a.is_ascii_graphic() == b.is_ascii_graphic()) {
        if part[0].is_ascii_graphic() {
            let raised =
                part.chunks(2).flat_map(|pair| prefix.iter().chain(pair)).map(|byte| byte | 0x80);
            text.push_str(&strictly(sets::EUC_JP, &Vec::from_iter(raised))?);
        } else {
            text.push_str(&strictly(upper, part)?);
        }
    }
    Some(())
}
