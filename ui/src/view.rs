//! What a job comes to.

use std::{any::Any, sync::Arc};

use futures::{FutureExt, future::BoxFuture};
use maud::Markup;
use tracedoor_front::HomeContext;

use crate::form::{Form, TaskError};

pub(crate) type Done = Result<Arc<dyn View>, TaskError>;
pub(crate) type Work = BoxFuture<'static, Done>;

/// Where a view is shown.
#[derive(Default)]
pub(crate) struct At {
    /// Its address, below the token.
    pub(crate) path: String,
    /// The form that led here, filled in as it was.
    pub(crate) back: String,
    /// Of its long list, from 0.
    pub(crate) page: usize,
    /// What was typed into the view's own form, if the person has come back to it.
    pub(crate) typed: Form,
}

/// Something below a view's address.
pub(crate) enum Part {
    Page(Markup),
    File { name: String, bytes: Vec<u8> },
}

pub(crate) trait View: Any + Send + Sync {
    fn draw(&self, at: &At) -> Markup;

    /// What its button does.
    fn confirm(self: Arc<Self>, _: HomeContext, _: Form) -> Option<Work> {
        None
    }

    /// What the page "Activity" calls the job that its button starts.
    fn task(&self) -> Option<String> {
        None
    }

    /// Whether its button does the work again at each press. Otherwise it works once, and is then refused
    /// as stale, which suits all that was worked out from how things stood.
    fn is_repeatable(&self) -> bool {
        false
    }

    /// Whether it is what a search or a question found. Only another such result makes it give way.
    fn is_answer(&self) -> bool {
        false
    }

    /// Whether it may take so much memory that only a few such are kept.
    fn is_large(&self) -> bool {
        false
    }

    fn part(self: Arc<Self>, _: HomeContext, _: String, _: At) -> BoxFuture<'static, Found> {
        async { Ok(None) }.boxed()
    }
}

pub(crate) type Found = Result<Option<Part>, TaskError>;

/// One that has no button, part or second page.
impl View for Markup {
    fn draw(&self, _: &At) -> Markup {
        self.clone()
    }
}

pub(crate) fn done(view: impl View) -> Done {
    Ok(Arc::new(view))
}
