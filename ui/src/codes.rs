//! The codes that are suggested while a user types. The page fetches all of them, once.

use std::{collections::HashMap, path::Path};

use axum::body::Bytes;
use tracedoor_client::{Error, Keyword, import};

/// A code, a tab and its meaning on each line.
const COMMON: &str = include_str!("assets/codes.tsv");

pub(crate) struct Codes {
    json: Bytes,
    meanings: HashMap<Keyword, String>,
}

impl Codes {
    pub(crate) fn read(path: Option<&Path>) -> Result<Self, Error> {
        let pair = |line: &str| line.split_once('\t').map(|(a, b)| (a.to_owned(), b.to_owned()));
        let all = match path {
            Some(path) => import::code_list(path)?,
            None => COMMON.lines().filter_map(pair).collect(),
        };
        let json = serde_json::json!(all).to_string().into();
        let meaning = |(code, meaning): (String, String)| Some((code.parse().ok()?, meaning));
        Ok(Self { json, meanings: all.into_iter().filter_map(meaning).collect() })
    }

    pub(crate) fn json(&self) -> Bytes {
        self.json.clone()
    }

    pub(crate) fn meaning(&self, code: &Keyword) -> Option<&str> {
        self.meanings.get(code).map(String::as_str).filter(|text| !text.is_empty())
    }
}
