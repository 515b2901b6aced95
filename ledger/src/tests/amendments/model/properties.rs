//! What must hold. A block may end after any step, so each moment is judged as if one did.

use super::*;

pub(super) const SHARES: &str = "no key is left with fewer than k good shares";
pub(super) const CONSENT: &str = "no key is dealt without the consent of k holders";
pub(super) const EFFECT: &str = "an agreed amendment among honest members takes effect";
pub(super) const COMMITS: &str = "a quorum of the next term is ready to commit";
pub(super) const SUCCESSOR: &str = "the CA moves only by its honest successor's own step";
pub(super) const CANCELS: &str = "a quorum cancels an amendment for good, and no fewer do";

pub(super) fn all(scenario: &Scenario) -> Vec<Property<Scenario>> {
    let always = [
        Property::always(SHARES, Scenario::keeps_its_shares),
        Property::always(CONSENT, Scenario::has_consent),
        Property::always(EFFECT, Scenario::is_not_stuck),
        Property::always(COMMITS, Scenario::can_commit),
        Property::always(SUCCESSOR, Scenario::has_a_live_successor),
        Property::always(CANCELS, Scenario::cancels_by_a_quorum),
    ];
    // Lest the others hold only because nothing happens.
    let sometimes = if scenario.may_cancel { with_cancelling() } else { with_cheating() };
    always.into_iter().chain(sometimes).collect()
}

fn with_cheating() -> Vec<Property<Scenario>> {
    vec![
        Property::sometimes("the first takes effect despite a lie", Scenario::outlives_a_lie),
        Property::sometimes("its rival takes effect", |it: &Scenario, at: &Moment| {
            at.history.agreed == Some(1) && it.handover(at).is_some()
        }),
        Property::sometimes("one can do without an honest member", |it: &Scenario, at: &Moment| {
            it.survivors().skip(1).any(|up| it.needs_only(up, &at.history))
        }),
    ]
}

fn with_cancelling() -> Vec<Property<Scenario>> {
    vec![
        Property::sometimes(
            "the first outlives two votes against it",
            |it: &Scenario, at: &Moment| {
                let History { agreed, cancellers, .. } = at.history;
                agreed == Some(0) && cancellers.count() == 2 && it.handover(at).is_some()
            },
        ),
        Property::sometimes("its rival follows its cancellation", |it: &Scenario, at: &Moment| {
            at.history.stages[0] == Stage::Cancelled && it.handover(at).is_some()
        }),
    ]
}

fn is_quorum(some: Members, of: Members) -> bool {
    3 * some.among(of).count() > 2 * of.count()
}

impl Scenario {
    /// The agreed plan, and those who approved it.
    fn agreed(&self, history: &History) -> Option<(&Plan, Members)> {
        let Stage::Live(approvers) = history.stages[history.agreed?] else { unreachable!() };
        Some((&self.plans[history.agreed?], approvers))
    }

    /// The plan and the dealers that count, if the rules would end the term now.
    fn handover(&self, Moment { docket, history }: &Moment) -> Option<(&Plan, Members)> {
        let counted = docket.after_handover(self.roster())?.1;
        let plan = self.agreed(history)?.0;
        Some((plan, counted.get(&plan.key).into_iter().flatten().map(|it| it.dealer).collect()))
    }

    /// Every next holder has a good share, and so `k` of them have.
    fn keeps_its_shares(&self, moment: &Moment) -> bool {
        self.handover(moment).is_none_or(|(plan, dealers)| {
            let counted = moment.history.progress.deals.iter().filter(|it| dealers.has(it.dealer));
            let is_good =
                |it: &&Given| it.true_registry_key && plan.next_holders.are_all(it.good_for);
            dealers.are_all(plan.holders)
                && [dealers.count(), counted.filter(is_good).count()] == [plan.threshold; 2]
        })
    }

    fn has_consent(&self, Moment { history, .. }: &Moment) -> bool {
        self.agreed(history).is_none_or(|(plan, approvers)| {
            let consenting = approvers.among(plan.holders);
            let is_enough = consenting.count() >= plan.threshold;
            history.progress.deals.iter().all(|deal| is_enough && consenting.has(deal.dealer))
        })
    }

    fn can_commit(&self, moment: &Moment) -> bool {
        let is_ready = |id: &MemberId| moment.history.progress.lists[usize::from(id.0)].is_some();
        let has_quorum = |next: Members| is_quorum(next.iter().filter(is_ready).collect(), next);
        self.handover(moment).is_none_or(|(plan, _)| has_quorum(plan.next))
    }

    /// Once the successor has listed the CA's deal, nobody else has a step left to take. So one that
    /// crashes at any earlier point leaves the role where it is.
    fn has_a_live_successor(&self, moment: &Moment) -> bool {
        let Some((plan, _)) = self.agreed(&moment.history) else { return true };
        let has_listed = |id: MemberId| {
            moment.history.progress.lists[usize::from(id.0)].is_some_and(|list| list.count() > 0)
        };
        let is_committed = plan.next_holders.among(self.honest()).iter().any(has_listed);
        plan.key != Key::Ca || !is_committed || self.handover(moment).is_some()
    }

    fn cancels_by_a_quorum(&self, Moment { docket, history }: &Moment) -> bool {
        let is_cancelled = history.stages[0] == Stage::Cancelled;
        let stands = docket.motions().any(|motion| motion.id == id_of(0));
        is_cancelled == is_quorum(history.cancellers, self.roster().ids().collect())
            && !(is_cancelled && stands)
    }

    fn outlives_a_lie(&self, moment: &Moment) -> bool {
        let History { agreed, progress, .. } = &moment.history;
        let is_a_lie = |deal: &Given| deal.good_for != progress.enlisted;
        *agreed == Some(0) && progress.deals.iter().any(is_a_lie) && self.handover(moment).is_some()
    }

    /// The honest members: all of them, and then with each one down.
    fn survivors(&self) -> impl Iterator<Item = Members> {
        let honest = self.honest();
        let members = self.roster().ids().filter(|id| *id != self.liar);
        [honest].into_iter().chain(members.map(move |crashed| honest.without(crashed)))
    }

    /// Whether the agreed amendment is among these members.
    fn needs_only(&self, up: Members, history: &History) -> bool {
        self.agreed(history).is_some_and(|(plan, approvers)| {
            plan.next_holders.are_all(up)
                && is_quorum(up, plan.next)
                && plan.next_servers.among(up).count() > 0
                && approvers.among(plan.holders).among(up).count() >= plan.threshold
        })
    }

    /// Honest nodes have only so many steps, so it is enough that they never run out too soon.
    fn is_not_stuck(&self, moment: &Moment) -> bool {
        let has_a_step = |up| {
            let mut duties = Vec::new();
            self.duties(up, moment, &mut duties);
            duties.into_iter().any(|duty| self.next_state(moment, duty).is_some())
        };
        let mut enough = self.survivors().filter(|up| self.needs_only(*up, &moment.history));
        self.handover(moment).is_some() || enough.all(has_a_step)
    }
}
