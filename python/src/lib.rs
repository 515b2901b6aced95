//! The Python module. It turns arguments and results; the work is all `tracedoor-client`'s.

mod answer;
mod convert;
mod errors;
mod found;
mod link;
mod offline;
mod owner;
mod scan;
mod search_result;
mod tracer;
mod user;
mod wait;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        answer::Answer,
        found::Found,
        link::{Client, join},
        offline::{value_set, verify_export, verify_report},
        owner::Owner,
        scan::{Upload, scan},
        tracer::Tracer,
        user::{Question, User},
    };
}
