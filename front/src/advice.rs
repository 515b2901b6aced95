//! What a search says of its keywords: before it spends records, and when it finds nothing.

use std::{path::Path, str::FromStr};

use tracedoor_client::{
    Keyword, KeywordError, Match,
    import::{CodeSet, aliases},
};

use crate::Front;

/// A keyword, and whether it was typed with an operator, which normalising would hide.
#[derive(Clone)]
pub struct Typed {
    pub keyword: Keyword,
    has_operator: bool,
    /// The first keyword of a file carries the warnings on that file.
    list_warnings: Vec<String>,
    /// In its own letter case, which tells Read codes apart.
    pub(crate) text: Option<String>,
}

impl FromStr for Typed {
    type Err = KeywordError;

    fn from_str(text: &str) -> Result<Self, KeywordError> {
        let is_operator = |word| matches!(word, "AND" | "OR" | "NOT" | "&&" | "||");
        let has_operator = text.split_whitespace().any(is_operator);
        Ok(Self {
            keyword: text.parse()?,
            has_operator,
            list_warnings: Vec::new(),
            text: Some(text.trim().into()),
        })
    }
}

impl From<Keyword> for Typed {
    fn from(keyword: Keyword) -> Self {
        Self { keyword, has_operator: false, list_warnings: Vec::new(), text: None }
    }
}

/// A code and a star, as `upload --families` and `--parents` give.
pub(crate) fn is_family(text: &str) -> bool {
    text.strip_suffix('*').is_some_and(|code| {
        let is_code = code.len() == 1 || code.contains(|c: char| c.is_ascii_digit());
        is_code && !code.contains(['*', '?', '%', ' ']) && !code.ends_with(['.', '-'])
    })
}

/// `N18.4,N18.5` or `gout,asthma`, unlike `Anemia, unspecified` or `1,25-dihydroxyvitamin D`.
fn is_list(text: &str) -> bool {
    let pieces = Vec::from_iter(text.split([',', ';']));
    let is_code = |piece: &&str| !piece.trim().contains(' ') && piece.contains(char::is_numeric);
    let is_tight = pieces.iter().all(|piece| !piece.is_empty() && !piece.starts_with(' '));
    let is_number = pieces[0].len() < 3 && pieces[0].chars().all(char::is_numeric);
    pieces.len() > 1 && !is_number && (is_tight || pieces.iter().all(is_code))
}

/// `age>=65`, `hba1c > 7` or `sex=female`.
fn is_comparison(text: &str) -> bool {
    let signs = ['<', '>', '=', '≤', '≥'];
    text.split_once(signs).is_some_and(|(name, rest)| {
        let value = rest.trim_start_matches(signs).trim();
        let is_short = [name, value].iter().all(|side| side.split_whitespace().count() <= 2);
        let is_value = value.starts_with(char::is_numeric) || text.contains('=');
        is_short && is_value && !value.is_empty() && !text.contains("://")
    })
}

impl Typed {
    /// The codes of the value set at `path`.
    pub(super) fn listed(path: &Path, set: CodeSet) -> Vec<Self> {
        let mut codes = Vec::from_iter(&set.codes);
        codes.dedup_by(|a, b| a.code == b.code);
        let mut all = Vec::from_iter(codes.iter().filter_map(|one| one.code.parse::<Self>().ok()));
        if let Some(first) = all.first_mut() {
            let named = |warning| format!("in \"{}\", {warning}", path.display());
            first.list_warnings = set.warnings.iter().map(named).collect();
        }
        all
    }

    /// In the letter case that it was typed in.
    pub fn as_typed(&self) -> &str {
        self.text.as_deref().unwrap_or(self.keyword.as_str())
    }

    /// What the file that it came from left out, or could have meant otherwise.
    pub fn list_warnings(&self) -> &[String] {
        &self.list_warnings
    }

    /// Why it looks like a mistake, if it does.
    pub fn doubt(&self, front: Front) -> Option<String> {
        let text = self.keyword.as_str();
        // `5%` is a strength, and `diab%` is SQL.
        let like = text.match_indices('%').any(|(at, _)| {
            !(text.contains(' ') && text[..at].trim_end().ends_with(|c: char| c.is_ascii_digit()))
        });
        let gap = text.trim_end_matches('?').contains('?')
            || (text.ends_with('?') && !text.contains(' '));
        if self.has_operator {
            let or = front.pick("--any", "the lines of one group", "a list");
            let not = front.pick("--not", "“None of these”", "`exclude`");
            Some(format!(
                "\"{text}\" is one keyword, and AND, OR and NOT are no operators: give keywords one by one, with {or} for OR and {not} for NOT"
            ))
        } else if like || gap || (text.contains('*') && !is_family(text)) {
            let how = front.pick("with --any", "on a line of one group", "in one list");
            Some(format!(
                "\"{text}\" looks like a wildcard, but a keyword matches only whole: give each term {how}"
            ))
        } else if is_list(text) {
            Some(format!(
                "\"{text}\" is one keyword, and not a list: if you mean several, give each by itself"
            ))
        } else if is_comparison(text) {
            Some(format!(
                "\"{text}\" is one keyword, which matches only that very text: to compare an age or a value, use `tracedoor search --question`"
            ))
        } else {
            None
        }
    }
}

/// An id is unique at one hospital only.
pub(super) fn owner_names<'a>(
    mut wanted: impl Iterator<Item = &'a Keyword>,
    found: &[Match],
) -> Option<String> {
    let several = found.first().zip(found.last()).is_some_and(|(a, b)| a.owner != b.owner);
    let patient = wanted.find(|k| several && k.as_str().starts_with("patient/"))?.as_str();
    Some(format!(
        "these documents are from several owners, and {patient} at one is not the same person as at another: tell them apart by owner"
    ))
}

/// What to try after a search has found nothing.
pub(super) fn suggestions(wanted: &[&Keyword], front: Front) -> Vec<String> {
    let families = front.text("--families or --parents");
    let base = front.text("--patient-base");
    let mut all = Vec::new();
    for keyword in wanted.iter().take(8) {
        let text = keyword.as_str();
        if is_family(text) {
            all.push(format!(
                "There are no wildcards: \"{text}\" finds only what is in a code list, or was uploaded with {families}. Try its codes."
            ));
        } else if text.starts_with("patient/") {
            all.push(format!("If its owner used {base}, try \"URL/{text}\"."));
        } else if let Some(other) = aliases(keyword).first() {
            all.push(format!("In place of \"{text}\", try \"{}\".", other.as_str()));
        } else if let Some((_, code)) = text.rsplit_once('|').filter(|(_, code)| !code.is_empty()) {
            all.push(format!("In place of \"{text}\", try the code alone, \"{code}\"."));
        }
    }
    all.push(
        "A keyword matches only whole. Try the code, or the full term as the records have it."
            .into(),
    );
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wildcards_and_operators_are_doubted_and_ordinary_terms_are_not() {
        let is_doubted =
            |text: &str| text.parse::<Typed>().unwrap().doubt(Front::Command).is_some();
        for text in ["diab*", "*itis", "E11.*", "E11%", "%gout%", "E11.?", "gout AND asthma", "OR"]
        {
            assert!(is_doubted(text), "{text}");
        }
        for text in
            ["E11*", "E11.6*", "dextrose 5%", "saline 0.9 % bag", "head and neck", "do you smoke?"]
        {
            assert!(!is_doubted(text), "{text}");
        }
    }

    #[test]
    fn lists_and_comparisons_are_doubted_and_terms_with_commas_or_signs_are_not() {
        for text in ["n18.4,n18.5", "n18.4, n18.5", "860975;861007", "a,b", "gout,septic shock"] {
            assert!(is_list(text), "{text}");
        }
        for text in ["age>=65", "hba1c > 7 %", "sex=female", "≥65"] {
            assert!(is_comparison(text), "{text}");
        }
        for text in ["anemia, unspecified", "1,25-dihydroxyvitamin d", "body mass index >30", "i10"]
        {
            assert!(!is_list(text) && !is_comparison(text), "{text}");
        }
    }
}
