use anyhow::{Context, Result};
use clap::{ArgGroup, Subcommand};
use serde_json::{Value, json};
use tracedoor_config::{Address, Endpoints, MemberName};

use crate::{args::Common, output};

/// Show or change where this home looks for the members
#[derive(Subcommand)]
pub(crate) enum Members {
    /// List their addresses
    #[command(after_help = "Example:\n  tracedoor members list")]
    List,
    /// Record that a member has moved. A running node takes it up on SIGHUP
    #[command(group(ArgGroup::new("address").required(true).multiple(true)))]
    #[command(
        after_help = "Example:\n  tracedoor members set east --api 192.0.2.7:7400 --peer 192.0.2.7:7401"
    )]
    Set {
        /// The member
        name: MemberName,
        /// Its HTTPS address, for clients
        #[arg(long, value_name = "HOST:PORT", group = "address")]
        api: Option<Address>,
        /// Its consensus address, for other members
        #[arg(long, value_name = "HOST:PORT", group = "address")]
        peer: Option<Address>,
    },
}

impl Members {
    pub(crate) fn run(self, common: &Common) -> Result<()> {
        let mut home = common.home()?;
        if let Self::Set { name, api, peer } = self {
            let mut book = home.addresses().clone();
            let unknown = || format!("there is no member {name}: see `tracedoor members list`");
            let old = book.0.get_mut(&name).with_context(unknown)?;
            *old = Endpoints {
                api: api.unwrap_or(old.api.clone()),
                peer: peer.unwrap_or(old.peer.clone()),
            };
            home.set_addresses(book)?;
        }
        let all = home.addresses().0.iter();
        let listed =
            all.clone().map(|(name, at)| json!({"name": name, "api": at.api, "peer": at.peer}));
        output::print(common, &json!({"members": Value::from_iter(listed)}), |out| {
            let rows =
                all.map(|(name, at)| [name.to_string(), at.api.to_string(), at.peer.to_string()]);
            output::table(out, ["MEMBER", "API", "PEER"], rows)
        })
    }
}
