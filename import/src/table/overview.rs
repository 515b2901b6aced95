//! The headers of an upload's tables, for a person who is about to choose columns.
//!
//! It is only an offer. An upload finds each header by the columns that were chosen.

use std::path::Path;

use super::header::{SEPARATORS, likely_names};
use super::{Workbook, is_named_as_one};
use crate::archive::{self, Gzip, UnpackBudget};
use crate::encoding::{self, CodePage};
use crate::error::Error;
use crate::input::Input;
use crate::names;
use crate::text::TextFile;
use crate::walk::walk;

/// No more files than this are opened.
const MOST_FILES: usize = 50;

/// The names of one table's columns.
#[doc(hidden)]
pub struct TableHeader {
    /// The first file, or sheet, that has them.
    pub table: String,
    /// In the table's order.
    pub columns: Vec<String>,
}

/// The distinct headers of the tables at `path`, also within gzip, ZIP and workbooks.
#[doc(hidden)]
pub fn table_headers(path: &Path, encoding: Option<&str>) -> Result<Vec<TableHeader>, Error> {
    let mut found = Headers { code_page: encoding::by_label(encoding)?, all: Vec::new() };
    let sources = walk(&[path.to_owned()], &[])?.sources;
    let may_have_tables = |name: &str| {
        let name = name.to_lowercase();
        is_named_as_one(name.trim_end_matches(".gz").as_ref())
            || [".zip", ".xlsx", ".xlsm"].iter().any(|end| name.ends_with(end))
    };
    let likely = sources.iter().filter(|it| it.regular && (it.direct || may_have_tables(&it.name)));
    for source in likely.take(MOST_FILES) {
        match found.add_file(&source.name, Input::at(&source.path)?) {
            Err(error) if source.direct => return Err(error),
            // The preview says what is wrong with it.
            _ => {}
        }
    }
    Ok(found.all)
}

struct Headers {
    code_page: CodePage,
    all: Vec<TableHeader>,
}

impl Headers {
    fn add_file(&mut self, name: &str, input: Input<'_>) -> Result<(), Error> {
        let budget = UnpackBudget::for_size(input.size);
        match names::extension(input.path).as_str() {
            "gz" => self.add_text(name, Gzip(input).measure(&budget)?),
            "zip" | "xlsx" | "xlsm" => self.add_archive(name, input, &budget),
            _ => self.add_text(name, input),
        }
    }

    fn add_archive(
        &mut self,
        name: &str,
        input: Input<'_>,
        budget: &UnpackBudget,
    ) -> Result<(), Error> {
        let members = archive::members(input, budget)?;
        if !Workbook::is_one(&members) {
            let tables = members.iter().filter(|member| is_named_as_one(member.name.as_ref()));
            return tables
                .take(MOST_FILES)
                .try_for_each(|member| self.add_text(&member.name, member.input(input.path)));
        }
        let book = Workbook::read(input, &members)?;
        for sheet in book.sheets().filter(|sheet| !sheet.is_hidden()) {
            let columns = likely_names(TextFile::utf8(sheet.input(input.path)), &[','])?;
            self.add(format!("{name}, sheet \"{}\"", sheet.name()), columns);
        }
        Ok(())
    }

    fn add_text(&mut self, name: &str, input: Input<'_>) -> Result<(), Error> {
        let (file, _) = encoding::text_file(input, self.code_page)?;
        self.add(name.to_owned(), likely_names(file, &SEPARATORS)?);
        Ok(())
    }

    fn add(&mut self, table: String, columns: Vec<String>) {
        if !columns.is_empty() && self.all.iter().all(|known| known.columns != columns) {
            self.all.push(TableHeader { table, columns });
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn each_distinct_header_is_offered_whatever_its_separator_encoding_or_title() {
        let folder = tempfile::tempdir().unwrap();
        let write = |name, bytes: &[u8]| fs::write(folder.path().join(name), bytes).unwrap();
        let titled = "\u{feff}Report\r\nof May\r\n;Patient;\"Größe; cm\"\r\n0;7;180\r\n";
        write("a.CSV", &Vec::from_iter(titled.encode_utf16().flat_map(u16::to_le_bytes)));
        write("b.tsv", b"code\tdate\nJ45\t2020\n");
        write("c.csv", b"code,date\nE11,2021\n");
        write("d.txt", b"no,table\n");
        write("e.xlsx", b"broken");
        let all = table_headers(folder.path(), None).unwrap();
        let all = all.iter().map(|it| format!("{}: {}", it.table, it.columns.join("|")));
        assert_eq!(Vec::from_iter(all), ["a.CSV: Patient|Größe; cm", "b.tsv: code|date"]);
        assert!(table_headers(&folder.path().join("e.xlsx"), None).is_err());
    }
}
