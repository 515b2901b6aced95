//! FHIR's XML, told to the same walker as its JSON.

use super::key::Key;
use super::resource::EachEntry;
use super::walker::Walker;
use crate::error::Error;
use crate::text::TextFile;
use crate::xml::{Element, Node, Xml};

/// Only a resource's type starts with a capital.
fn is_resource(element: &Element) -> bool {
    element.name().starts_with(|c: char| c.is_ascii_uppercase())
}

pub(super) fn walk(file: TextFile<'_>, walker: &mut Walker<'_>) -> Result<(), Error> {
    // For each open element, whether it is an object to the walker.
    let mut xml = Xml::new(file)?;
    let mut objects = Vec::new();
    while let Some(node) = xml.next()? {
        match node {
            Node::Open(element) if is_resource(&element) => {
                if objects.is_empty() {
                    walker.open(Key::Resource);
                }
                let key = walker.member("resourceType");
                walker.value(key, element.name());
                objects.push(objects.is_empty());
            }
            Node::Open(element) => {
                let key = walker.member(element.name());
                let value = element.get("value");
                if value.is_empty() {
                    walker.open(key);
                    let url = walker.member("url");
                    walker.value(url, element.get("url"));
                } else {
                    walker.value(key, value);
                    // What is within a value are its extensions, which JSON keeps beside it.
                    walker.open(Key::Other);
                }
                objects.push(true);
            }
            Node::Close if objects.pop() == Some(true) => {
                walker.close().map_err(|problem| xml.error(problem))?;
            }
            Node::Close | Node::Text(_) => {}
        }
    }
    Ok(())
}

pub(super) fn entries<E: From<Error>>(file: TextFile<'_>, each: EachEntry<'_, E>) -> Result<(), E> {
    let mut xml = Xml::new(file)?;
    let mut path = Vec::<Element>::new();
    let mut full_url = None;
    while let Some(node) = xml.next()? {
        match (node, &path[..]) {
            (Node::Open(element), [_, entry, holder])
                if (entry.name(), holder.name()) == ("entry", "resource") =>
            {
                let text =
                    xml.cut_out(&element, path.iter().rev().flat_map(Element::namespaces))?;
                each(&text, full_url.as_deref())?;
            }
            (Node::Open(element), _) => {
                match (path.len(), element.name()) {
                    (1, _) => full_url = None,
                    (2, "fullUrl") => full_url = Some(element.get("value").to_owned()),
                    _ => {}
                }
                path.push(element);
            }
            (Node::Close, _) => drop(path.pop()),
            (Node::Text(_), _) => {}
        }
    }
    Ok(())
}
