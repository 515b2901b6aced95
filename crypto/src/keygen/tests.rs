use super::{dealing::Dealing, envelope::CommitteeSecret, *};
use crate::{
    SecretKey,
    curve::{g, g_hat},
    testing::{Founders, rng},
    wire::Checked,
};

const CHEAT: MemberId = MemberId(2);

/// Lets member 2 alter its messages. Gives what the other members say of them, without repeats.
fn verdicts(cheat: impl Fn(&Roster, &mut [FirstRound], &mut [SecondRound])) -> Vec<Option<Blame>> {
    let founders = Founders::new(2, 3, &mut rng(1));
    let (mut first, mut second) = founders.rounds(&mut rng(2));
    cheat(&founders.roster, &mut first, &mut second);
    let others = founders.members().into_iter().filter(|member| member.me != CHEAT);
    let mut verdicts: Vec<_> = others.map(|member| member.finish(&first, &second).err()).collect();
    verdicts.dedup();
    verdicts
}

fn blamed(slot: Slot) -> Option<Blame> {
    Some(Blame { sender: CHEAT, slot })
}

fn context(roster: &Roster, slot: Slot) -> PartContext<'_> {
    PartContext { roster, sender: CHEAT, slot }
}

#[test]
fn an_honest_ceremony_blames_nobody() {
    assert_eq!(verdicts(|_, _, _| ()), [None]);
}

/// Whoever knows `log_g0(g1)` can turn one keyword's trapdoor into another's.
#[test]
fn no_member_can_choose_g0_or_g1() {
    // The last sender tries to cancel the others' factors, so that g1 = g.
    let cancelled = verdicts(|_, first, _| {
        let others = factor::product(&[0, 1, 3].map(|i| first[i].g1.pair));
        first[2].g1.pair.plain = Checked((-*others.plain + blstrs::G1Projective::from(g())).into());
        first[2].g1.pair.hat = Checked((-*others.hat + blstrs::G2Projective::from(g_hat())).into());
    });
    assert_eq!(cancelled, [blamed(Slot::G1)]);
}

#[test]
fn a_factor_cannot_be_replayed_in_another_slot_or_by_another_member() {
    assert_eq!(verdicts(|_, first, _| first[2].g1 = first[2].g0.clone()), [blamed(Slot::G1)]);
    assert_eq!(verdicts(|_, first, _| first[2].g0 = first[1].g0.clone()), [blamed(Slot::G0)]);
}

#[test]
fn every_members_factor_changes_g0_and_g1() {
    let founders = Founders::new(1, 2, &mut rng(1));
    let (first, second) = founders.rounds(&mut rng(2));
    let (other, _) = founders.rounds(&mut rng(3));
    let params =
        |first: &[FirstRound]| founders.members()[0].finish(first, &second).unwrap().params;
    for member in 0..3 {
        let mut changed = first.clone();
        changed[member].g0 = other[member].g0.clone();
        changed[member].g1 = other[member].g1.clone();
        assert_ne!(params(&changed).g0, params(&first).g0);
        assert_ne!(params(&changed).g1, params(&first).g1);
    }
}

#[test]
fn a_factor_must_have_one_logarithm_in_both_groups() {
    assert_eq!(verdicts(|_, first, _| first[2].g0.pair.hat = Checked(g_hat())), [blamed(Slot::G0)]);
}

#[test]
fn a_part_from_another_ceremony_is_refused() {
    let replayed = verdicts(|roster, first, _| {
        let other = Roster { ceremony: Digest::ZERO, ..roster.clone() };
        first[2].g0 = factor::Factor::new(context(&other, Slot::G0), &mut rng(3));
    });
    assert_eq!(replayed, [blamed(Slot::G0)]);
}

#[test]
fn one_dealing_cannot_serve_for_both_tracer_keys() {
    let reused = verdicts(|_, first, _| first[2].x_identity = first[2].x_keyword.clone());
    assert_eq!(reused, [blamed(Slot::IdentityKey)]);
}

#[test]
fn a_dealing_must_have_exactly_k_coefficients() {
    for threshold in [1, 3] {
        let dealt = verdicts(|roster, first, _| {
            let committee = Committee { threshold, ..roster.tracers.clone() };
            let context = context(roster, Slot::KeywordKey);
            first[2].x_keyword = Dealing::new(context, &committee, g(), &mut rng(3)).ok();
        });
        assert_eq!(dealt, [blamed(Slot::KeywordKey)]);
    }
}

#[test]
fn a_share_that_is_off_the_polynomial_is_caught_by_its_recipient() {
    let dealt = verdicts(|roster, first, _| {
        let other =
            Dealing::new(context(roster, Slot::KeywordKey), &roster.tracers, g(), &mut rng(3));
        first[2].x_keyword.as_mut().unwrap().shares.0[2] = other.unwrap().shares.0[2].clone();
    });
    assert_eq!(dealt, [None, blamed(Slot::KeywordKey)]);
}

#[test]
fn a_tgc_cannot_give_the_others_different_seeds() {
    let split = verdicts(|roster, first, _| {
        let context = context(roster, Slot::TgcSeed);
        let seed = SecretKey::random(&mut rng(3));
        let other = CommitteeSecret::seal(context, &roster.tgcs, &seed, &mut rng(4)).unwrap();
        first[2].tgc_seed.as_mut().unwrap().envelopes.0[2] = other.envelopes.0[2].clone();
    });
    assert_eq!(split, [None, blamed(Slot::TgcSeed)]);
}

#[test]
fn a_tgc_cannot_publish_other_keys_than_the_seed_gives() {
    let claimed = verdicts(|_, _, second| second[2].nu = Some([Checked(g()); 4]));
    assert_eq!(claimed, [blamed(Slot::TgcSeed)]);
}

#[test]
fn a_dealing_of_alpha_is_checked_by_the_other_tgcs() {
    let unproved = verdicts(|_, _, second| {
        second[2].alpha.as_mut().unwrap().proof = second[1].alpha.clone().unwrap().proof;
    });
    assert_eq!(unproved, [None, blamed(Slot::Alpha)]);
    let short = verdicts(|_, _, second| second[2].alpha.as_mut().unwrap().commitments.truncate(1));
    assert_eq!(short, [blamed(Slot::Alpha)]);
}

#[test]
fn a_message_has_the_parts_of_its_senders_roles_and_no_others() {
    assert_eq!(verdicts(|_, first, _| first[2].x_keyword = None), [blamed(Slot::Roles)]);
    let usurped = verdicts(|_, first, _| first[2].ca_key = first[0].ca_key.clone());
    assert_eq!(usurped, [blamed(Slot::Roles)]);
}
