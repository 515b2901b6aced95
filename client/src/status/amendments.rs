//! Where status meets amendments: one that holds uploads up, and whether one could deal new shares.

use tracedoor_api::{AskStorageMove, StorageMove};
use tracedoor_config::{MemberId, Role, Roster, Term};
use tracedoor_ledger::Height;

use super::{Diagnosis, PATIENCE, survey::Survey};
use crate::{Network, OperatorStep};

impl Network {
    /// The amendment for which every storage server that answers turns uploads away.
    pub(super) async fn storage_move(&self, survey: &Survey<'_>) -> Option<StorageMove> {
        let ask = |server| async move {
            let asked = self.call(server, Height(0), &AskStorageMove);
            tokio::time::timeout(PATIENCE.min(self.timeout()), asked).await.ok()?.ok()
        };
        let mut servers = survey.roster.with_role(Role::Cs);
        servers.retain(|server| survey.answer(*server).is_some_and(|it| !survey.is_behind(it)));
        let answers = futures::future::join_all(servers.into_iter().map(ask)).await;
        answers.into_iter().flatten().collect::<Option<Vec<_>>>()?.pop()
    }
}

impl Survey<'_> {
    /// What to do for a member that lacks the secrets of these roles.
    pub(super) fn mend_shares(&self, member: MemberId, lacking: &[Role]) -> Diagnosis {
        let term = lacking.iter().map(|role| self.dealt_in(*role)).max().unwrap_or_default();
        // An upload is acknowledged with one copy, and a backup holds none.
        let keep_segments = self.roster.has_role(member, Role::Cs);
        let restore = OperatorStep::Restore { term, keep_segments };
        if lacking.contains(&Role::Ca) {
            return Diagnosis::new("it lacks the CA's keys", restore);
        }
        // A refresh deals both keys, so either can make it impossible.
        let short = [Role::Tgc, Role::Tracer].into_iter().find(|role| self.shortfall(*role) > 0);
        if let Some(role) = short {
            let text = format!(
                "it needs shares: {restore}, since too few {role}s have theirs to deal new ones"
            );
            return Diagnosis::worded(text, restore);
        }
        let holds = |id: &MemberId| {
            [Role::Tgc, Role::Tracer].iter().any(|it| self.roster.has_role(*id, *it))
        };
        let down =
            self.names(self.roster.ids().filter(holds).filter(|id| self.answer(*id).is_none()));
        Diagnosis::new(
            "it needs shares",
            OperatorStep::RestoreOrRefresh { term, keep_segments, down },
        )
    }

    /// What to do if so many of a role lack their shares that the rest cannot deal new ones.
    pub(super) fn mend_key(&self, role: Role) -> Option<String> {
        let shortfall = Some(self.shortfall(role)).filter(|n| *n > 0 && role != Role::Ca)?;
        Some(format!(
            "No amendment can deal new shares until {shortfall} of those has its own back: stop its node, \
             move its home away, and run `tracedoor node restore` with a backup from term {} or later. \
             Without such a backup, no command brings the {role}s' key back.",
            self.dealt_in(role)
        ))
    }

    /// How many more shares it would take to deal a role's key. One that is down may have its own.
    fn shortfall(&self, role: Role) -> usize {
        let may_have = |member: &MemberId| {
            self.answer(*member).is_none_or(|it| !it.condition.unequipped.contains(&role))
        };
        let holders = self.roster.with_role(role).into_iter().filter(may_have).count();
        self.roster.threshold(role).saturating_sub(holders)
    }

    /// The term in which a role's present shares were made.
    fn dealt_in(&self, role: Role) -> Term {
        let same = |a: &Roster, b: &Roster| match role {
            Role::Tgc => a.sharing.alpha == b.sharing.alpha,
            Role::Tracer => a.sharing.y_keyword == b.sharing.y_keyword,
            _ => true,
        };
        let dealt = self.terms.all().windows(2).rfind(|pair| {
            !same(&pair[0], &pair[1]) || pair[0].with_role(role) != pair[1].with_role(role)
        });
        dealt.map_or(Term::FIRST, |pair| pair[1].term)
    }
}
