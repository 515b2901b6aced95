//! Traceable searchable encryption on BLS12-381.
