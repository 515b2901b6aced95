//! Each rule is broken in a true history, to show that the checker notices.

use tracedoor_client::{Height, MemberId, OperatorStep, Term};
use tracedoor_consensus::testing::Signing;
use tracedoor_crypto::{Bytes, period::KeyPeriod};
use tracedoor_ledger::BlockHash;

use super::{Breach, Document, History, Holding, Key};
use crate::faults::{events::Glutton, rig::Rig};

/// Term 1 has new shares, key periods and a quota that `eve` uses up. Term 2 has an erasure,
/// and a storage server whose operator starts it again.
fn true_history() -> History {
    let mut rig = Rig::idle(4);
    rig.enters(Term::FIRST);
    let term = rig.agree("--refresh --key-period 1d --quota 2");
    rig.enters(term);
    let eve = Glutton::join(&mut rig);
    eve.gorge(&mut rig, |_| {});
    let term = rig.agree("--quota none");
    rig.enters(term);
    rig.load.start();
    rig.serves();
    rig.doom();
    rig.erases();
    rig.kill(&[3]);
    rig.carry_out(3, &OperatorStep::StartNode);
    rig.recovers();
    rig.probe();
    rig.finish()
}

#[test]
fn the_checker_passes_a_true_history_and_catches_a_breach_of_each_rule() {
    let history = true_history();
    let broken = |change: &dyn Fn(&mut History)| {
        let mut history = history.clone();
        change(&mut history);
        history.check().unwrap_err()
    };
    of_ledgers(&history, &broken);
    of_documents(&history, &broken);
    of_the_quota(&history, &broken);
    of_shares(&history, &broken);
    of_operating(&history, &broken);
}

/// What the checker says of the true history, after a change.
type Broken<'a> = &'a dyn Fn(&dyn Fn(&mut History)) -> Breach;

fn of_ledgers(history: &History, broken: Broken) {
    let other = BlockHash(Bytes::ZERO);
    let key = history.told.keys[0].record;
    let by = MemberId(2);
    let second = Height(2);
    let top = Height(history.ledgers[0].blocks.len() as u64);

    let forked = |h: &mut History| h.ledgers[2].blocks.get_mut(&second).unwrap().0 = other;
    assert_eq!(broken(&forked), Breach::Fork(second));
    for is_proposal in [false, true] {
        let fits = |signing: &&Signing| signing.by == by && signing.step.is_none() == is_proposal;
        let first = *history.signed.iter().find(fits).unwrap();
        let again = |h: &mut History| _ = h.signed.insert(Signing { block: Some(other), ..first });
        assert_eq!(broken(&again), Breach::SignedTwice(by, first.height));
    }
    let cut_short = |h: &mut History| _ = h.ledgers[2].blocks.split_off(&second);
    assert_eq!(broken(&cut_short), Breach::KeyRecorded { by, times: 0 });
    let repeated =
        |h: &mut History| _ = h.ledgers[2].blocks.insert(Height(u64::MAX), (other, vec![key]));
    assert_eq!(broken(&repeated), Breach::KeyRecorded { by, times: 2 });
    assert_eq!(broken(&|h| h.healed_at = top), Breach::Stalled(MemberId(0)));
}

fn of_documents(history: &History, broken: Broken) {
    let told = &history.told;
    let first = Document(0);
    let erased = told.erasures[0];
    let server = MemberId(3);
    let seal = |h: &mut History, document: Document, period| {
        h.segments.get_mut(&told.places[&document]).unwrap().period = period;
    };

    assert_eq!(broken(&|h| _ = h.stored.remove(&first)), Breach::UploadLost(first));
    assert_eq!(broken(&|h| h.told.downloads.push((first, false))), Breach::WrongContent(first));
    let lacking = |h: &mut History| _ = h.told.searches[0].found.remove(&first);
    assert_eq!(broken(&lacking), Breach::PartialAnswer { search: 0, lacks: first });

    assert_eq!(broken(&|h| seal(h, Document(1), None)), Breach::SealedForThePast(Document(1)));
    let later = |h: &mut History| seal(h, first, Some(KeyPeriod(u64::MAX)));
    assert_eq!(broken(&later), Breach::ReadLater { search: 0, opened: first });
    let uncounted = |h: &mut History| {
        later(h);
        lacking(h);
    };
    assert_eq!(broken(&uncounted), Breach::NewerUncounted { search: 0 });

    let search = told.searches.iter().position(|it| it.erasures_before == 1).unwrap();
    let back = |h: &mut History| _ = h.told.searches[search].found.insert(erased);
    assert_eq!(broken(&back), Breach::ErasedFound { search, opened: erased });
    assert_eq!(broken(&|h| _ = h.stored.insert(erased)), Breach::ErasedStored(erased));
    let kept = |h: &mut History| _ = h.remains.insert((server, erased));
    assert_eq!(broken(&kept), Breach::ErasedKept(server, erased));
}

fn of_operating(history: &History, broken: Broken) {
    let document = Document(0);
    let segment = history.told.places[&document];
    let file = segment.to_string();
    let folder = history.segments[&segment].folder.clone();
    let lost = Breach::AdviceLost { advice: 0, document };
    for last_copy in [&file, &folder] {
        assert_eq!(broken(&|h| _ = h.advice[0].removed.insert(last_copy.clone())), lost);
    }
    assert_eq!(broken(&|h| _ = h.advice[0].voided.insert(segment)), lost);
    let mut one_of_two = history.clone();
    one_of_two.advice[0].removed.insert(file);
    one_of_two.advice[0].left.insert(folder);
    assert_eq!(one_of_two.check(), Ok(()));

    assert!(history.probes[0].check_passed);
    let in_vain = |h: &mut History| h.probes[0].search_worked = false;
    assert_eq!(broken(&in_vain), Breach::CheckPassedInVain { probe: 0 });
}

fn of_the_quota(history: &History, broken: Broken) {
    let key: Key = *history.told.keys.iter().find(|key| key.user == "eve").unwrap();
    // Two, since a midnight may have left her with one key on that day.
    let more = |h: &mut History| h.told.keys.extend([key; 2]);
    assert_eq!(broken(&more), Breach::OverQuota { user: "eve", quota: 2 });
}

fn of_shares(history: &History, broken: Broken) {
    let both = MemberId(1);
    let term = Term(1);
    let held = |term| {
        let mut all = history.holdings.iter();
        all.find(|it| it.id == both && it.tenure.term == term).unwrap().clone()
    };
    let old = held(Term(0)).roles;
    let new = held(term);
    let changes: [&dyn Fn(&mut Holding); 3] =
        [&|it| it.roles.tgc = old.tgc.clone(), &|it| it.roles.tracer = old.tracer.clone(), &|it| {
            it.roles.tgc = None
        }];
    for change in changes {
        let mut unfit = new.clone();
        change(&mut unfit);
        let seen = |h: &mut History| _ = h.holdings.insert(unfit.clone());
        assert_eq!(broken(&seen), Breach::ShareUnfit(both, term));
    }
    // Being set back excuses only a share that is missing.
    let stale = |h: &mut History| {
        let mut stale = Holding { is_set_back: true, ..new.clone() };
        stale.roles.tgc = old.tgc.clone();
        h.holdings.insert(stale);
    };
    assert_eq!(broken(&stale), Breach::ShareUnfit(both, term));
    // The CA has a tracer's share, and must have no TGC's.
    let surplus = |h: &mut History| {
        let mut ca = h.holdings.pop_first().unwrap();
        ca.roles.tgc = old.tgc.clone();
        h.holdings.insert(ca);
    };
    assert_eq!(broken(&surplus), Breach::ShareUnfit(MemberId(0), Term(0)));

    let replaced =
        |h: &mut History| h.terms[1].sharing.alpha = h.terms[1].sharing.y_keyword.clone();
    assert_eq!(broken(&replaced), Breach::GroupKeyChanged(term));
    let mut key = serde_json::to_value(&history.terms[1].sharing.alpha).unwrap();
    key["shares"].as_array_mut().unwrap().swap(1, 2);
    let swapped = |h: &mut History| {
        h.terms[1].sharing.alpha = serde_json::from_str(&key.to_string()).unwrap();
    };
    assert_eq!(broken(&swapped), Breach::PublicSharesUnfit(term));
}
