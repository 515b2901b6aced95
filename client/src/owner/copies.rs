//! Asking the storage servers what they have of an owner's segments.

use std::collections::BTreeMap;

use tracedoor_api::{BATCH, Copies, Doubts, HasSegments, SegmentCopy, StorageDoubt};
use tracedoor_config::{MemberId, Role};
use tracedoor_ledger::{Height, entry::SegmentId};

use super::Owner;
use crate::{Error, Failure, Fault, Faults, error::ensure};

/// What one server says that it has of one segment.
#[derive(Clone, Copy, PartialEq, Eq)]
enum CopyState {
    Sound,
    SetAside,
    /// It cannot tell whether it has all of it.
    InDoubt(StorageDoubt),
    No,
    /// It does not serve it, and its program is too old to say whether there is a file.
    Unsure,
}

/// The segments that no server that answered serves.
pub(super) struct Unserved {
    pub(super) segments: Vec<SegmentId>,
    /// The servers that did not answer.
    unheard: Faults,
    /// For each of those segments that some server cannot rule out: that server's name, and why.
    pub(super) doubts: BTreeMap<SegmentId, (String, StorageDoubt)>,
}

impl Owner {
    /// Fails unless every storage server says that it has nothing of the segment.
    pub(super) async fn require_lost(
        &self,
        floor: Height,
        segment: SegmentId,
    ) -> Result<(), Error> {
        for (name, kept) in self.keepers(floor, segment).await {
            let doubt = match kept {
                Some(CopyState::No) => continue,
                Some(CopyState::Sound) => format!("{name} has that segment: use `tracedoor erase`"),
                Some(CopyState::SetAside) => format!(
                    "{name} has a file of that name, which it calls damaged: have its operator run \
                     `tracedoor node check`, and move the file out of its home"
                ),
                Some(CopyState::InDoubt(doubt)) => {
                    format!("{name} cannot tell whether it has that segment, since {doubt}")
                }
                Some(CopyState::Unsure) => format!(
                    "{name} runs an older program, which cannot tell a lost segment from one that \
                     it has set aside: have its operator upgrade tracedoor"
                ),
                None => format!(
                    "{name} does not answer or is catching up, and may have the only copy: wait for it"
                ),
            };
            return Err(Error::invalid(format!("{doubt}, or give --force")));
        }
        Ok(())
    }

    /// The storage servers that may have something of a segment that they do not serve.
    pub(super) async fn with_unserved_copy(
        &self,
        floor: Height,
        segment: SegmentId,
    ) -> Vec<String> {
        let mut all = self.keepers(floor, segment).await;
        all.retain(|(_, state)| matches!(state, Some(CopyState::SetAside | CopyState::InDoubt(_))));
        all.into_iter().map(|(name, _)| name).collect()
    }

    /// Each storage server's name, and its answer if it gives one.
    async fn keepers(&self, floor: Height, segment: SegmentId) -> Vec<(String, Option<CopyState>)> {
        let roster = self.network.roster();
        let ask = |server| async move {
            let kept = self.copy_states(server, floor, &[segment]).await?[0];
            if kept != CopyState::Sound {
                return Ok(kept);
            }
            // It may have only the outline, and then erasing is not what the owner needs.
            let doubts = self.doubts(server, floor, &[segment]).await?;
            Ok::<_, Fault>(doubts.first().copied().flatten().map_or(kept, CopyState::InDoubt))
        };
        let answers = self.network.fanout(Some(Role::Cs), ask).patient().all().await;
        let answers = BTreeMap::from_iter(answers);
        let named = |id| (roster.name(id), answers.get(&id).copied());
        roster.with_role(Role::Cs).into_iter().map(named).collect()
    }

    /// Asks until each segment has turned up, or every server has had its say.
    pub(super) async fn unserved(
        &self,
        floor: Height,
        segments: &[SegmentId],
    ) -> Result<Unserved, Error> {
        let ask = |server| self.copy_states(server, floor, segments);
        let mut fanout = self.network.fanout(Some(Role::Cs), ask);
        let mut unseen = Vec::from_iter(0..segments.len());
        let mut heard = false;
        let mut answers = Vec::new();
        while !unseen.is_empty() {
            match fanout.next(usize::MAX).await {
                Some((server, kept)) => {
                    unseen.retain(|n| kept[*n] != CopyState::Sound);
                    answers.push((server, kept));
                }
                None if heard => break,
                None => return Err(fanout.failed("ask which segments are stored")),
            }
            heard = true;
        }
        let unheard = self.network.named(fanout.into_faults());
        let mut doubts = BTreeMap::new();
        for (server, kept) in answers {
            for n in &unseen {
                if let CopyState::InDoubt(doubt) = kept[*n] {
                    doubts.insert(segments[*n], (self.network.roster().name(server), doubt));
                }
            }
        }
        Ok(Unserved {
            segments: unseen.into_iter().map(|n| segments[n]).collect(),
            unheard,
            doubts,
        })
    }

    /// Fails unless some server serves each of the segments in which an upload found its documents.
    pub(super) async fn require_served(
        &self,
        floor: Height,
        segments: &[SegmentId],
    ) -> Result<(), Error> {
        let Unserved { segments, unheard, doubts } = self.unserved(floor, segments).await?;
        let Some(first) = segments.first() else { return Ok(()) };
        let which = match segments.len() - 1 {
            0 => format!("segment {first}"),
            more => format!("segment {first} and {more} more, which `tracedoor void` lists"),
        };
        let before = format!("some of these documents were uploaded before, in {which}");
        Err(if let Some((name, doubt)) = doubts.values().next() {
            let cause = format!(
                "{before}. No storage server serves that now, and {name} may still have it: {doubt}"
            );
            Error::with_step(cause, crate::NextStep::Retry)
        } else if unheard.0.is_empty() {
            let cause = format!("{before}. Every storage server has lost that");
            Error::with_step(cause, crate::NextStep::VoidAndUploadAgain(*first))
        } else {
            let cause = format!("{before}. No storage server that answered has that ({unheard})");
            Error::with_step(cause, crate::NextStep::WaitForCopies)
        })
    }

    async fn copy_states(
        &self,
        server: MemberId,
        floor: Height,
        segments: &[SegmentId],
    ) -> Result<Vec<CopyState>, Fault> {
        let mut all = Vec::new();
        for batch in segments.chunks(BATCH) {
            match self.network.call(server, floor, &Copies(batch.to_vec())).await {
                Err(Fault::Declined(Failure::NotServed)) => {
                    let holds =
                        self.network.call(server, floor, &HasSegments(batch.to_vec())).await?;
                    all.extend(
                        holds.iter().map(|h| if *h { CopyState::Sound } else { CopyState::Unsure }),
                    );
                }
                copies => all.extend(self.with_doubts(server, floor, batch, copies?).await?),
            }
        }
        ensure(all.len() == segments.len(), "it sent a malformed reply").map(|()| all)
    }

    /// A server of an earlier release tells of none.
    async fn doubts(
        &self,
        server: MemberId,
        floor: Height,
        segments: &[SegmentId],
    ) -> Result<Vec<Option<StorageDoubt>>, Fault> {
        match self.network.call(server, floor, &Doubts(segments.to_vec())).await {
            Err(Fault::Declined(Failure::NotServed)) => Ok(Vec::new()),
            answer => answer,
        }
    }

    /// Tells a server's doubts from its damaged files, which its list of copies does not.
    async fn with_doubts(
        &self,
        server: MemberId,
        floor: Height,
        segments: &[SegmentId],
        copies: Vec<SegmentCopy>,
    ) -> Result<Vec<CopyState>, Fault> {
        let doubts = match copies.contains(&SegmentCopy::SetAside) {
            true => self.doubts(server, floor, segments).await?,
            false => Vec::new(),
        };
        let kept = |(n, copy)| match (copy, doubts.get(n).copied().flatten()) {
            (SegmentCopy::Sound, _) => CopyState::Sound,
            (_, Some(doubt)) => CopyState::InDoubt(doubt),
            (SegmentCopy::SetAside, None) => CopyState::SetAside,
            (SegmentCopy::Absent, None) => CopyState::No,
        };
        Ok(copies.into_iter().enumerate().map(kept).collect())
    }
}
