//! The workbench: pages for one person, on that person's own machine. Programs use
//! `tracedoor-client`; this library is a part of the command, and is not an interface.
//!
//! Each form starts a job, whose result is a view with an address of its own. Looking at a view
//! never runs its job again, so a reload makes no record. Views are kept in memory alone.

#![doc(hidden)]

mod activity;
mod app;
mod codes;
mod confirmation;
mod drafts;
mod form;
mod guard;
mod html;
mod jobs;
mod keyword_box;
mod member;
mod owner;
mod pages;
mod picker;
mod readable;
mod routes;
mod user;
mod view;

use std::{io, net::Ipv4Addr, path::Path, sync::Arc};

use tokio::net::TcpListener;
use tracedoor_client::{Error, Home, Network, Options};

#[cfg(feature = "testing")]
pub use self::user::testing;
use self::{app::AppState, guard::AddressGuard};

pub struct Workbench {
    app: Arc<AppState>,
    listener: TcpListener,
}

/// What the workbench needs before it listens.
pub struct Setup {
    home: Home,
    options: Options,
    codes: codes::Codes,
}

impl Setup {
    /// `codes` is a list to suggest from, in place of the short one that is built in.
    pub fn new(home: Home, options: Options, codes: Option<&Path>) -> Result<Self, Error> {
        // A proxy that cannot be used is refused now, and not on the first page.
        Network::new(&home, &options)?;
        Ok(Self { home, options, codes: codes::Codes::read(codes)? })
    }

    /// On loopback. Port 0 is any free one.
    pub async fn listen(self, port: u16) -> io::Result<Workbench> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
        let address_guard = AddressGuard::new(listener.local_addr()?.port());
        let app = AppState::new(self.home, self.options, self.codes, address_guard);
        Ok(Workbench { app: Arc::new(app), listener })
    }
}

impl Workbench {
    /// Whoever has this can act in the home's name, until the workbench ends.
    pub fn url(&self) -> String {
        self.app.address_guard.url()
    }

    pub async fn serve(self) -> io::Result<()> {
        axum::serve(self.listener, routes::router(self.app)).await
    }
}
