//! Listing what a bucket holds, and deleting it for good.
//!
//! In a bucket with versioning, deleting an object only hides it. So an object is deleted by
//! deleting each of its versions, and where the server cannot do that, it says so.

use std::{collections::BTreeMap, io};

use hyper::{Method, StatusCode};
use object_store::path::Path as Key;
use tracedoor_api::VersionFault;

use super::{Bucket, Object, request::Element};
use crate::cs::layout::ObjectName;

/// The ids of each object's versions and delete markers, by the object's name.
type Versions = BTreeMap<String, Vec<String>>;

/// What is in one folder, or in all.
pub(in crate::cs) struct ObjectListing {
    folder: Option<String>,
    /// Those that can be read.
    pub(in crate::cs) objects: Vec<Object>,
    /// Empty in a bucket with no versioning, and `None` if there are some that cannot be listed.
    versions: Option<Versions>,
}

impl ObjectListing {
    /// Every name under which the store has something, hidden or not, in order.
    pub(in crate::cs) fn names(&self) -> Vec<&str> {
        let hidden = self.versions.iter().flat_map(BTreeMap::keys);
        let all = self.objects.iter().map(|object| &object.name).chain(hidden);
        let mut names = Vec::from_iter(all.map(String::as_str));
        names.sort_unstable();
        names.dedup();
        names
    }

    /// Whether a segment's object may have been deleted in a way that can be undone.
    pub(in crate::cs) fn may_hide_a_segment(&self) -> bool {
        let is_hidden_segment = |name: &String| {
            ObjectName::parse(name).is_some_and(|name| name.object().is_some())
                && self.objects.iter().all(|object| object.name != *name)
        };
        self.versions.as_ref().is_none_or(|versions| versions.keys().any(is_hidden_segment))
    }
}

/// What the store says of the bucket's versioning. One that is suspended keeps its old versions.
fn has_versioning(answer: Result<Element, StatusCode>) -> Option<bool> {
    let answer = answer.ok().filter(|answer| answer.name == "VersioningConfiguration")?;
    Some(matches!(answer.text_of("Status"), Some("Enabled" | "Suspended")))
}

impl Bucket {
    pub(in crate::cs) fn listing(&self, folder: Option<&str>) -> io::Result<ObjectListing> {
        let objects = self.list(folder)?;
        Ok(ObjectListing {
            folder: folder.map(Into::into),
            objects,
            versions: self.versions(folder)?,
        })
    }

    /// Why erased documents may be left in earlier versions, if they may.
    pub(in crate::cs) fn version_fault(&self) -> Option<VersionFault> {
        *self.version_fault.lock()
    }

    /// Deletes every version of these objects, in this order. It fails unless the store then has
    /// nothing under these names, and can show that.
    pub(in crate::cs) fn purge(&self, listing: &ObjectListing, names: &[&str]) -> io::Result<()> {
        let mut had_versions = false;
        for name in names {
            let ids = listing.versions.as_ref().and_then(|versions| versions.get(*name));
            had_versions |= ids.is_some();
            match ids {
                Some(ids) => self.delete_versions(&self.key(name), ids).map(drop)?,
                None => self.delete(name)?,
            }
        }
        let relisted = had_versions.then(|| self.versions(listing.folder.as_deref()));
        let fault = match relisted.transpose()?.as_ref().unwrap_or(&listing.versions) {
            None => VersionFault::Unlisted,
            Some(left) if names.iter().any(|it| left.contains_key(*it)) => VersionFault::Undeleted,
            Some(_) => return Ok(()),
        };
        if self.version_fault.lock().replace(fault) != Some(fault) {
            tracing::error!("{fault}");
        }
        Err(io::Error::other(fault))
    }

    /// For the caller that has just deleted all that is of no more use.
    pub(in crate::cs) fn end_version_fault(&self) {
        if self.version_fault.lock().take().is_some() {
            tracing::info!("the object store's earlier versions are deleted");
        }
    }

    /// Says whether the store agreed to delete them all.
    pub(super) fn delete_versions(&self, key: &Key, ids: &[String]) -> io::Result<bool> {
        for id in ids {
            match self.request(Method::DELETE, Some(key), &[("versionId", id)])? {
                Ok(_) | Err(StatusCode::NOT_FOUND) => {}
                Err(_) => return Ok(false),
            }
        }
        Ok(true)
    }

    fn versions(&self, folder: Option<&str>) -> io::Result<Option<Versions>> {
        let says = has_versioning(self.request(Method::GET, None, &[("versioning", "")])?);
        if says == Some(false) {
            return Ok(Some(Versions::new()));
        }
        // Not every store knows these requests, and not every key may make them.
        match self.list_versions(folder)? {
            None if says.is_none() && !self.gives_version_ids()? => Ok(Some(Versions::new())),
            listed => Ok(listed),
        }
    }

    /// `None` if the store declines.
    fn list_versions(&self, folder: Option<&str>) -> io::Result<Option<Versions>> {
        let root = format!("{}/", self.root);
        let prefix = format!("{}/", self.key(folder.unwrap_or("")));
        let mut versions = Versions::new();
        let mut after = None::<[String; 2]>;
        loop {
            let mut query = vec![("prefix", prefix.as_str()), ("versions", "")];
            if let Some([key, version]) = &after {
                query.push(("key-marker", key));
                query.extend((!version.is_empty()).then_some(("version-id-marker", &**version)));
            }
            let page = match self.request(Method::GET, None, &query)? {
                Ok(page) if page.name == "ListVersionsResult" => page,
                _ => return Ok(None),
            };
            for entry in page.children("Version").chain(page.children("DeleteMarker")) {
                let name = entry.text_of("Key").and_then(|key| key.strip_prefix(&root));
                let id = entry.text_of("VersionId").filter(|id| !id.is_empty()).unwrap_or("null");
                if let Some(name) = name {
                    versions.entry(name.into()).or_default().push(id.into());
                }
            }
            if page.text_of("IsTruncated") != Some("true") {
                return Ok(Some(versions));
            }
            let next = ["NextKeyMarker", "NextVersionIdMarker"]
                .map(|name| page.text_of(name).unwrap_or_default().to_owned());
            // Such a listing would never end.
            if next[0].is_empty() || after.as_ref() == Some(&next) {
                return Ok(None);
            }
            after = Some(next);
        }
    }
}
