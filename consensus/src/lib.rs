//! Orders and stores Tracedoor's ledger.
