//! A Tracedoor member's node: its roles behind an HTTPS API.
