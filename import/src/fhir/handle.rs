//! Parses references, and hashes each way to refer to a resource into a [`Handle`].
//!
//! A reference finds a resource only if both give the same handle, so both must make their handles
//! with the functions here. Nothing here looks a resource up.

use super::resource::{Identifier, Reference, Resource, Role};

/// The hash of one way to refer to a resource, which is all that has to be kept of it.
pub(crate) type Handle = [u8; 16];

pub(super) fn handle(parts: [&str; 3]) -> Handle {
    let mut hasher = blake3::Hasher::new();
    for part in parts {
        hasher.update(&(part.len() as u64).to_le_bytes()).update(part.as_bytes());
    }
    let hash = hasher.finalize();
    std::array::from_fn(|at| hash.as_bytes()[at])
}

pub(super) fn by_url(url: &str) -> Handle {
    // A UUID is the same in either case.
    handle([
        "",
        "",
        &uuid_in(url).map_or(url.into(), |uuid| format!("urn:uuid:{}", uuid.to_lowercase())),
    ])
}

/// A Patient, to the relative references of its own Bundle.
pub(super) fn by_id(id: &str) -> Handle {
    handle(["", "Patient", id])
}

pub(super) fn uuid_in(url: &str) -> Option<&str> {
    let (start, uuid) = url.split_at_checked("urn:uuid:".len())?;
    start.eq_ignore_ascii_case("urn:uuid:").then_some(uuid)
}

/// The server, type and id in `[server/]Type/id[/_history/version]`.
pub(super) fn literal(url: &str) -> Option<(Option<&str>, &str, &str)> {
    let current = url.split_once("/_history/").map_or(url, |(current, _)| current);
    let mut parts = current.trim_end_matches('/').rsplitn(3, '/');
    let id = parts.next()?;
    let kind = parts.next()?;
    let server = parts.next().filter(|server| server.contains("://"));
    (!current.contains(['?', '#'])).then_some((server, kind, id))
}

/// `%7C` and the like.
fn unescape(text: &str) -> String {
    let mut bytes = Vec::new();
    let mut pieces = text.split('%');
    bytes.extend(pieces.next().unwrap_or_default().bytes());
    for piece in pieces {
        let code = piece.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok());
        bytes.push(code.unwrap_or(b'%'));
        bytes.extend(piece[if code.is_some() { 2 } else { 0 }..].bytes());
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

impl Resource {
    pub(super) fn server(&self) -> Option<&str> {
        literal(self.full_url.as_deref()?)?.0
    }
}

impl Reference {
    /// The type and the parameters of a conditional reference.
    fn search(&self) -> Option<(&str, &str)> {
        let (path, query) = self.url.split_once('?')?;
        Some((path.rsplit('/').next()?, query))
    }

    pub(super) fn stated_kind(&self) -> &str {
        let in_url = self.search().map(|(kind, _)| kind).or_else(|| Some(literal(&self.url)?.1));
        in_url.or(self.kind.rsplit('/').next()).unwrap_or_default()
    }

    pub(super) fn names_a_patient(&self) -> bool {
        self.stated_kind().eq_ignore_ascii_case("Patient")
    }

    pub(super) fn parameter(&self, name: &str) -> Option<String> {
        let mut parameters = self.search()?.1.split('&').filter_map(|one| one.split_once('='));
        parameters.find(|(key, _)| *key == name).map(|(_, value)| unescape(value))
    }

    pub(super) fn handles(&self, kind: &str) -> Vec<Handle> {
        let searched = self.parameter("identifier").map(|token| {
            let (system, value) = token.split_once('|').unwrap_or(("", &token));
            handle([kind, system, value])
        });
        let url = (!self.url.is_empty() && self.search().is_none()).then(|| by_url(&self.url));
        // With no system, a number in some other element could be anyone's.
        let is_specific = |identifier: &&Identifier| {
            self.role != Role::Other || self.names_a_patient() || !identifier.system.is_empty()
        };
        let identifier = self.identifier.as_ref().filter(is_specific);
        let identified = identifier.map(|id| handle([kind, &id.system, &id.value]));
        [searched, url, identified].into_iter().flatten().collect()
    }
}
