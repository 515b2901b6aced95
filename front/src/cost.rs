//! What a search or a question costs in records, which a front says before it spends any.

use tracedoor_client::{Error, User};

pub trait MakesRecords {
    /// A record for each keyword. Kept keys and code lists make that fewer, and families more.
    fn records(&self) -> Result<usize, Error>;

    /// How many records it would make now, with the keys that the user keeps. This itself makes
    /// one if it [needs the code lists first](Self::needs_lists_first).
    fn would_make(&self, user: &User) -> impl Future<Output = Result<usize, Error>> + Send;

    /// Whether it would fetch the owners' code lists, and has no key for them. This makes no record.
    fn needs_lists_first(&self, user: &User) -> impl Future<Output = Result<bool, Error>> + Send;

    /// Whether the owners' code lists could make it cost far less or more than [`Self::records`].
    fn depends_on_lists(&self) -> bool;

    /// What looks like a mistake in its keywords.
    fn doubts(&self) -> Vec<String>;
}
