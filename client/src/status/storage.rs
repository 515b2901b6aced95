//! What a storage server's report says that someone must do.
//!
//! Only a segment that the server is sure of is called lost, since the advice for that gives it up.

use tracedoor_api::{Condition, StorageDoubt, StorageReport};

use super::Diagnosis;
use crate::OperatorStep;

pub(super) fn segments(count: u64) -> String {
    format!("it has {count} segment{}", if count == 1 { "" } else { "s" })
}

/// One diagnosis for each cause that some segment has.
fn lines<const N: usize>(
    causes: [(u64, &str, OperatorStep); N],
) -> impl Iterator<Item = Diagnosis> {
    let causes = causes.into_iter().filter(|(count, ..)| *count > 0);
    causes.map(|(count, cause, step)| Diagnosis::new(format!("{} {cause}", segments(count)), step))
}

/// The server's log and the owner's errors have the same words for a doubt.
fn doubt(count: u64, doubt: StorageDoubt) -> Option<Diagnosis> {
    let (cause, step) = match doubt {
        StorageDoubt::Unseen => ("that it does not find", OperatorStep::CheckStoreOrConfirm),
        StorageDoubt::Unreadable => ("that it cannot read now", OperatorStep::CheckStore),
    };
    (count > 0).then(|| Diagnosis::worded(format!("{} {cause}: {doubt}", segments(count)), step))
}

/// What someone must mend.
pub(super) fn faults(condition: &Condition, report: &StorageReport) -> Vec<Diagnosis> {
    use OperatorStep::{CheckStore, ImportOrEraseAgain, MakeRoom, PutBackOrVoid, SeeLog};

    let Condition { lacks, unerased, bucket, .. } = condition;
    let cause = report.tls.map(|it| it.to_string()).or(bucket.map(|it| it.to_string()));
    let of_the_store = cause.map(|cause| format!("it takes and gives no document, since {cause}"));
    let of_the_store = of_the_store.into_iter().chain(report.versions.map(|it| it.to_string()));
    let mut faults = Vec::from_iter(of_the_store.map(|text| Diagnosis::worded(text, CheckStore)));

    let unwritable =
        lacks.unwritable.saturating_sub(report.unseen).saturating_sub(report.unreadable);
    let unreadable = report.unreadable.saturating_add(report.unavailable);
    // Its versions are why those erasures are not finished.
    let unerased = if report.versions.is_some() { 0 } else { *unerased };
    faults.extend(doubt(report.unseen, StorageDoubt::Unseen));
    faults.extend(doubt(unreadable, StorageDoubt::Unreadable));
    faults.extend(lines([
        (lacks.lost, "that no other storage server has, and so lost", PutBackOrVoid),
        (lacks.damaged, "damaged here, with no sound copy elsewhere", PutBackOrVoid),
        (lacks.no_room, "with no room on its disk", MakeRoom),
        (unwritable, "that it cannot write", SeeLog),
        (unerased, "that it cannot rewrite for an erasure, perhaps for lack of room", SeeLog),
        (
            report.ahead,
            "with erasures that the ledger does not list, so the ledger has gone back",
            ImportOrEraseAgain,
        ),
        (report.voided_unchecked, "void, whose copy it cannot check or erase now", SeeLog),
    ]));
    faults
}

/// What will be lost, or will stay beyond an erasure's reach, unless someone acts.
pub(super) fn warnings(report: &StorageReport) -> Vec<Diagnosis> {
    let until = report.voided_until.unwrap_or_default();
    let former = "it has used another bucket or prefix, which no erasure reaches, and which its log names since its latest start";
    lines([
        (
            report.voided,
            "void, with a sound copy kept aside",
            OperatorStep::RecoverVoided { until },
        ),
        (
            report.unlisted,
            "that the ledger does not list, which no search finds and no erasure reaches",
            OperatorStep::ImportOrDeleteUnlisted,
        ),
    ])
    .chain(
        (report.former_stores > 0).then(|| Diagnosis::new(former, OperatorStep::ClearFormerStore)),
    )
    .collect()
}
