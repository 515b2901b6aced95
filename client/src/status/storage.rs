//! What a storage server's report says that someone must do.
//!
//! Only a segment that the server is sure of is called lost, since the advice for that gives it up.

use tracedoor_api::{Condition, StorageDoubt, StorageReport};

pub(super) fn segments(count: u64) -> String {
    format!("it has {count} segment{}", if count == 1 { "" } else { "s" })
}

/// One line for each cause that some segment has.
fn lines<const N: usize>(causes: [(u64, &str, &str); N]) -> impl Iterator<Item = String> {
    let causes = causes.into_iter().filter(|(count, ..)| *count > 0);
    causes.map(|(count, cause, step)| format!("{} {cause}: {step}", segments(count)))
}

/// What someone must mend.
pub(super) fn faults(condition: &Condition, report: &StorageReport) -> Vec<String> {
    let Condition { lacks, unerased, bucket, .. } = condition;
    let cause = report.tls.map(|it| it.to_string()).or(bucket.map(|it| it.to_string()));
    let mut faults =
        Vec::from_iter(cause.map(|cause| format!("it takes and gives no document, since {cause}")));
    faults.extend(report.versions.map(|fault| fault.to_string()));

    let put_back = "put a copy into data/segments and restart the node, or have the owner run \
                    `tracedoor void` and upload again. If the owner cannot, run \
                    `tracedoor amend propose --write-off` with the id in that node's log";
    let unwritable =
        lacks.unwritable.saturating_sub(report.unseen).saturating_sub(report.unreadable);
    let unreadable = report.unreadable.saturating_add(report.unavailable);
    // Its versions are why those erasures are not finished.
    let unerased = if report.versions.is_some() { 0 } else { *unerased };
    faults.extend(lines([
        (report.unseen, "that it does not find", &StorageDoubt::Unseen.to_string()),
        (unreadable, "that it cannot read now", &StorageDoubt::Unreadable.to_string()),
        (lacks.lost, "that no other storage server has, and so lost", put_back),
        (lacks.damaged, "damaged here, with no sound copy elsewhere", put_back),
        (lacks.no_room, "with no room on its disk", "make room"),
        (unwritable, "that it cannot write", "its log says why"),
        (unerased, "that it cannot rewrite for an erasure", "make room, or see its log"),
        (
            report.ahead,
            "with erasures that the ledger does not list, so the ledger has gone back",
            "import a later export, or have the owner erase those documents again",
        ),
        (report.voided_unchecked, "void, whose copy it cannot check or erase now", "see its log"),
    ]));
    faults
}

/// What will be lost, or will stay beyond an erasure's reach, unless someone acts.
pub(super) fn warnings(report: &StorageReport) -> Vec<String> {
    let until = report.voided_until.unwrap_or_default();
    let recover = format!(
        "to get those documents back, their owner must run `tracedoor recover` before {until}"
    );
    lines([
        (report.voided, "void, with a sound copy kept aside", &recover),
        (
            report.unlisted,
            "that the ledger does not list, which no search finds and no erasure reaches",
            "import a later export of the ledger, or have the owner upload again and then delete \
             what that node's log names",
        ),
    ])
    .chain((report.former_stores > 0).then(|| {
        "it has used another bucket or prefix, which no erasure reaches, and which its log names: if \
         [s3] is right now and the node has every segment, delete the objects there, and run \
         `tracedoor node confirm-storage` while the node is stopped"
            .into()
    }))
    .collect()
}
