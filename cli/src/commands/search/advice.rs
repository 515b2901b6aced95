//! What a search says before it spends records.

use std::{
    io::{self, IsTerminal},
    time::Duration,
};

use crate::output;

/// How long someone at a terminal has to stop a search that looks like a mistake.
const PAUSE: Duration = Duration::from_secs(3);

/// A search says how many records it will make if they are more than the first, and gives time to
/// stop it if they are more than the second.
pub(super) const FEW: usize = 3;
const MANY: usize = 16;

/// A record cannot be taken back, so this comes before the first.
pub(super) async fn before_spending(doubts: &[String], records: usize) {
    doubts.iter().for_each(output::warn);
    if records > FEW {
        output::note(format_args!(
            "this search will make {} on the ledger, one for each keyword that has no key",
            output::count(records, "record")
        ));
    }
    let is_watched = io::stdin().is_terminal() && io::stderr().is_terminal();
    if is_watched && (records > MANY || !doubts.is_empty()) {
        output::note("searching in three seconds; press Ctrl-C to leave no record");
        tokio::time::sleep(PAUSE).await;
    }
}
