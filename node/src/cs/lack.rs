//! Why a segment is lacking.

use std::io::{self, ErrorKind};

use tracedoor_client::api::Lacks;

/// Why a segment could not be fetched: see [`Lacks`]. Of several causes, the greatest is told.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Lack {
    Lost,
    Damaged,
    Waiting,
    Unwritable,
    NoRoom,
}

impl Lack {
    pub(super) fn count_in(self, lacks: &mut Lacks) -> &mut u64 {
        match self {
            Self::Lost => &mut lacks.lost,
            Self::Damaged => &mut lacks.damaged,
            Self::Waiting => &mut lacks.waiting,
            Self::Unwritable => &mut lacks.unwritable,
            Self::NoRoom => &mut lacks.no_room,
        }
    }

    pub(super) fn of_writing(cause: &io::Error) -> Self {
        match cause.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
                Self::NoRoom
            }
            _ => Self::Unwritable,
        }
    }
}
