//! Arguments from Python, and results for it.

use std::{fmt::Display, path::PathBuf, str::FromStr};

use pyo3::{
    prelude::*,
    types::{PyBytes, PyDict, PyString},
};
use serde::Serialize;

use crate::errors::wrong;

pub(crate) type Object<'py> = Bound<'py, PyAny>;
/// An argument that may be left out.
pub(crate) type Given<'a, 'py> = Option<&'a Object<'py>>;

/// As lists and dictionaries, with the fields that the command's JSON has.
pub(crate) fn plain<'py>(py: Python<'py>, value: &impl Serialize) -> PyResult<Object<'py>> {
    let text = serde_json::to_string(value).map_err(|cause| wrong("a result", cause))?;
    py.import("json")?.call_method1("loads", (text,))
}

/// A text, a whole number or a date. A float is refused: it may have lost a code's last zero.
pub(crate) fn one<T: FromStr<Err: Display>>(argument: &str, value: &Object<'_>) -> PyResult<T> {
    let text: String = if value.is_instance_of::<PyString>() {
        value.extract()?
    } else if value.hasattr("isoformat")? {
        value.call_method0("isoformat")?.extract()?
    } else if let Ok(number) = value.extract::<i128>() {
        number.to_string()
    } else {
        return Err(wrong(
            argument,
            format!("expected a string, not {}", value.get_type().name()?),
        ));
    };
    text.parse().map_err(|cause| wrong(argument, cause))
}

pub(crate) fn maybe<T: FromStr<Err: Display>>(argument: &str, value: Given) -> PyResult<Option<T>> {
    value.map(|value| one(argument, value)).transpose()
}

/// One value stands for a list of it, so a string is never taken letter by letter.
fn items<'py>(value: &Object<'py>) -> PyResult<Vec<Object<'py>>> {
    // A data frame would give its columns' names, and a dictionary its keys.
    let is_table = value.is_instance_of::<PyDict>() || value.hasattr("columns")?;
    let is_one =
        is_table || value.is_instance_of::<PyString>() || value.is_instance_of::<PyBytes>();
    match value.try_iter() {
        Ok(all) if !is_one => all.collect(),
        _ => Ok(vec![value.clone()]),
    }
}

pub(crate) fn many<T: FromStr<Err: Display>>(argument: &str, value: Given) -> PyResult<Vec<T>> {
    let all = value.map(items).transpose()?.unwrap_or_default();
    all.iter().map(|item| one(argument, item)).collect()
}

pub(crate) fn paths(value: &Object<'_>) -> PyResult<Vec<PathBuf>> {
    items(value)?.iter().map(|item| item.extract()).collect()
}

/// An id, or a result that has one as `field`.
pub(crate) fn id<T: FromStr<Err: Display>>(field: &str, value: &Object<'_>) -> PyResult<T> {
    match value.is_instance_of::<PyDict>() {
        true => one(field, &value.get_item(field)?),
        false => one(field, value),
    }
}
