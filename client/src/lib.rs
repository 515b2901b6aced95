//! The Tracedoor library for owners, users and tracers.
