//! The order of steps in which the CA moves.

use super::*;

#[test]
fn the_next_ca_lists_the_cas_deal_only_as_the_last_step() {
    let it = &mut Consortium::new();
    let fifth = it.applicant("fifth", &[]);
    it.agree(it.refresh().roles(0, &[Tracer]).roles(1, &[Ca, Tgc, Tracer]).with(fifth));
    it.prepare();
    let listing = |it: &Consortium| {
        let good = it.agreed().deals().iter().map(|dealt| (dealt.key, dealt.dealer)).collect();
        it.agreed().listing(it.roster(), MemberId(1), good)
    };
    it.ready(&[0, 2, 3]);
    assert_eq!(it.waiting_for(), [1, 4]);
    it.post(1, listing(it));
    assert_eq!(it.waiting_for(), [4]);

    it.ready(&[4]);
    assert_eq!((it.roster().ca(), it.waiting_for()), (MemberId(0), vec![1]));
    it.ledger.takes(&WORLD.record());
    it.post(1, listing(it));
    assert_eq!(it.roster().ca(), MemberId(1));
}
