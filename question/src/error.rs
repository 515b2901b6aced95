//! Why a question is refused.

use tracedoor_import::Private;

/// Why a question cannot be asked, or cannot be answered. Each message is one line.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The question's own file cannot be read.
    #[error(transparent)]
    File(#[from] tracedoor_import::Error),
    /// The file is not JSON, or gives a key twice.
    #[error("the question is not sound JSON: {0}")]
    Syntax(Private),
    /// A key is unknown or missing, or its value is wrong.
    #[error("in the question, \"{key}\" {problem}")]
    Key {
        /// Such as `require[0].days`.
        key: Private,
        /// What is wrong, and what would be right.
        problem: Private,
    },
    /// A code without a system matched events of two systems.
    #[error(
        "the code \"{code}\" is in two systems, \"{first}\" and \"{second}\": write the one that you mean, or each of them, as \"SYSTEM|{code}\""
    )]
    TwoSystems {
        /// As the question has it.
        code: Private,
        /// The first of its systems in alphabetical order.
        first: Private,
        /// The second.
        second: Private,
    },
}
