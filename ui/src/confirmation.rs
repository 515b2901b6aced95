//! The page that asks before something is done that cannot be taken back.

use std::sync::Arc;

use futures::FutureExt;
use maud::{Markup, html};
use tracedoor_front::HomeContext;

use crate::{
    form::Form,
    html::{post, title},
    view::{At, Done, View, Work, done},
};

/// What a person is asked.
pub(crate) struct Prompt {
    /// What is to be done, with no question mark. The page "Activity" calls the job this.
    pub(crate) task: String,
    pub(crate) consequence: &'static str,
    pub(crate) details: Markup,
    pub(crate) button: &'static str,
    /// Whether it takes something away.
    pub(crate) is_destructive: bool,
}

impl Prompt {
    /// `work` is done once the person has agreed.
    pub(crate) fn then<F, W>(self, work: F) -> Done
    where
        F: FnOnce(HomeContext) -> W + Clone + Send + Sync + 'static,
        W: Future<Output = Done> + Send + 'static,
    {
        let work = Box::new(move |context| work.clone()(context).boxed());
        done(Confirmation { prompt: self, work })
    }
}

struct Confirmation {
    prompt: Prompt,
    work: Box<dyn Fn(HomeContext) -> Work + Send + Sync>,
}

impl View for Confirmation {
    fn draw(&self, at: &At) -> Markup {
        let Prompt { task, consequence, details, button, is_destructive } = &self.prompt;
        let buttons = html! {
            p.actions {
                button #confirm .danger[*is_destructive] { (button) }
                a.button.plain href=(at.back) autofocus { "Cancel" }
            }
        };
        html! { (title(&format!("{task}?"), consequence)) (details) (post(&at.path, buttons)) }
    }

    fn task(&self) -> Option<String> {
        Some(self.prompt.task.clone())
    }

    fn confirm(self: Arc<Self>, context: HomeContext, _: Form) -> Option<Work> {
        Some((self.work)(context))
    }
}
