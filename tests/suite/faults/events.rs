//! What members, owners and users do besides the steady load.

mod amending;
mod erasing;
mod glutton;
mod membership;
mod mishaps;

pub(super) use self::{
    erasing::{Doomed, Mending},
    glutton::Glutton,
    membership::Succession,
    mishaps::Mishap,
};
