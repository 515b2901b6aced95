//! Arguments from Python, and results for it.

use std::{fmt::Display, path::PathBuf, str::FromStr};

use pyo3::{
    prelude::*,
    types::{PyBool, PyBytes, PyDict, PyFloat, PyString},
};
use serde::Serialize;
use serde_json::{Number, Value};
use tracedoor_front::Rows;

use crate::errors::wrong;

/// A question is four deep. The limit ends a list that holds itself.
const DEEPEST: usize = 8;

pub(crate) type Object<'py> = Bound<'py, PyAny>;
/// An argument that may be left out.
pub(crate) type Given<'a, 'py> = Option<&'a Object<'py>>;

/// As lists and dictionaries, with the fields that the command's JSON has.
pub(crate) fn plain<'py>(py: Python<'py>, value: &impl Serialize) -> PyResult<Object<'py>> {
    let text = serde_json::to_string(value).map_err(|cause| wrong("a result", cause))?;
    py.import("json")?.call_method1("loads", (text,))
}

/// A dictionary for each row. There may be millions, so they share their keys.
pub(crate) fn dictionaries<'py>(py: Python<'py>, table: Rows<'_>) -> PyResult<Vec<Object<'py>>> {
    let keys = Vec::from_iter(table.columns.iter().map(|name| PyString::new(py, name)));
    let dictionary = |cells: Vec<Value>| {
        let row = PyDict::new(py);
        for (key, cell) in keys.iter().zip(cells) {
            match cell {
                Value::String(text) => row.set_item(key, text),
                number if number.is_f64() => row.set_item(key, number.as_f64()),
                number_or_null => row.set_item(key, number_or_null.as_i64()),
            }?;
        }
        py.check_signals().map(|()| row.into_any())
    };
    table.rows.map(dictionary).collect()
}

/// A dictionary as JSON. Dates become texts, and whatever can be iterated becomes a list.
pub(crate) fn json(argument: &str, value: &Object<'_>) -> PyResult<Value> {
    json_within(argument, value, DEEPEST)
}

fn json_within(place: &str, value: &Object<'_>, depth: usize) -> PyResult<Value> {
    let deeper = depth.checked_sub(1).ok_or_else(|| wrong(place, "it is nested too deeply"))?;
    if let Ok(members) = value.cast::<PyDict>() {
        let member = |(key, value): (Object<'_>, Object<'_>)| {
            let key: String = one(place, &key)?;
            let value = json_within(&format!("{place}.{key}"), &value, deeper)?;
            Ok((key, value))
        };
        return members.iter().map(member).collect();
    }
    if value.is_none() {
        Ok(Value::Null)
    } else if value.is_instance_of::<PyBool>() {
        value.extract().map(Value::Bool)
    } else if value.is_instance_of::<PyFloat>() {
        let number = Number::from_f64(value.extract()?);
        number.map(Value::Number).ok_or_else(|| wrong(place, "give a finite number, or None"))
    } else if let Ok(number) = value.extract::<i64>() {
        Ok(number.into())
    } else if is_single(value)? {
        one(place, value).map(Value::String)
    } else {
        value.try_iter()?.map(|item| json_within(place, &item?, deeper)).collect()
    }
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

/// Whether it is no list. A string is never taken letter by letter.
fn is_single(value: &Object<'_>) -> PyResult<bool> {
    // A data frame would give its columns' names, and a dictionary its keys.
    let is_table = value.is_instance_of::<PyDict>() || value.hasattr("columns")?;
    let is_text = value.is_instance_of::<PyString>() || value.is_instance_of::<PyBytes>();
    Ok(is_table || is_text || value.try_iter().is_err())
}

/// One value stands for a list of it.
pub(crate) fn items<'py>(value: &Object<'py>) -> PyResult<Vec<Object<'py>>> {
    if is_single(value)? { Ok(vec![value.clone()]) } else { value.try_iter()?.collect() }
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
