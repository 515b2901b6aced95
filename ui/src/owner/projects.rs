//! An owner's projects: the list of them, and the page of one.
//!
//! Anyone can take a name, so only a project that this owner has created or contributes to has a link.
//! To contribute to another, a person types the id that its steward gave.

pub(super) mod contributor;
pub(super) mod steward;

use maud::{Markup, html};
use tracedoor_client::{
    Contribution, ProjectId,
    project::{DayOfUse, ProjectInfo, RollEntry},
};
use tracedoor_front::{HomeContext, count, number};

use crate::{
    form::{Field, Form, TaskError},
    html::{Inputs, bars, hex_in_halves, paged, quoted, table, time, title, warnings},
    pages::{Drawn, PageRequest},
    view::At,
};

/// The whole id, in an address or a hidden field.
const PROJECT: Field = Field("project", "Project");
const END_EXAMPLE: &str = "2028-06-30, or 365d";
/// The latest days with any record.
const DAYS_SHOWN: usize = 60;

fn address(project: ProjectId) -> String {
    format!("projects?project={project}")
}

fn summary(project: &ProjectInfo) -> Markup {
    html! {
        dl {
            dt { "Id" } dd { code #id { (project.project) } }
            dt { "Purpose" } dd { (quoted(&project.purpose)) }
            dt { "Steward" } dd { (quoted(&project.steward)) }
            dt { "End" } dd { (time(project.ends)) " " (state(project)) }
            dt { "Readers" } dd { (number(project.readers)) }
            dt { "Contributors" }
            dd { @if project.contributors.is_empty() { "None yet" } (quoted(&project.contributors.join(", "))) }
        }
    }
}

fn is_open(project: &ProjectInfo) -> bool {
    project.state == "open"
}

fn state(project: &ProjectInfo) -> Markup {
    html! { span.pill.good[is_open(project)].bad[!is_open(project)] { (project.state) } }
}

fn reader_cells(reader: &RollEntry) -> [Markup; 2] {
    [quoted(reader.name.as_str()), hex_in_halves(reader.fingerprint)]
}

fn readers(all: &[RollEntry]) -> Markup {
    html! { section #readers .card { (table(["Name", "Fingerprint"], all.iter().map(reader_cells))) } }
}

/// What this owner has to do with projects.
struct Involvement {
    stewarded: Vec<ProjectId>,
    contributions: Vec<Contribution>,
}

impl Involvement {
    fn contribution(&self, project: &ProjectInfo) -> Option<&Contribution> {
        self.contributions.iter().find(|it| it.project == project.project)
    }

    fn is_steward(&self, project: &ProjectInfo) -> bool {
        self.stewarded.contains(&project.project)
    }

    fn roles(&self, project: &ProjectInfo) -> Vec<&'static str> {
        let contributor = self.contribution(project).map(|_| "contributor");
        self.is_steward(project).then_some("steward").into_iter().chain(contributor).collect()
    }
}

pub(super) async fn page(PageRequest { context, form, query, at, .. }: PageRequest) -> Drawn {
    let owner = context.owner()?;
    let network = owner.network();
    let contributions = owner.contributions().await?;
    if network.roster().policy.projects.is_none() {
        return Ok(html! {
            (title("Projects", "A project releases records to one study's readers, until a date."))
            p.notice { "The members have not allowed projects yet. A member proposes that with " code { "tracedoor amend propose --projects required" } "." }
        });
    }
    let all = match network.projects().await {
        Ok(all) => all,
        // An owner that has been revoked can still withdraw.
        Err(cause) if !contributions.is_empty() => {
            return Ok(contributor::withdrawals_only(&contributions, cause.into()));
        }
        Err(cause) => return Err(cause.into()),
    };
    let own = Involvement { stewarded: context.steward()?.projects().await?, contributions };
    let noted = warnings(&network.project_warnings().await?);
    let chosen: Option<ProjectId> = form.optional(PROJECT)?.or(query.optional(PROJECT)?);
    let is_chosen = |it: &&ProjectInfo| Some(it.project) == chosen && !own.roles(it).is_empty();
    match all.iter().find(is_chosen) {
        Some(project) => one(&context, project, &own, &form, noted).await,
        None => Ok(list(all, &own, &form, &at, noted)),
    }
}

fn list(
    mut all: Vec<ProjectInfo>,
    own: &Involvement,
    form: &Form,
    at: &At,
    noted: Markup,
) -> Markup {
    all.sort_by_key(|project| (own.roles(project).is_empty(), !is_open(project)));
    let (shown, pager) = paged(at, all.len());
    let cells = |project: &ProjectInfo| {
        let roles = own.roles(project);
        let name = quoted(&project.name);
        [
            if roles.is_empty() {
                name
            } else {
                html! { a href=(address(project.project)) { (name) } }
            },
            quoted(&project.steward),
            html! { span.whole { (format!("{:.10}", project.ends.to_string())) " " (state(project)) } },
            html! { (number(project.readers)) },
            html! { @for role in &roles { span.chip { (role) } } @if roles.is_empty() { "–" } },
        ]
    };
    html! {
        (title("Projects", "A project releases records to one study's readers, until a date.")) (noted)
        section #list .card {
            @if all.is_empty() { p.empty { "No owner has created a project." } }
            @else { (table(["Project", "Steward", "End", "Readers", "You are"], all[shown].iter().map(cells))) (pager) }
        }
        section.card.half { h2 { "Create a project, as its steward" } (steward::creation_form(Inputs(form))) }
        section.card.half { h2 { "Contribute to another owner's" } (contributor::joining_form(Inputs(form))) }
    }
}

async fn one(
    context: &HomeContext,
    project: &ProjectInfo,
    own: &Involvement,
    form: &Form,
    noted: Markup,
) -> Drawn {
    let inputs = Inputs(form);
    let days = context.network()?.project_usage(&project.project.into()).await;
    let lead = match own.is_steward(project) {
        true => "Give its id to readers and contributors yourself, since anyone can take a name.",
        false => "",
    };
    Ok(html! {
        (title(&project.name, lead)) (noted)
        section.card { (summary(project)) }
        @if own.is_steward(project) { (steward::readers_card(context, project, inputs).await?) }
        (contributor::card(project, own.contribution(project), own.is_steward(project), inputs))
        section #usage .card.half {
            @match days {
                Ok(days) => (usage(&days)),
                Err(cause) => { h2 { "Records by day" } (warnings(&[TaskError::from(cause).0])) }
            }
        }
        @if own.is_steward(project) && is_open(project) { (steward::end_card(project, inputs)) }
    })
}

fn usage(days: &[DayOfUse]) -> Markup {
    let total = days.iter().fold(0u64, |total, day| total.saturating_add(day.records));
    // A member can overstate a number, and a bar's width must not overflow.
    let records = |day: &DayOfUse| day.records.min(u32::MAX.into()) as usize;
    let latest = || days.iter().rev().take(DAYS_SHOWN);
    html! {
        h2 { "Records by day" small { (count(total, "record")) " in all" } }
        @if days.is_empty() { p.empty { "No reader has searched it." } }
        (bars(latest().map(|it| (it.day.as_str(), records(it))), latest().map(records).max().unwrap_or(0)))
        @if days.len() > DAYS_SHOWN { p { small { "These are the latest " (DAYS_SHOWN) " of " (number(days.len())) " days with records." } } }
    }
}
