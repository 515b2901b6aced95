//! Anonymous, traceable search over a consortium's encrypted health records.
