//! Finding an owner's own documents, and erasing them.

use std::{collections::HashSet, sync::Arc};

use futures::{FutureExt, future::BoxFuture};
use maud::{Markup, html};
use tracedoor_client::{Choice, DocumentId, Keyword, SharedDocuments, Stored};
use tracedoor_front::{
    HomeContext, count, number, size,
    uploads::{self, Exposed},
};

use super::collection::{self, CollectionNames, Purpose};
use crate::{
    form::{Field, Form},
    html::{Inputs, paged, post, quoted, success, table, title, warnings},
    pages::{Drawn, PageRequest},
    picker::Pick,
    view::{At, Done, Found, Part, View, Work, done},
};

const UNDER: Field = Field("under", "Patient or other keyword");
const FROM: Field = Field("source", "Source file");
const SURE: Field = Field("sure", "I understand that this cannot be undone");
const OTHERS: Field =
    Field("others", "I understand that this can also erase other patients' records");
const SHARED_NAMED: usize = 5;
const KEYWORDS_SHOWN: usize = 16;

pub(super) async fn page(PageRequest { context, form, .. }: PageRequest) -> Drawn {
    let inputs = Inputs(&form);
    let inner = html! {
        section.card { div.fields {
            (inputs.line(UNDER, "Patient/123")) (inputs.path(FROM, "Optional", Pick::File))
            (collection::field(&context, &form, Purpose::Find).await)
        } }
        p.actions { button #find { "Find" } small { "With both empty, this lists everything." } }
    };
    Ok(html! {
        (title("Find and erase", "These are your own documents, so looking makes no record."))
        (post("documents", inner))
    })
}

/// The first of `all` keywords.
pub(super) fn keywords<'a>(first: impl Iterator<Item = &'a Keyword>, all: usize) -> Markup {
    html! {
        @for keyword in first.take(KEYWORDS_SHOWN) { span.chip { (quoted(keyword.as_str())) } }
        @if all > KEYWORDS_SHOWN { small { "and " (number(all - KEYWORDS_SHOWN)) " more" } }
    }
}

/// Where a document is, and whether it is among the `shared` ones.
pub(super) fn marks(one: &Stored, shared: &HashSet<DocumentId>, names: &CollectionNames) -> Markup {
    html! {
        @if !names.is_empty() { small { "in " (quoted(&names.of(one.project))) } " " }
        @if shared.contains(&one.id) { span.pill.warn { "several patients" } }
    }
}

/// `marks` gives what stands below a document's name.
pub(super) fn listing(documents: &[Stored], at: &At, marks: impl Fn(&Stored) -> Markup) -> Markup {
    let (shown, pager) = paged(at, documents.len());
    let cells = |one: &Stored| {
        let keywords = match &one.keywords {
            Some(all) => keywords(all.iter().map(|keyword| &**keyword), all.len()),
            None => html! { small { "This home's journal lacks them" } },
        };
        [
            html! { (quoted(&one.name)) (marks(one)) },
            keywords,
            html! { span.whole { (size(one.size)) } },
        ]
    };
    html! { (table(["Document", "Keywords", "Size"], documents[shown].iter().map(cells))) (pager) }
}

struct Chosen {
    form: Form,
    choice: Choice,
    documents: Vec<Stored>,
    shared: SharedDocuments,
    names: CollectionNames,
    /// For a keyword alone.
    exposed: Option<Exposed>,
    warnings: Vec<String>,
}

pub(crate) async fn find(context: HomeContext, form: Form) -> Done {
    let owner = collection::owner(&context, &form).await?;
    let mut choice = Choice::default();
    choice.under = form.optional(UNDER)?;
    choice.from = form.path(FROM);
    let listing = owner.list(&choice).await?;
    let exposed = match (&choice.under, &choice.from) {
        (Some(under), None) => Some(Exposed::new(&context.home, &owner.exposure(under).await?)?),
        _ => None,
    };
    let mut warnings = uploads::listing_warnings(&owner, &listing);
    warnings.extend(exposed.as_ref().and_then(|exposed| exposed.warning.clone()));
    let documents = listing.documents;
    let shared = owner.about_several(&documents).await?;
    let names = CollectionNames::read(&owner).await?;
    done(Chosen { form, choice, documents, shared, names, exposed, warnings })
}

impl Chosen {
    fn may_erase_others(&self) -> bool {
        !self.shared.several.is_empty() || !self.shared.unknown.is_empty()
    }

    fn first_names(&self, ids: &HashSet<DocumentId>) -> Markup {
        let named = self.documents.iter().filter(|one| ids.contains(&one.id));
        html! {
            ul.changes {
                @for one in named.take(SHARED_NAMED) { li { (quoted(&one.name)) } }
                @if ids.len() > SHARED_NAMED { li { "The list below marks the rest." } }
            }
        }
    }

    fn marks(&self, one: &Stored) -> Markup {
        html! {
            (marks(one, &self.shared.several, &self.names))
            @if self.shared.unknown.contains(&one.id) { span.pill.warn { "patients unknown" } }
        }
    }

    fn erasing(&self, at: &At) -> Markup {
        let SharedDocuments { several, unknown } = &self.shared;
        let sure = |Field(name, label)| html! { label.tick { input type="checkbox" name=(name) required; span { (label) } } };
        let inner = html! {
            @if !several.is_empty() {
                div #shared .notice.warn role="alert" {
                    "A document is erased whole, and there are several patients in " (count(several.len(), "document")) " here. Upload the other patients' records again afterwards."
                    (self.first_names(several))
                }
            }
            @if !unknown.is_empty() {
                div #unknown .notice.warn role="alert" {
                    "A document is erased whole, and it cannot be told whether there are other patients in " (count(unknown.len(), "document")) " here. No storage server sent the content, or this home's journal lacks the keywords."
                    (self.first_names(unknown))
                }
            }
            @if self.may_erase_others() { (sure(OTHERS)) }
            (sure(SURE))
            p.actions { button #erase .danger { "Erase " (count(self.documents.len(), "document")) } }
        };
        html! {
            section.card.half {
                h2 { "Erase from every storage server" }
                p { small { "Copies that users have already downloaded are out of reach, and a later upload can bring the documents back." } }
                (post(&at.path, inner))
            }
        }
    }
}

impl View for Chosen {
    fn draw(&self, at: &At) -> Markup {
        let Self { choice: Choice { under, from, .. }, documents, exposed, .. } = self;
        let under = under.as_ref().map(|keyword| format!(" under {}", keyword.as_str()));
        let from = from.as_ref().map(|file| format!(" from {}", file.display()));
        let so_many = count(documents.len(), "document");
        let which = String::from_iter(under.into_iter().chain(from));
        let lead = match documents.len() {
            0 => "A keyword matches only whole. A patient's is Patient/ID, after your base URL if you gave one.".into(),
            _ => size(documents.iter().map(|one| one.size).sum()),
        };
        let is_for_patient = which.contains("patient/");
        html! {
            (title(&format!("{so_many}{which}"), &lead)) (warnings(&self.warnings))
            @if is_for_patient {
                p.notice { "Facts are under a pseudonym, so your own id does not find them here. To find a pseudonym, or to opt a patient out, go to " a href="patients" { "Patients" } "." }
            }
            @if !documents.is_empty() && !which.is_empty() { (self.erasing(at)) }
            @if let Some(exposed) = exposed {
                section.card.half {
                    h2 { "Who could have read them?" }
                    p { small { "A tracer can tell, from the keywords that open them. The file holds diagnoses, so send it as you would the records. " (exposed.span) } }
                    p.actions { a.button.plain href={ (at.path) "/keywords.csv" } { "Download the keywords" } }
                }
            }
            @if !documents.is_empty() { section #list .card { (listing(documents, at, |one| self.marks(one))) } }
            p.actions { a.button.plain href=(at.back) { "Find others" } }
        }
    }

    fn task(&self) -> Option<String> {
        Some(format!("Erasure of {}", count(self.documents.len(), "document")))
    }

    fn confirm(self: Arc<Self>, context: HomeContext, form: Form) -> Option<Work> {
        let is_narrowed = self.choice.under.is_some() || self.choice.from.is_some();
        if self.documents.is_empty() || !is_narrowed {
            return None;
        }
        let erase = async move {
            if !form.has(SURE) {
                return Err(SURE.wrong("tick this first"));
            }
            if self.may_erase_others() && !form.has(OTHERS) {
                return Err(OTHERS.wrong("tick this first"));
            }
            // Only what was shown, whatever has been uploaded since.
            let owner = collection::owner(&context, &self.form).await?;
            let mut choice = self.choice.clone();
            choice.named = self.documents.iter().map(|one| one.id.to_string()).collect();
            let erased = owner.erase_chosen(&choice).await?;
            let heading = format!("Erased {}", count(erased.documents.len(), "document"));
            let lead = "No search finds them any more.";
            done(success(&heading, lead, &uploads::erasure_warnings(&erased), "documents"))
        };
        Some(erase.boxed())
    }

    fn part(self: Arc<Self>, _: HomeContext, name: String, _: At) -> BoxFuture<'static, Found> {
        let exposed = self.exposed.as_ref().filter(|_| name == "keywords.csv");
        let file = exposed.map(|exposed| Part::File { name, bytes: exposed.sheet.0.clone() });
        std::future::ready(Ok(file)).boxed()
    }
}
