//! A steward's work: creating a project, its readers and its end.

use std::sync::Arc;

use futures::{FutureExt, future::BoxFuture};
use maud::{Markup, html};
use tracedoor_api::stream::blocking;
use tracedoor_client::{
    Height, Name, ProjectId,
    project::{Application, ProjectInfo, Roll, RollEntry},
};
use tracedoor_front::{self as front, HomeContext, count, projects::Ends};

use super::{END_EXAMPLE, PROJECT, address, is_open, reader_cells, readers, summary};
use crate::{
    confirmation::Prompt,
    form::{self, Field, Form},
    html::{Inputs, button, hidden, post, post_once, success, table, title, warnings},
    pages::Drawn,
    picker::Pick,
    view::{At, Done, Found, Part, View, done},
};

const NAME: Field = Field("name", "Name");
const PURPOSE: Field = Field("purpose", "Purpose");
const ENDS: Field = Field("ends", "End");
const APPLICATIONS: Field = Field("applications", "Applications, one file on each line");
const READER: Field = Field("reader", "Reader");
const BLOCK: Field = Field("block", "As it was in this block");

pub(super) fn creation_form(inputs: Inputs) -> Markup {
    let inner = html! {
        (inputs.required(NAME, "Sepsis outcomes")) (inputs.required(PURPOSE, "Ethics approval 2027-14")) (inputs.required(ENDS, END_EXAMPLE))
        p.actions { button #create { "Create" } small { "Its name and purpose are public, and never change." } }
    };
    post_once("project-create", inner)
}

pub(super) async fn readers_card(
    context: &HomeContext,
    project: &ProjectInfo,
    inputs: Inputs<'_>,
) -> Drawn {
    let id = project.project.to_string();
    let (roll, warning) = context.steward()?.roll(&project.project.into()).await?;
    let cells = |reader: &RollEntry| {
        let [name, fingerprint] = reader_cells(reader);
        let values = [(PROJECT, &*id), (READER, &reader.fingerprint.to_string())];
        [
            name,
            fingerprint,
            html! { @if is_open(project) { (button("project-remove", &values, "Remove…")) } },
        ]
    };
    let admitting = html! {
        (hidden(PROJECT, &id))
        div.inline { (inputs.lines(APPLICATIONS, "~/Downloads/ada.application")) (Pick::File.button("")) }
        p.actions { button #admit { "See who applied" } }
    };
    let exporting = html! {
        (hidden(PROJECT, &id))
        div.inline { (inputs.line(BLOCK, "Now")) button #export .plain { "Export the roll" } }
    };
    Ok(html! {
        section #roll .card {
            h2 { "Readers" small { "Send the roll to the contributors whenever it changes." } }
            (warnings(warning.as_slice()))
            (table(["Name", "Fingerprint", ""], roll.readers().iter().map(cells)))
            div.fields { @if is_open(project) { (post("project-admit", admitting)) } (post("project-roll", exporting)) }
        }
    })
}

pub(super) fn end_card(project: &ProjectInfo, inputs: Inputs) -> Markup {
    let id = project.project.to_string();
    let moving = html! {
        (hidden(PROJECT, &id))
        div.inline { (inputs.required(ENDS, END_EXAMPLE)) button #extend .plain { "Move the end" } }
    };
    html! {
        section #end .card {
            h2 { "The project's end" }
            div.fields.bottom { (post_once("project-extend", moving)) div.actions { (button("project-end", &[(PROJECT, &id)], "End it now…")) } }
        }
    }
}

pub(crate) async fn create(context: HomeContext, form: Form) -> Done {
    let steward = context.steward()?;
    let name: Name = form.required(NAME)?;
    let purpose: String = form.required(PURPOSE)?;
    let ends = form.required::<Ends>(ENDS)?.time(steward.network());
    let id = steward.create(name.clone(), &purpose, ends).await?;
    let lead = format!(
        "Its id is {id:.16}. Give that to readers and contributors yourself, since anyone can take a name."
    );
    done(success(&format!("Created {}", name.as_str()), &lead, &[], &address(id)))
}

fn roll_changed(heading: &str, roll: &Roll, project: ProjectId) -> Done {
    let readers = count(roll.readers().len(), "reader");
    let lead = format!("The project has {readers}. Send the new roll to the contributors.");
    done(success(heading, &lead, &[], &address(project)))
}

pub(crate) async fn admit(context: HomeContext, form: Form) -> Done {
    let id: ProjectId = form.required(PROJECT)?;
    let files = Vec::from_iter(form.all(APPLICATIONS).flat_map(form::lines).map(form::path));
    if files.is_empty() {
        return Err(APPLICATIONS.wrong("give a path, or browse"));
    }
    let read = move || files.iter().map(|file| Application::read(file)).collect::<Result<_, _>>();
    let admission = context.steward()?.vet(&id.into(), blocking(read).await?).await?;
    let applicants = admission.applicants();
    let users = count(applicants.len(), "user");
    let name = context.network()?.project(&id.into()).await?.name;
    let prompt = Prompt {
        task: format!("Admit {users} to {name}"),
        consequence: "First have each of them tell you the fingerprint by another channel, such as the telephone. They can then read every contributor's documents.",
        details: readers(&applicants),
        button: "Admit",
        is_destructive: false,
    };
    prompt.then(move |context| async move {
        let roll = context.steward()?.admit(&admission).await?;
        roll_changed(&format!("Admitted {users}"), &roll, id)
    })
}

pub(crate) async fn remove(context: HomeContext, form: Form) -> Done {
    let id: ProjectId = form.required(PROJECT)?;
    let fingerprint: Name = form.required(READER)?;
    let (roll, _) = context.steward()?.roll(&id.into()).await?;
    let reader =
        roll.readers().iter().find(|it| it.fingerprint.to_string() == fingerprint.as_str());
    let reader = reader.ok_or_else(|| READER.wrong("that user is no longer on the roll"))?.clone();
    let prompt = Prompt {
        task: format!("Remove {}", reader.name.as_str()),
        consequence: "That reader loses access, even with saved keys, and keeps only what was downloaded. The others get new credentials by themselves.",
        details: readers(std::slice::from_ref(&reader)),
        button: "Remove",
        is_destructive: true,
    };
    prompt.then(move |context| async move {
        let roll = context.steward()?.remove(&id.into(), &fingerprint).await?;
        roll_changed(&format!("Removed {}", reader.name.as_str()), &roll, id)
    })
}

pub(crate) async fn extend(context: HomeContext, form: Form) -> Done {
    let steward = context.steward()?;
    let ends = form.required::<Ends>(ENDS)?.time(steward.network());
    let id = steward.extend(&form.required(PROJECT)?, ends).await?;
    let lead =
        "Each collection keeps its own end, and so does yours. Only its owner can move that.";
    done(success(
        &format!("The project now ends at {}", front::time(ends)),
        lead,
        &[],
        &address(id),
    ))
}

pub(crate) async fn end(context: HomeContext, form: Form) -> Done {
    let project = context.network()?.project(&form.required(PROJECT)?).await?;
    let prompt = Prompt {
        task: format!("End {}", project.name),
        consequence: "Every reader loses access, and nothing reopens the project.",
        details: html! { section.card { (summary(&project)) } },
        button: "End the project",
        is_destructive: true,
    };
    prompt.then(move |context| async move {
        let id = context.steward()?.end(&project.project.into()).await?;
        let lead = "Nobody can search it. To erase its documents, each contributor withdraws.";
        done(success("The project has ended", lead, &[], &address(id)))
    })
}

struct Exported {
    roll: Roll,
    lead: String,
    warning: Option<String>,
}

pub(crate) async fn export(context: HomeContext, form: Form) -> Done {
    let steward = context.steward()?;
    let project = form.required(PROJECT)?;
    done(match form.optional(BLOCK)? {
        Some(block) => Exported {
            roll: steward.roll_at(&project, Height(block)).await?,
            lead: format!("It was in force for the records in block {block}."),
            warning: None,
        },
        None => {
            let (roll, warning) = steward.roll(&project).await?;
            let lead = "Send it to the other contributors, who check it against the ledger.".into();
            Exported { roll, lead, warning }
        }
    })
}

impl View for Exported {
    fn draw(&self, at: &At) -> Markup {
        let all = self.roll.readers();
        html! {
            (title(&format!("A roll of {}", count(all.len(), "reader")), &self.lead))
            (warnings(self.warning.as_slice()))
            p.actions {
                a.button href={ (at.path) "/project.roll" } autofocus { "Download the roll" }
                a.button.plain href=(at.back) { "Continue" }
            }
            (readers(all))
        }
    }

    fn part(self: Arc<Self>, _: HomeContext, name: String, _: At) -> BoxFuture<'static, Found> {
        let bytes = (name == "project.roll").then(|| serde_json::to_vec_pretty(&self.roll));
        let file = bytes.transpose().map(|bytes| bytes.map(|bytes| Part::File { name, bytes }));
        std::future::ready(file.map_err(Into::into)).boxed()
    }
}
