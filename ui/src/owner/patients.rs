//! An owner's patients: their pseudonyms, and their opt-outs.

use std::{collections::HashSet, sync::Arc};

use futures::FutureExt;
use maud::{Markup, html};
use tracedoor_client::{DocumentId, OptOut, OwnPatient, OwnPatients, Stored};
use tracedoor_front::{HomeContext, count, number, uploads};

use super::{
    collection::CollectionNames,
    documents::{listing, marks},
};
use crate::{
    confirmation::Prompt,
    form::{Field, Form, TaskError},
    html::{Inputs, button, hex_in_halves, paged, post, quoted, success, table, title, warnings},
    view::{At, Done, View, Work, done},
};

const WANTED: Field = Field("wanted", "Ids or pseudonyms, one on each line");
const PATIENT: Field = Field("patient", "Your own id for the patient");

pub(super) fn page(form: &Form) -> Markup {
    let inputs = Inputs(form);
    let finding = html! {
        (inputs.lines(WANTED, "With none, this lists everyone"))
        p.actions { button #find { "Find" } }
    };
    let opting_out = html! {
        (inputs.required(PATIENT, "123"))
        p.actions { button #opt-out { "See what would be erased" } }
    };
    html! {
        (title("Patients", "These are your own patients, so looking makes no record."))
        section.card.half { h2 { "Go from an id to its pseudonyms, or back" } (post("patients", finding)) }
        section.card.half {
            h2 { "A patient opts out" }
            p { small { "This erases the patient from the pool and from every project. Later uploads leave the patient out." } }
            (post("opt-out", opting_out))
        }
    }
}

struct Patients {
    found: OwnPatients,
    names: CollectionNames,
}

pub(super) async fn find(context: HomeContext, form: Form) -> Done {
    let owner = context.owner()?;
    let found = owner.own_patients(&form.list(WANTED)?).await?;
    done(Patients { found, names: CollectionNames::read(&owner).await? })
}

impl View for Patients {
    fn draw(&self, at: &At) -> Markup {
        let OwnPatients { patients, unmatched, .. } = &self.found;
        let (shown, pager) = paged(at, patients.len());
        let cells = |one: &OwnPatient| {
            let id = [(PATIENT, one.patient.as_str())];
            let is_nowhere = one.opted_out && one.pseudonym.is_none() && one.documents == 0;
            [
                html! {
                    (quoted(&one.patient))
                    @if let Some(source) = &one.source_id { small { (quoted(source)) } " " }
                    @if one.opted_out { span.pill.warn { "opted out" } }
                },
                if is_nowhere {
                    html! { "–" }
                } else {
                    quoted(&self.names.of(one.project))
                },
                one.pseudonym.as_ref().map_or_else(|| html! { "–" }, hex_in_halves),
                html! { (number(one.documents)) },
                match one.opted_out {
                    true => button("opt-out-undo", &id, "End the opt-out…"),
                    false => button("opt-out", &id, "Opt out…"),
                },
            ]
        };
        let ids: HashSet<_> = patients.iter().map(|it| it.patient.to_lowercase()).collect();
        let unmatched =
            unmatched.iter().map(|text| format!("no patient has the id or pseudonym \"{text}\""));
        html! {
            (title(&count(ids.len(), "patient"), "A patient has a row for each collection."))
            (warnings(&Vec::from_iter(unmatched)))
            @if !patients.is_empty() {
                section #list .card {
                    (table(["Patient", "Collection", "Pseudonym", "Documents", ""], patients[shown].iter().map(cells))) (pager)
                }
            }
            p.actions { a.button.plain href=(at.back) { "Find others" } }
        }
    }
}

struct OptOutPreview {
    patient: String,
    found: OptOut,
    shared: HashSet<DocumentId>,
    names: CollectionNames,
}

pub(super) async fn preview_opt_out(context: HomeContext, form: Form) -> Done {
    let owner = context.owner()?;
    let patient: String = form.required(PATIENT)?;
    let found = owner.would_opt_out(&patient).await?;
    let shared = found.shared.iter().map(|it| it.id).collect();
    done(OptOutPreview { patient, found, shared, names: CollectionNames::read(&owner).await? })
}

impl View for OptOutPreview {
    fn draw(&self, at: &At) -> Markup {
        let documents = &self.found.erased.documents;
        let ids = Vec::from_iter(self.found.ids.iter().map(String::as_str)).join(", ");
        let lead = format!(
            "This erases {} for good, and later uploads leave the patient out. Readers keep what they have downloaded.",
            count(documents.len(), "document")
        );
        let buttons = html! {
            p.actions { button #confirm .danger { "Opt out and erase" } a.button.plain href=(at.back) autofocus { "Cancel" } }
        };
        let marked = |one: &Stored| marks(one, &self.shared, &self.names);
        html! {
            (title(&format!("Opt out the patient {}?", self.patient), &lead))
            (warnings(&uploads::opt_out_warnings(&self.found)))
            @if self.found.ids.len() > 1 { p.notice { "It covers each of the patient's ids: " (quoted(&ids)) "." } }
            (post(&at.path, buttons))
            @if !documents.is_empty() { section #list .card { (listing(documents, at, marked)) } }
        }
    }

    fn task(&self) -> Option<String> {
        Some("Opt-out".into())
    }

    fn confirm(self: Arc<Self>, context: HomeContext, _: Form) -> Option<Work> {
        let opt_out = async move {
            let owner = context.owner()?;
            let now = owner.would_opt_out(&self.patient).await?;
            if now.shared.iter().any(|it| !self.shared.contains(&it.id)) {
                return Err(TaskError(
                    "Nothing was changed, since this would now also erase a document about someone else that the preview did not show: start again from the page “Patients”".into(),
                ));
            }
            let found = owner.opt_out(&self.patient).await?;
            let heading = format!(
                "Opted out, and erased {}",
                count(found.erased.documents.len(), "document")
            );
            let lead = "Later uploads leave this patient out.";
            done(success(&heading, lead, &uploads::opt_out_warnings(&found), "patients"))
        };
        Some(opt_out.boxed())
    }
}

pub(super) fn undo(form: &Form) -> Done {
    let patient: String = form.required(PATIENT)?;
    let prompt = Prompt {
        task: format!("End the opt-out of the patient {patient}"),
        consequence: "Later uploads release this patient's records again. No erased document comes back by itself.",
        details: html! {},
        button: "End the opt-out",
        is_destructive: false,
    };
    prompt.then(move |context| async move {
        let ended = context.owner()?.undo_opt_out(&patient).await?;
        let warning = uploads::undo_warning(&ended);
        if !ended.undone {
            let reason = warning.unwrap_or_else(|| "that patient has not opted out".into());
            return Err(TaskError(format!("Nothing was changed: {reason}")));
        }
        let lead = uploads::freed_ids(&ended).unwrap_or_default();
        done(success("The opt-out has ended", &lead, warning.as_slice(), "patients"))
    })
}
