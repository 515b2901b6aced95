//! Why a segment is lacking.

use std::io::{self, ErrorKind};

use tracedoor_api::{Lacks, StorageDoubt};

/// Why a segment could not be fetched: see [`Lacks`]. Of several causes, the greatest is told.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Lack {
    Lost,
    Damaged,
    /// Another server cannot tell whether it has it.
    Doubted,
    /// It may be where this server does not look.
    Unseen,
    Waiting,
    /// There is a file or an object here, which cannot be read now.
    Unreadable,
    Unwritable,
    NoRoom,
}

impl From<StorageDoubt> for Lack {
    fn from(doubt: StorageDoubt) -> Self {
        match doubt {
            StorageDoubt::Unseen => Self::Unseen,
            StorageDoubt::Unreadable => Self::Unreadable,
        }
    }
}

impl Lack {
    pub(super) fn count_in(self, lacks: &mut Lacks) -> &mut u64 {
        match self {
            Self::Lost => &mut lacks.lost,
            Self::Damaged => &mut lacks.damaged,
            Self::Doubted | Self::Waiting => &mut lacks.waiting,
            // For these, a released program says that the server is faulty and to see its log.
            Self::Unseen | Self::Unreadable | Self::Unwritable => &mut lacks.unwritable,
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
