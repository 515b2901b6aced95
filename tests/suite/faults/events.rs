//! What members, owners and users do besides the steady load.

mod amending;
mod erasing;
mod glutton;

pub(super) use self::{
    erasing::{Doomed, Mending},
    glutton::Glutton,
};
