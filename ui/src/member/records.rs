//! Finding records by date or project, in order to ask for some of them.

use std::{collections::HashSet, sync::Arc};

use futures::FutureExt;
use maud::{Markup, html};
use tracedoor_client::{EntryId, Kind, LedgerRow, Period, ProjectId, Selection, Tracer};
use tracedoor_front::{HomeContext, count, number, traces::until};

use super::traces;
use crate::{
    form::{Field, Form, TaskError},
    html::{Inputs, hidden, paged, post, table, time, title},
    view::{At, Done, View, Work, done},
};

const SINCE: Field = Field("since", "From");
const UNTIL: Field = Field("until", "Until");
const PROJECT: Field = Field("project", "Project");
const WHICH: Field = Field("which", "Which records");
const RECORD: Field = Field("record", "Record");

pub(super) async fn form(tracer: &Tracer, form: &Form) -> Result<Markup, TaskError> {
    let inputs = Inputs(form);
    let mut projects = vec![(String::new(), "Any, and the pool".to_owned())];
    if tracer.network().roster().policy.projects.is_some() {
        let all = tracer.network().projects().await?.into_iter();
        projects.extend(
            all.map(|it| (it.project.to_string(), format!("{} ({:.8})", it.name, it.project))),
        );
    }
    let inner = html! {
        div.fields {
            (inputs.line(SINCE, "2026-03-01")) (inputs.line(UNTIL, "Optional"))
            @if projects.len() > 1 { (inputs.choice(PROJECT, &projects)) }
        }
        p.actions { button #find { "Find records" } small { "This puts nothing on the ledger." } }
    };
    Ok(post("records", inner))
}

struct Records {
    heading: String,
    project: Option<ProjectId>,
    period: Period,
    /// The latest comes first.
    rows: Vec<LedgerRow>,
}

fn selection(project: Option<ProjectId>, period: Period) -> Selection {
    project.map_or(Selection::Period(period), |id| Selection::Projects(vec![id], period))
}

pub(crate) async fn find(context: HomeContext, form: Form) -> Done {
    let tracer = context.tracer()?;
    let until = form.get(UNTIL).map(until).transpose().map_err(|cause| UNTIL.wrong(cause))?;
    let period = Period { since: form.optional(SINCE)?, until };
    let project: Option<ProjectId> = form.optional(PROJECT)?;
    let wanted = tracer.records(&selection(project, period)).await?;
    let wanted: HashSet<_> = wanted.into_iter().map(EntryId::from).collect();
    let mut rows = tracer.network().entries(Some(Kind::Query), period).await?;
    rows.retain(|row| wanted.contains(&row.id));
    rows.reverse();

    let mut heading = count(rows.len(), "record");
    if let Some(id) = project {
        heading += &format!(" in {}", tracer.network().project(&id.into()).await?.name);
    }
    heading.extend(form.get(SINCE).map(|since| format!(" from {since}")));
    heading.extend(form.get(UNTIL).map(|until| format!(" until {until}")));
    done(Records { heading, project, period, rows })
}

impl View for Records {
    fn draw(&self, at: &At) -> Markup {
        let (shown, pager) = paged(at, self.rows.len());
        let ticked: HashSet<_> = at.typed.all(RECORD).collect();
        let others = self.rows[..shown.start].iter().chain(&self.rows[shown.end..]);
        let others = others.map(|row| row.id.to_string());
        let elsewhere = Vec::from_iter(others.filter(|id| ticked.contains(id.as_str())));
        let cells = |LedgerRow { id, time: when, height, .. }: &LedgerRow| {
            let tick = html! { label.tick { input type="checkbox" name=(RECORD.0) value=(id) checked[ticked.contains(id.to_string().as_str())]; code { (format!("{id:.16}")) } } };
            [tick, time(*when), html! { (number(height.0)) }]
        };
        let all = format!("All {}", count(self.rows.len(), "record"));
        let which = [("ticked", "Those that are ticked below"), ("all", &all)];
        let inputs = Inputs(&at.typed);
        let asking = html! {
            section.card { (inputs.choice(WHICH, &which)) (traces::request_fields(inputs)) }
            section #list .card {
                (table(["Record", "Time", "Block"], self.rows[shown].iter().map(cells))) (pager)
                @for id in &elsewhere { (hidden(RECORD, id)) }
                @if !elsewhere.is_empty() { p { small { "You have also ticked " (count(elsewhere.len(), "record")) " on other pages." } } }
            }
        };
        html! {
            (title(&self.heading, "Until it is opened, a record shows neither who asked nor for what."))
            p.actions { a.button.plain href=(at.back) { "Find others" } }
            @if !self.rows.is_empty() { (post(&at.path, asking)) }
        }
    }

    fn task(&self) -> Option<String> {
        Some("Trace request".into())
    }

    fn confirm(self: Arc<Self>, context: HomeContext, form: Form) -> Option<Work> {
        // No record that was made since the list was shown.
        let period = Period { until: Some(self.rows.first()?.time), ..self.period };
        let ask = async move {
            let selection = match form.list(RECORD)? {
                _ if form.get(WHICH) == Some("all") => selection(self.project, period),
                ticked if ticked.is_empty() => return Err(WHICH.wrong("tick some, or choose all")),
                ticked => Selection::Records(ticked),
            };
            traces::request(&context.tracer()?, selection, &form).await
        };
        Some(ask.boxed())
    }
}
