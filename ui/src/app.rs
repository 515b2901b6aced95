//! One person's workbench, and the frame around each of its pages.

use std::sync::Arc;

use maud::{DOCTYPE, Markup, html};
use parking_lot::Mutex;
use tracedoor_client::{Home, Options, Profile};
use tracedoor_front::HomeContext;

use crate::{
    activity, codes::Codes, drafts::Drafts, form::TaskError, guard::AddressGuard, html::quoted,
    jobs::Jobs, pages::pages, user::UserState,
};

pub(crate) struct AppState {
    /// As it was at the start.
    home: Home,
    options: Options,
    pub(crate) user: UserState,
    pub(crate) address_guard: Arc<AddressGuard>,
    pub(crate) jobs: Jobs,
    pub(crate) drafts: Drafts,
    /// Held while a form is compared with earlier ones, and started.
    pub(crate) turn: Mutex<()>,
}

impl AppState {
    pub(crate) fn new(
        home: Home,
        options: Options,
        codes: Codes,
        address_guard: Arc<AddressGuard>,
    ) -> Self {
        Self {
            home,
            options,
            user: UserState::new(codes),
            address_guard,
            jobs: Jobs::default(),
            drafts: Drafts::default(),
            turn: Mutex::default(),
        }
    }

    /// The home is read anew, since its roles and its shares change by amendment.
    pub(crate) fn context(&self) -> Result<HomeContext, TaskError> {
        Ok(HomeContext::new(Home::open(self.home.dir())?, self.options.clone()))
    }

    /// A title would be kept in the browser's history, so every page has the same.
    pub(crate) fn frame(
        &self,
        context: Option<&HomeContext>,
        current: &str,
        main: &Markup,
    ) -> Markup {
        let home = context.map_or(&self.home, |it| &it.home);
        let profile = Profile::read(home).ok();
        let tabs = pages(home).map(|page| (page.path, page.title));
        html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta name="google" content="notranslate";
                    title { "Tracedoor workbench" }
                    base href=(self.address_guard.base);
                    link rel="icon" href="icon.svg";
                    link rel="stylesheet" href="style.css";
                    link rel="stylesheet" href="workbench.css";
                    script defer src="workbench.js" {}
                    @if home.user().is_ok() {
                        link rel="stylesheet" href="user.css";
                        script defer src="user.js" {}
                    }
                }
                body {
                    header {
                        a.brand href="." {
                            img src="icon.svg" alt=""; b { "Tracedoor" }
                            @if let Some(profile) = &profile { span { (quoted(&profile.name)) } }
                        }
                        nav aria-label="Tasks" {
                            @for (path, title) in tabs.chain([(activity::PATH, "Activity")]) {
                                a href=(path) aria-current=[(path == current).then_some("page")] { (title) }
                            }
                        }
                    }
                    main { (main) }
                    footer {
                        span { "Your keys stay on this machine. Times are UTC." }
                        @if let Some(profile) = &profile {
                            span { "Key " code { (profile.fingerprint) } }
                        }
                    }
                }
            }
        }
    }
}
