//! Tracedoor's tests with real node processes.
