use std::io::Write;

use super::*;

#[derive(Clone, Copy, PartialEq)]
enum Syntax {
    Implicit,
    Explicit,
    BigEndian,
}

impl Syntax {
    fn number(self, number: u32, bytes: usize) -> Vec<u8> {
        let mut all = number.to_le_bytes()[..bytes].to_vec();
        if self == Self::BigEndian {
            all.reverse();
        }
        all
    }

    fn start(self, tag: u32, kind: &str, length: u32) -> Vec<u8> {
        let rest = match kind {
            _ if self == Self::Implicit || kind.is_empty() => self.number(length, 4),
            "SQ" | "OB" | "UC" | "UR" => {
                [kind.as_bytes(), &[0, 0], &self.number(length, 4)].concat()
            }
            _ => [kind.as_bytes(), &self.number(length, 2)].concat(),
        };
        [self.number(tag >> 16, 2), self.number(tag, 2), rest].concat()
    }

    fn element(self, tag: u32, kind: &str, value: &[u8]) -> Vec<u8> {
        [&self.start(tag, kind, value.len() as u32), value].concat()
    }

    /// A sequence of one item, neither of which gives its length.
    fn endless(self, tag: u32, item: &[u8]) -> Vec<u8> {
        let [open, close, end] = [(0xE000, u32::MAX), (0xE00D, 0), (0xE0DD, 0)]
            .map(|(element, length)| self.start(0xFFFE_0000 | element, "", length));
        [&self.start(tag, "SQ", u32::MAX), &open, item, &close, &end].concat()
    }

    fn data(self) -> Vec<u8> {
        let code =
            [self.element(0x0008_0100, "SH", b"12"), self.element(0x0008_0102, "SH", b"SCT ")];
        [
            self.element(0x0008_0005, "CS", b"ISO_IR 144"),
            self.element(0x0008_0020, "DA", b"20240324"),
            self.element(0x0008_0060, "CS", b"CT"),
            self.element(0x0008_1030, "LO", b"\xdd\xde\xe1 "),
            self.element(0x0008_1032, "SQ", &self.element(0xFFFE_E000, "", &code.concat())),
            self.element(0x0010_0010, "PN", b"Wren^Talia"),
            self.element(0x0010_0020, "LO", b"7 "),
            self.element(0x0010_0030, "DA", b"19700101"),
            self.element(0x0010_0040, "CS", b"F "),
            self.endless(0x0010_1002, &self.element(0x0010_0020, "LO", b"99")),
            // The pixels claim 4 GiB, and are never looked at.
            self.start(0x7FE0_0010, "OB", u32::MAX - 1),
        ]
        .concat()
    }
}

fn file(uid: &str, data: &[u8]) -> Vec<u8> {
    [&[0; 128][..], b"DICM", &Syntax::Explicit.element(0x0002_0010, "UI", uid.as_bytes()), data]
        .concat()
}

/// A file with so many procedure codes of this meaning.
pub(super) fn with_procedures(count: usize, meaning: &str) -> Vec<u8> {
    let syntax = Syntax::Explicit;
    let code = [
        syntax.element(0x0008_0100, "SH", b"12"),
        syntax.element(0x0008_0104, "LO", meaning.as_bytes()),
    ];
    let items = syntax.element(0xFFFE_E000, "", &code.concat()).repeat(count);
    file("1.2.840.10008.1.2.1\0", &syntax.element(0x0008_1032, "SQ", &items))
}

/// A CT scan of patient 88120457, with this text in the other attributes of the usual groups.
pub(super) fn filled_with(text: &str) -> Vec<u8> {
    let syntax = Syntax::Explicit;
    let code = [0x0008_0100, 0x0008_0104].map(|tag| syntax.element(tag, "LO", text.as_bytes()));
    let item = syntax.element(0xFFFE_E000, "", &code.concat());
    let elements = || (6..0x0130).chain(0x1000..0x1100).chain(0x2100..0x2220).chain([0x4000]);
    let groups = [0x0008, 0x0010, 0x0018, 0x0020, 0x0032].into_iter();
    let tags = groups.flat_map(|group| elements().map(move |element| group << 16 | element));
    let attribute = |tag| match tag {
        0x0008_0060 => syntax.element(tag, "CS", b"CT"),
        0x0010_0020 => syntax.element(tag, "LO", b"88120457"),
        // The procedures, whose codes a fact takes.
        0x0008_1032 | 0x0032_1064 => Vec::new(),
        0x0008_1084 | 0x0008_2218 => syntax.element(tag, "SQ", &item),
        _ => syntax.element(tag, "LO", text.as_bytes()),
    };
    file("1.2.840.10008.1.2.1\0", &Vec::from_iter(tags.flat_map(attribute)))
}

pub(super) fn clean() -> Vec<u8> {
    file("1.2.840.10008.1.2.1\0", &Syntax::Explicit.data())
}

#[test]
fn the_header_gives_the_same_keywords_in_every_transfer_syntax() {
    let mut deflated = flate2::write::DeflateEncoder::new(Vec::new(), Default::default());
    deflated.write_all(&Syntax::Explicit.data()).unwrap();
    let folder = Folder::of("IM1", clean())
        .with("IM2", file("1.2.840.10008.1.2\0", &Syntax::Implicit.data()))
        .with("IM3", file("1.2.840.10008.1.2.2\0", &Syntax::BigEndian.data()))
        .with("IM4", file("1.2.840.10008.1.2.1.99", &deflated.finish().unwrap()))
        .with("old.DCM", Syntax::Implicit.data());
    let expected = "12, ct, http://dicom.nema.org/resources/ontology/dcm|ct, \
                    http://snomed.info/sct|12, patient/7, нос";
    assert_eq!(folder.found(&plain()), [expected; 5]);
}

#[test]
fn a_header_that_is_cut_off_lies_about_a_length_or_nests_too_deep_is_refused() {
    let syntax = Syntax::Explicit;
    let refusal =
        |data: &[u8]| Folder::of("a", file("1.2.840.10008.1.2.1\0", data)).refusal(&plain()).1;
    assert_eq!(refusal(&syntax.data()[..45]), Problem::Damaged("DICOM file"));
    assert_eq!(
        refusal(&syntax.start(0x0008_1030, "OB", u32::MAX - 1)),
        Problem::Damaged("DICOM file")
    );
    let deep = (0..101).fold(Vec::new(), |inner, _| syntax.endless(0x0008_1140, &inner));
    assert_eq!(refusal(&deep), Problem::Over(Limit::Depth));
}

fn found(elements: &[Vec<u8>]) -> String {
    Folder::of("a", file("1.2.840.10008.1.2.1\0", &elements.concat())).found(&plain()).concat()
}

#[test]
fn a_code_may_be_in_the_long_value_or_the_urn() {
    let syntax = Syntax::Explicit;
    let coded = |tag, kind, value: &str| {
        let item =
            [syntax.element(0x0008_0100, "SH", b""), syntax.element(tag, kind, value.as_bytes())];
        found(&[syntax.endless(0x0008_1032, &item.concat())])
    };
    assert_eq!(coded(0x0008_0119, "UC", "123456781000119105"), "123456781000119105");
    assert_eq!(coded(0x0008_0120, "UR", "urn:example:scan "), "urn:example:scan");
    assert_eq!(
        coded(0x0008_0120, "UR", "http://snomed.info/id/169069000"),
        "169069000, http://snomed.info/id/169069000, http://snomed.info/sct|169069000"
    );
}

#[test]
fn a_text_may_switch_between_the_declared_character_sets() {
    let texts: [(&str, &[u8], &str); 7] = [
        ("\\ISO 2022 IR 58", b"\x1b$)A\xd0\xd8\xb2\xbf", "胸部"),
        ("\\ISO 2022 IR 149", b"\x1b$)C\xc8\xab", "홍"),
        ("\\ISO 2022 IR 87", b"\x1b$B;3ED\x1b(B x", "山田 x"),
        ("\\ISO 2022 IR 87\\ISO 2022 IR 159", b"\x1b$(D0!\x1b(B", "丂"),
        ("ISO 2022 IR 13\\ISO 2022 IR 87", b"\xd4\xcf\x1b$B;3\x1b(J", "ヤマ山"),
        ("ISO 2022 IR 100\\ISO 2022 IR 144", b"\xdf \x1b-L\xdd\xde\xe1", "ss нос"),
        ("ISO 2022 IR 144\\ISO 2022 IR 126", b"\xdd\xde\xe1", "нос"),
    ];
    for (sets, bytes, expected) in texts {
        let declared = Syntax::Explicit.element(0x0008_0005, "CS", sets.as_bytes());
        let described = Syntax::Explicit.element(0x0008_1030, "LO", bytes);
        assert_eq!(found(&[declared, described]), expected, "{sets}");
    }
}
