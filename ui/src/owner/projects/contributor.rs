//! A contributor's work: beginning a collection, checking the roll, and withdrawing.

use maud::{Markup, html};
use tracedoor_api::stream::blocking;
use tracedoor_client::{
    Contribution, ProjectId,
    project::{ProjectInfo, ProjectRef, Roll},
};
use tracedoor_front::{self as front, HomeContext, count, projects::Ends, uploads};

use super::{END_EXAMPLE, PROJECT, address, is_open, readers, summary};
use crate::{
    confirmation::Prompt,
    form::{Field, Form, TaskError},
    html::{Inputs, button, hidden, post, quoted, success, table, time, title, warnings},
    owner::collection::COLLECTION,
    picker::Pick,
    view::{Done, done},
};

const TYPED_ID: Field = Field("id", "The id that its steward gave you");
const ROLL: Field = Field("roll", "The steward's roll");
const UNTIL: Field = Field("until", "Your collection's end");

pub(super) fn joining_form(inputs: Inputs) -> Markup {
    let inner = html! {
        (inputs.required(TYPED_ID, "16 digits or more")) (inputs.path(ROLL, "Optional: it shows who the readers are", Pick::File))
        (inputs.line(UNTIL, "The project's present end"))
        p.actions { button #join { "See the project" } }
    };
    post("project-contribute", inner)
}

fn withdrawal_button(project: ProjectId) -> Markup {
    button("project-withdraw", &[(PROJECT, &project.to_string())], "Withdraw…")
}

pub(super) fn card(
    project: &ProjectInfo,
    own: Option<&Contribution>,
    is_steward: bool,
    inputs: Inputs,
) -> Markup {
    let id = hidden(PROJECT, &project.project.to_string());
    let contributing = html! {
        (id)
        div.inline {
            @if own.is_some() { (inputs.required(UNTIL, END_EXAMPLE)) button #contribute .plain { "Move it…" } }
            @else { (inputs.line(UNTIL, "The project's present end")) button #contribute { "Contribute…" } }
        }
    };
    let checking = html! {
        (id) (inputs.path(ROLL, "~/Downloads/project.roll", Pick::File))
        p.actions { button #check .plain { "Check it against the ledger" } }
    };
    html! {
        section #collection .card.half {
            h2 { "Your collection" }
            @match own {
                Some(own) => {
                    @if is_open(project) { p { "You contribute until " (time(own.until)) "." } }
                    div.actions {
                        @if is_open(project) { a #release .button href={ "upload?" (COLLECTION.0) "=" (own.project) } { "Upload to it" } }
                        (withdrawal_button(own.project))
                    }
                }
                None => p.empty { "You have no documents in this project." }
            }
            @if is_open(project) { (post("project-contribute", contributing)) }
            @if !is_steward { (post("project-check", checking)) }
        }
    }
}

/// In place of the list of projects, which could not be read.
pub(super) fn withdrawals_only(all: &[Contribution], TaskError(cause): TaskError) -> Markup {
    let cells = |own: &Contribution| [quoted(&own.name), withdrawal_button(own.project)];
    html! {
        (title("Your collections", "")) (warnings(&[cause]))
        section #list .card { (table(["Project", ""], all.iter().map(cells))) }
    }
}

/// The roll's readers, once the ledger has confirmed them.
async fn checked_roll(
    context: &HomeContext,
    project: &ProjectRef,
    form: &Form,
) -> Result<Markup, TaskError> {
    let path = form.path(ROLL).ok_or_else(|| ROLL.wrong("give its path, or browse"))?;
    let roll = blocking(move || Roll::read(&path)).await?;
    let warning = context.network()?.check_roll(project, &roll).await?;
    Ok(html! {
        (warnings(warning.as_slice()))
        p.notice.good { "The ledger confirms that this is the project's roll now, with " (count(roll.readers().len(), "reader")) "." }
        (readers(roll.readers()))
    })
}

pub(crate) async fn check(context: HomeContext, form: Form) -> Done {
    let id: ProjectId = form.required(PROJECT)?;
    let roll = checked_roll(&context, &id.into(), &form).await?;
    done(html! { (success("The roll holds", "", &[], &address(id))) (roll) })
}

pub(crate) async fn contribute(context: HomeContext, form: Form) -> Done {
    let network = context.network()?;
    let wanted = form.required(if form.has(PROJECT) { PROJECT } else { TYPED_ID })?;
    let until = form.optional::<Ends>(UNTIL)?.map(|until| until.time(&network));
    let project = network.project(&wanted).await?;
    let id = project.project;
    let roll = match form.has(ROLL) {
        true => checked_roll(&context, &id.into(), &form).await?,
        false => html! {},
    };
    let end = until.map(|until| format!(" until {}", front::time(until))).unwrap_or_default();
    let prompt = Prompt {
        task: format!("Contribute to {}{end}", project.name),
        consequence: "Every reader whom its steward admits can read what you upload to it. Anyone can see on the ledger that you contribute.",
        details: html! { section.card { (summary(&project)) } (roll) },
        button: "Contribute",
        is_destructive: false,
    };
    prompt.then(move |context| async move {
        let own = context.owner()?.contribute(&id.into(), until).await?;
        let lead = format!(
            "Your collection ends at {}, unless the project ends sooner.",
            front::time(own.until)
        );
        done(success(&format!("You contribute to {}", own.name), &lead, &[], &address(id)))
    })
}

pub(crate) async fn withdraw(context: HomeContext, form: Form) -> Done {
    let (id, name) = context.owner()?.project_name(&form.required(PROJECT)?).await?;
    let prompt = Prompt {
        task: format!("Withdraw from {name}"),
        consequence: "The storage servers erase all of your documents in this project, and that cannot be undone. You can contribute again later, and start with none.",
        details: html! { section.card { dl { dt { "Id" } dd { code { (id) } } } } },
        button: "Withdraw and erase",
        is_destructive: true,
    };
    prompt.then(move |context| async move {
        let withdrawal = context.owner()?.withdraw(&id.into()).await?;
        let heading = format!("Withdrew, and erased {}", count(withdrawal.documents, "document"));
        let pending = withdrawal.pending.iter().map(|server| uploads::pending_warning(server));
        done(success(&heading, "", &Vec::from_iter(pending), "projects"))
    })
}
