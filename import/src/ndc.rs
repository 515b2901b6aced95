//! National Drug Codes, which are written in several layouts.
//!
//! A label has ten digits, as 4-4-2, 5-3-2 or 5-4-1. A claim has eleven, with a zero before the
//! short part. Ten digits without their hyphens could be any of three drugs, so they get no other
//! spelling.

use crate::text::is_number;

/// Of the labeler, the product and the package, in a claim.
const WIDTHS: [usize; 3] = [5, 4, 2];

/// The eleven digits of a code that has its hyphens.
pub(crate) fn from_hyphenated(code: &str) -> Option<String> {
    if !(12..=13).contains(&code.len()) {
        return None;
    }
    // Older listings put a star where a claim has its zero.
    let code = code.replace('*', "0");
    let mut parts = code.split('-');
    let mut digits = String::new();
    for width in WIDTHS {
        let part = parts.next().filter(|part| is_number(part) && part.len() <= width)?;
        digits += &format!("{part:0>width$}");
    }
    parts.next().is_none().then_some(digits)
}

pub(crate) fn is_ambiguous(code: &str) -> bool {
    code.len() == 10 && is_number(code)
}

/// Every layout of a code that is known to be an NDC.
pub(crate) fn spellings(code: &str) -> Vec<String> {
    // A column of numbers has lost its leading zeros.
    let plain = is_number(code) && matches!(code.len(), 7..=9 | 11);
    let Some(digits) = from_hyphenated(code).or_else(|| plain.then(|| format!("{code:0>11}")))
    else {
        return Vec::new();
    };
    let parts = [&digits[..5], &digits[5..9], &digits[9..]];
    let mut all = vec![digits.clone(), parts.join("-")];
    for short in 0..parts.len() {
        if let Some(rest) = parts[short].strip_prefix('0') {
            let mut label = parts;
            label[short] = rest;
            all.push(label.join("-"));
        }
    }
    all
}
