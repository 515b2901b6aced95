//! The boxes in which owners and tracers list keywords. Their lines are read as a user's are.

use tracedoor_client::Keyword;
use tracedoor_front::Condition;

use crate::{
    form::{self, Field, Form, TaskError},
    user::keywords,
};

#[derive(Default)]
pub(crate) struct KeywordBox {
    pub(crate) keywords: Vec<Keyword>,
    /// On the value sets, and on each line that may have been meant as one term.
    pub(crate) warnings: Vec<String>,
}

impl KeywordBox {
    /// `@FILE` gives a value set's codes, and `@@` a keyword's own first `@`. It blocks.
    pub(crate) fn read(form: &Form, field: Field) -> Result<Self, TaskError> {
        let mut all = Self::default();
        for line in form.all(field).flat_map(form::lines) {
            all.warnings.extend(doubt(field, line));
            for one in keywords::read(line) {
                match one.value_set() {
                    Some(text) if text.starts_with('@') => all.keywords.push(field.parse(text)?),
                    Some(path) => all.add_value_set(path)?,
                    None => all.keywords.push(field.parse(one.text)?),
                }
            }
        }
        Ok(all)
    }

    fn add_value_set(&mut self, path: &str) -> Result<(), TaskError> {
        for listed in Condition::read(&form::path(path))?.keywords {
            self.warnings.extend_from_slice(listed.list_warnings());
            self.keywords.push(listed.keyword);
        }
        Ok(())
    }

    /// The line that reads as just this keyword.
    pub(crate) fn line_for(keyword: &Keyword) -> String {
        match keyword.as_str() {
            text if text.starts_with('@') => format!("@{text}"),
            text => keywords::line_for(text).unwrap_or_else(|| text.into()),
        }
    }
}

fn doubt(Field(_, label): Field, line: &str) -> Option<String> {
    let all = Vec::from_iter(keywords::read(line));
    let has_words = all.iter().any(|it| !it.text.contains(|c: char| c.is_ascii_digit()));
    (all.len() > 1 && has_words && !line.contains(['"', '“'])).then(|| {
        format!(
            "\"{line}\" under “{label}” is read as {} keywords. If it is one term, put it in double quotes",
            all.len()
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> (Vec<String>, usize) {
        let field = Field("codes", "Codes");
        let mut form = Form::default();
        form.push(field, text);
        let read = KeywordBox::read(&form, field).ok().unwrap();
        (read.keywords.iter().map(|it| it.as_str().into()).collect(), read.warnings.len())
    }

    #[test]
    fn a_line_may_list_codes_and_a_split_term_is_doubted() {
        for text in ["F20*, F21*", "F20* F21*", "F20* or F21*", "F20*\r\nF21*"] {
            assert_eq!(read(text), (vec!["f20*".into(), "f21*".into()], 0), "{text}");
        }
        assert_eq!(read("Anemia, other"), (vec!["anemia".into(), "other".into()], 1));
    }

    #[test]
    fn a_remembered_code_is_read_back_whole() {
        for text in ["anemia, other", "@ward, 2", "f20*", "5 10"] {
            let line = KeywordBox::line_for(&text.parse().unwrap());
            assert_eq!(read(&line), (vec![text.into()], 0));
        }
    }
}
