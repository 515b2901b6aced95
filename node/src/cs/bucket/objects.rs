//! Listing the objects that can be read.
//!
//! A listing is whole, or it fails. `object_store` would take any XML for an empty listing, and a
//! page with no token for the last.

use std::{collections::HashSet, io, time::Duration};

use hyper::Method;
use tracedoor_config::Timestamp;

use super::{Bucket, PATIENCE, failure::Failed, request::Element};

pub(in crate::cs) struct Object {
    /// Below the root.
    pub(in crate::cs) name: String,
    pub(in crate::cs) age: Duration,
}

impl Object {
    /// `None` for the mark of a folder, and for what is not below the root.
    fn of(entry: &Element, root: &str) -> Option<Self> {
        let name = entry.text_of("Key").filter(|key| !key.ends_with('/'))?.strip_prefix(root)?;
        let written = entry.text_of("LastModified").and_then(|it| it.parse::<Timestamp>().ok());
        let age = written.map_or(0, |it| Timestamp::now().millis().saturating_sub(it.millis()));
        Some(Self { name: name.into(), age: Duration::from_millis(age) })
    }
}

/// The parameter that asks for the next page.
fn next_page(page: &Element) -> Option<(&'static str, String)> {
    match page.text_of("NextContinuationToken").filter(|token| !token.is_empty()) {
        Some(token) => Some(("continuation-token", token.into())),
        None if page.text_of("IsTruncated") != Some("true") => None,
        // The store knows only the first kind of listing.
        None => {
            let last = page.children("Contents").last().and_then(|entry| entry.text_of("Key"));
            Some(("marker", last.unwrap_or_default().into()))
        }
    }
}

impl Bucket {
    /// In one folder, or in all.
    pub(in crate::cs) fn list(&self, folder: Option<&str>) -> io::Result<Vec<Object>> {
        self.list_within(PATIENCE, folder).map_err(|failed| self.failed(failed))
    }

    /// `patience` is for each page.
    pub(super) fn list_within(
        &self,
        patience: Duration,
        folder: Option<&str>,
    ) -> Result<Vec<Object>, Failed> {
        let root = format!("{}/", self.root);
        let prefix = format!("{}/", self.key(folder.unwrap_or("")));
        let mut all = Vec::new();
        let mut asked = HashSet::new();
        let mut after = None::<(&str, String)>;
        loop {
            let mut query = vec![("list-type", "2"), ("prefix", prefix.as_str())];
            query.extend(after.as_ref().map(|(name, value)| (*name, value.as_str())));
            let page = self.exchange(patience, &Method::GET, None, &query)?;
            if page.name != "ListBucketResult" {
                return Err(Failed::foreign());
            }
            all.extend(page.children("Contents").filter_map(|entry| Object::of(entry, &root)));
            after = next_page(&page);
            match &after {
                None => return Ok(all),
                Some(next) if asked.insert(next.clone()) => {}
                Some(_) => return Err(Failed::of(&io::Error::other("its listing never ends"))),
            }
        }
    }
}
