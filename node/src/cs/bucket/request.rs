//! The few S3 requests that `object_store` cannot make, or does not check. It still signs and sends them.

use std::{io, thread, time::Duration};

use futures::TryStreamExt;
use hyper::{Method, StatusCode};
use object_store::{aws::AwsAuthorizer, client::HttpRequestBody, path::Path as Key};
use quick_xml::{Reader, escape::resolve_predefined_entity, events::Event};

use super::{Bucket, PATIENCE, failure::Failed};

/// A page of a listing has a thousand entries.
const MOST_BYTES: usize = 16 << 20;
const MOST_DEPTH: usize = 8;
/// Before each further try of a request.
const PAUSES_MILLIS: [u64; 3] = [100, 200, 400];

/// An XML element, without its attributes.
#[derive(Debug, Default)]
pub(super) struct Element {
    pub(super) name: String,
    text: String,
    children: Vec<Element>,
}

impl Element {
    /// A document's root. `None` unless the document is whole.
    pub(super) fn parse(xml: &[u8]) -> Option<Self> {
        let mut reader = Reader::from_str(str::from_utf8(xml).ok()?);
        reader.config_mut().expand_empty_elements = true;
        let mut open = Vec::<Self>::new();
        while open.len() <= MOST_DEPTH {
            match (reader.read_event().ok()?, open.last_mut()) {
                (Event::Start(start), _) => {
                    let name = start.local_name().into_inner().to_owned();
                    open.push(Self { name, ..Self::default() });
                }
                (Event::Text(text), Some(inner)) => inner.text += &text.xml10_content(),
                (Event::GeneralRef(name), Some(inner)) => match name.resolve_char_ref().ok()? {
                    Some(letter) => inner.text.push(letter),
                    None => inner.text += resolve_predefined_entity(&name)?,
                },
                (Event::End(_), _) => match (open.pop()?, open.last_mut()) {
                    (closed, Some(parent)) => parent.children.push(closed),
                    (root, None) => return Some(root),
                },
                (Event::Eof, _) => break,
                _ => {}
            }
        }
        None
    }

    pub(super) fn children(&self, name: &str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub(super) fn text_of(&self, name: &str) -> Option<&str> {
        self.children(name).next().map(|child| child.text.as_str())
    }
}

impl Bucket {
    /// Asks about the bucket, or about one object. It gives the answer's XML, or else the status with
    /// which the store [declined](Failed::is_declined). Any other failure is held against the store.
    pub(super) fn request(
        &self,
        method: Method,
        key: Option<&Key>,
        query: &[(&str, &str)],
    ) -> io::Result<Result<Element, StatusCode>> {
        match self.exchange(PATIENCE, &method, key, query) {
            Ok(answer) => Ok(Ok(answer)),
            Err(failed) => match failed.status.filter(|_| failed.is_declined()) {
                Some(status) => Ok(Err(status)),
                None => Err(self.failed(failed)),
            },
        }
    }

    /// Tries a few times. An answer with no body gives an element with no name.
    pub(super) fn exchange(
        &self,
        patience: Duration,
        method: &Method,
        key: Option<&Key>,
        query: &[(&str, &str)],
    ) -> Result<Element, Failed> {
        for pause in PAUSES_MILLIS.map(Duration::from_millis) {
            match self.exchange_once(patience, method, key, query) {
                Err(failed) if failed.may_pass() => thread::sleep(pause),
                outcome => return outcome,
            }
        }
        self.exchange_once(patience, method, key, query)
    }

    fn exchange_once(
        &self,
        patience: Duration,
        method: &Method,
        key: Option<&Key>,
        query: &[(&str, &str)],
    ) -> Result<Element, Failed> {
        let connection = &self.connection;
        let parts = key.into_iter().flat_map(Key::parts);
        let path = String::from_iter(parts.map(|part| format!("/{}", escape(part.as_ref()))));
        let query = Vec::from_iter(query.iter().map(|(name, it)| format!("{name}={}", escape(it))));
        let mut request = hyper::Request::builder()
            .method(method)
            .uri(format!("{}{path}?{}", connection.url, query.join("&")))
            .body(HttpRequestBody::empty())
            .map_err(|cause| Failed::of(&cause))?;
        let broken = |cause| object_store::Error::Generic { store: "S3", source: Box::new(cause) };
        let exchange = async {
            let key = connection.store.credentials().get_credential().await?;
            AwsAuthorizer::new(&key, "s3", &connection.region).try_authorize(&mut request, None)?;
            let answer = connection.http.execute(request).await.map_err(broken)?;
            let status = answer.status();
            let mut body = answer.into_body().bytes_stream();
            let mut xml = Vec::new();
            while xml.len() < MOST_BYTES
                && let Some(piece) = body.try_next().await.map_err(broken)?
            {
                xml.extend(piece);
            }
            Ok((status, xml))
        };
        match self.attempt(patience, exchange)? {
            (status, body) if !status.is_success() => Err(Failed::of_answer(status, &body)),
            (_, body) if body.trim_ascii().is_empty() => Ok(Element::default()),
            (_, xml) => Element::parse(&xml)
                .filter(|root| !["html", "error"].contains(&&*root.name.to_lowercase()))
                .ok_or_else(Failed::foreign),
        }
    }
}

/// As S3's signatures want it: all but the unreserved characters of a URL.
fn escape(text: &str) -> String {
    let escape = |byte: u8| match byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    text.bytes().map(escape).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_is_read_only_if_it_is_whole_and_shallow() {
        let xml = b"<?xml version='1.0'?><s:L xmlns:s='x'><V><Id>a&amp;b&#43;</Id></V><V/></s:L>";
        let root = Element::parse(xml).unwrap();
        let ids = Vec::from_iter(root.children("V").map(|version| version.text_of("Id")));
        assert_eq!((root.name.as_str(), ids), ("L", vec![Some("a&b+"), None]));
        assert!((0..xml.len()).all(|end| Element::parse(&xml[..end]).is_none()));
        let deep = "<a>".repeat(100_000) + &"</a>".repeat(100_000);
        assert!(Element::parse(deep.as_bytes()).is_none());
    }
}
