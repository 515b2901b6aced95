//! The consortia that are checked. With `--nocapture`, each test says how many states it saw.

use stateright::{Checker, HasDiscoveries};

use super::{properties::*, *};

fn plan(roster: &Roster, author: u16, key: Key, change: Change) -> Plan {
    assert_eq!(change.dealt_again(roster), [key].into());
    let seats = change.seats(roster, |_| MemberId(roster.size() as u16));
    let next =
        |role| seats.iter().filter(|it| it.member.roles.contains(&role)).map(|it| it.id).collect();
    let author = MemberId(author);
    let role = holders_of(key);
    let reason = "a decision".into();
    Plan {
        key,
        holders: roster.with_role(role).into_iter().collect(),
        threshold: roster.threshold(role),
        next: seats.iter().map(|seat| seat.id).collect(),
        next_holders: next(role),
        next_servers: next(Cs),
        proposal: Proposal { author, term: roster.term, change, reason, nonce: Bytes::ZERO },
    }
}

fn scenario(it: &Consortium, liar: u16, plans: [(u16, Key, Change); 2]) -> Scenario {
    let terms = it.ledger.chain().terms().clone();
    let docket = it.docket().clone();
    let plans = plans.map(|(author, key, change)| plan(it.roster(), author, key, change));
    Scenario { terms, docket, plans, liar: MemberId(liar), may_cancel: false, waived: None }
}

/// Four members replace a TGC that lies, while it proposes to take the CA's role.
fn replacing_a_liar() -> Scenario {
    let it = &mut Consortium::new();
    let newcomer = it.applicant("node3", &[Tgc, Cs]);
    let replace = it.none().without(3).with(newcomer);
    let usurp = it.none().roles(0, &[Tracer]).roles(3, &[Ca, Tgc, Cs]);
    scenario(it, 3, [(1, Key::Tgc, replace), (3, Key::Ca, usurp)])
}

/// Five members remove a tracer that lies, while it proposes to be the only TGC. Before that it
/// takes both of two TGCs, so a quorum can lack their consent.
fn removing_a_liar() -> Scenario {
    let it = &mut Consortium::new();
    let fifth = it.applicant("fifth", &[Tracer]);
    it.amend(it.none().roles(1, &[Tracer]).roles(2, &[Tgc, Cs]).with(fifth));
    let usurp = it.none().roles(2, &[Cs]).roles(3, &[Cs]).roles(4, &[Tgc, Tracer]);
    let usurp = Change { tgc_threshold: 1, ..usurp };
    scenario(it, 4, [(0, Key::Tracer, it.none().without(4)), (4, Key::Tgc, usurp)])
}

/// Four members move the CA and admit a newcomer, and may cancel that at any point, while a liar
/// proposes to take the role itself.
fn moving_the_ca() -> Scenario {
    let it = &mut Consortium::new();
    let newcomer = it.applicant("fifth", &[]);
    let without_ca = it.none().roles(0, &[Tracer]);
    let moved = without_ca.clone().roles(1, &[Ca, Tgc, Tracer]).with(newcomer);
    let usurp = without_ca.roles(3, &[Ca, Tgc, Cs]);
    Scenario { may_cancel: true, ..scenario(it, 3, [(0, Key::Ca, moved), (3, Key::Ca, usurp)]) }
}

fn check(scenario: Scenario) {
    let checker = scenario.checker().spawn_dfs().join();
    println!("{} states, {} steps", checker.unique_state_count(), checker.state_count());
    checker.assert_properties();
}

#[test]
fn four_members_replace_a_liar_in_any_order_of_steps() {
    check(replacing_a_liar());
}

#[test]
fn five_members_remove_a_liar_in_any_order_of_steps() {
    check(removing_a_liar());
}

#[test]
fn four_members_move_the_ca_or_cancel_that_in_any_order_of_steps() {
    check(moving_the_ca());
}

#[test]
fn the_checker_finds_the_fault_when_a_rule_is_taken_out() {
    let four = replacing_a_liar();
    let five = removing_a_liar();
    let moving = moving_the_ca();
    let cases = [
        (Rule::SuccessorLast, &moving, SUCCESSOR),
        (Rule::CancelQuorum, &moving, CANCELS),
        (Rule::HoldersConsent, &five, CONSENT),
        (Rule::DealerApproved, &four, CONSENT),
        (Rule::AllEnlisted, &four, EFFECT),
        (Rule::AllChecked, &four, SHARES),
        (Rule::OneRegistryKey, &five, SHARES),
        (Rule::NextQuorum, &four, COMMITS),
    ];
    for (rule, scenario, property) in cases {
        let checker = Scenario { waived: Some(rule), ..scenario.clone() }.checker();
        let checker = checker.finish_when(HasDiscoveries::AnyOf([property].into()));
        let path = checker.spawn_dfs().join().assert_any_discovery(property);
        println!("without {rule:?}: {:?}", path.into_actions());
    }
}
