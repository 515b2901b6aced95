//! [`RecordBudget`], which holds searches to a cost that was shown before they began.
//!
//! An upload during a search can make it need more keys. Records are taken from the budget before
//! they are made, so no timing of uploads can make more than it allows.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::Error;

/// The most records that some searches may make together. Clones share it.
#[derive(Debug, Clone)]
pub struct RecordBudget {
    most: usize,
    usage: Arc<Mutex<Usage>>,
}

#[derive(Debug, Default)]
struct Usage {
    spent: usize,
    has_refused: bool,
}

impl RecordBudget {
    /// None of it is spent yet.
    pub fn new(most: usize) -> Self {
        Self { most, usage: Arc::default() }
    }

    /// If it has stopped a search, how many records were made before that.
    pub fn stopped_after(&self) -> Option<usize> {
        let usage = self.usage.lock();
        usage.has_refused.then_some(usage.spent)
    }

    /// Takes all of these records, or none.
    pub(super) fn spend(&self, records: usize) -> Result<(), Error> {
        let mut usage = self.usage.lock();
        if records > self.most - usage.spent {
            usage.has_refused = true;
            return Err(Error::invalid(
                "the search now needs more records than were agreed: review its cost again",
            ));
        }
        usage.spent += records;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_round_of_a_search_draws_on_one_budget() {
        let budget = RecordBudget::new(3);
        assert!(budget.clone().spend(2).is_ok());
        assert_eq!(budget.stopped_after(), None);
        assert!(budget.clone().spend(2).is_err());
        assert_eq!(budget.stopped_after(), Some(2));
        assert!(budget.spend(1).is_ok() && budget.spend(1).is_err());
    }
}
