//! The CA's page: inviting, and revoking.

use std::{sync::Arc, time::Duration};

use futures::{FutureExt, future::BoxFuture};
use maud::{Markup, html};
use tracedoor_client::{Enrolment, Invitation, Invitee, Name, Participant, Ticket};
use tracedoor_front::{
    HomeContext,
    participants::{self, Standings},
};

use crate::{
    confirmation::Prompt,
    form::{Field, Form, TaskError},
    html::{Inputs, button, paged, post_once, quoted, success, table, time, title, warnings},
    view::{At, Done, Found, Part, View, done},
};

const NAME: Field = Field("name", "Name");
const ROLE: Field = Field("role", "As");
const DAYS: Field = Field("days", "Good for");
const REVOKE: Field = Field("revoke", "Name");
const WITHDRAW: Field = Field("withdraw", "Name");

pub(crate) async fn page(context: &HomeContext, form: &Form, at: &At) -> Result<Markup, TaskError> {
    let ca = context.authority()?;
    let inputs = Inputs(form);
    let mut all = ca.list().await?;
    let open = ca.invitations().await?;
    let withheld = ca.withheld().await?;
    let standings = Standings::new(&withheld);
    all.sort_by_cached_key(|one| one.name.folded());
    let (shown, pager) = paged(at, all.len());
    let (pending, more) = paged(at, open.len());
    let inviting = html! {
        div.fields {
            (inputs.line(NAME, "The name that searches will trace to"))
            (inputs.choice(ROLE, &[("user", "A user"), ("owner", "A data owner")]))
            (inputs.choice(DAYS, &[("7", "A week"), ("1", "A day"), ("30", "30 days")]))
        }
        p.actions { button #invite { "Invite" } }
    };
    let invited = |Invitee { name, role, expires, .. }: &Invitee| {
        let action = button("people", &[(WITHDRAW, name.as_str())], "Withdraw");
        [quoted(name.as_str()), html! { (role.as_str()) }, time(*expires), action]
    };
    let joined = |one: &Enrolment| {
        let Enrolment { name, role, joined, revoked, .. } = one;
        let standing = standings.of(one);
        let action = html! {
            @if standing != Standings::ACTIVE { span.pill.bad { (standing) } }
            @if !revoked { (button("people", &[(REVOKE, name.as_str())], "Revoke…")) }
        };
        [quoted(name.as_str()), html! { (role.as_str()) }, time(*joined), action]
    };
    Ok(html! {
        (title("People", "Whoever has an invitation can join under its name, once."))
        (warnings(&participants::warnings(&all, &withheld)))
        section.card { h2 { "Invite someone" } (post_once("people", inviting)) }
        @if !open.is_empty() {
            section #invited .card {
                h2 { "Open invitations" }
                (table(["Name", "Role", "Expires", ""], open[pending].iter().map(invited))) (more)
            }
        }
        section #list .card {
            h2 { "Joined" } (table(["Name", "Role", "Joined", ""], all[shown].iter().map(joined))) (pager)
        }
    })
}

pub(crate) async fn act(context: HomeContext, form: Form) -> Done {
    let ca = context.authority()?;
    if let Some(name) = form.optional(REVOKE)? {
        return revoke(name);
    }
    if let Some(name) = form.optional::<Name>(WITHDRAW)? {
        ca.withdraw(&name).await?;
        let lead = format!("No invitation made so far for {} works any more.", name.as_str());
        return done(success("Withdrawn", &lead, &[], "people"));
    }
    let role = if form.get(ROLE) == Some("owner") { Participant::Owner } else { Participant::User };
    let lifetime = Duration::from_hours(24 * u64::from(form.required::<u8>(DAYS)?));
    let name = form.required(NAME)?;
    done(Invited(ca.invite(role, name, lifetime).await?))
}

struct Invited(Invitation);

impl View for Invited {
    fn draw(&self, at: &At) -> Markup {
        let Ticket { name, role, expires, .. } = &self.0.ticket;
        html! {
            (title(&format!("Invited {}", name.as_str()), "Download the invitation now, and send it privately."))
            section.card { dl {
                dt { "Role" } dd { (role.as_str()) }
                dt { "Works once, until" } dd { (time(*expires)) }
                dt { "To join" } dd { code { "tracedoor join tracedoor.invitation" } }
            } }
            p.actions {
                a.button href={ (at.path) "/invitation" } autofocus { "Download the invitation" }
                a.button.plain href="people" { "Continue" }
            }
        }
    }

    fn part(self: Arc<Self>, _: HomeContext, name: String, _: At) -> BoxFuture<'static, Found> {
        let bytes = (name == "invitation").then(|| serde_json::to_vec_pretty(&self.0)).transpose();
        let file = |bytes| Part::File { name: "tracedoor.invitation".into(), bytes };
        std::future::ready(bytes.map(|it| it.map(file)).map_err(Into::into)).boxed()
    }
}

fn revoke(name: Name) -> Done {
    let prompt = Prompt {
        task: format!("Revoke {}", name.as_str()),
        consequence: "This ends its access for good, and the name can never be used again. An owner's documents stay until it erases them.",
        details: html! {},
        button: "Revoke",
        is_destructive: true,
    };
    prompt.then(move |context| async move {
        context.authority()?.revoke(&name).await?;
        done(success(&format!("Revoked {}", name.as_str()), "It is on the ledger.", &[], "people"))
    })
}
