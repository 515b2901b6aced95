//! Tracedoor's genesis file, settings, homes and founding ceremony.
