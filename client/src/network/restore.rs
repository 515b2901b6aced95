//! Giving an owner's home its public files back, when only its keys and the members' addresses are left.
//!
//! The keys name the chain, whose id is the hash of the genesis, and each handover proves itself from
//! the one before. So whoever answers at those addresses will do, and can withhold but not forge.

use std::path::Path;

use futures::{StreamExt, stream::FuturesUnordered};
use tracedoor_api::{Call, Envelope, FORMAT_HEADER, FetchGenesis, Handovers, stream::blocking};
use tracedoor_config::{Address, BareHome, Genesis, Handover};
use tracedoor_ledger::{Format, Height};

use super::{Options, call::send_request, proxy::Proxy, read_reply, session::Session};
use crate::{Error, Fault, Faults, NextStep};

/// Fetches `genesis.json` and `terms.json` for an owner's home that cannot be opened without them.
/// It leaves any other folder as it is, and says whether it fetched them.
pub async fn restore_home(dir: &Path, options: &Options) -> Result<bool, Error> {
    let dir = dir.to_owned();
    let Some(bare) = blocking(move || BareHome::find(&dir)).await else { return Ok(false) };
    let proxy = options.proxy.as_deref().map(Proxy::parse).transpose()?;
    let session = Session::default();
    let mut asked = FuturesUnordered::new();
    for (name, endpoints) in &bare.addresses().0 {
        let answer =
            tokio::time::timeout(options.timeout, fetch(&session, proxy.as_ref(), &endpoints.api));
        asked.push(
            async move { (name, answer.await.unwrap_or(Err(Fault::Silent(options.timeout)))) },
        );
    }
    let mut faults = Faults::default();
    while let Some((name, answer)) = asked.next().await {
        let fault = match answer {
            Ok((genesis, handovers)) if bare.complete(&genesis, &handovers)? => return Ok(true),
            Ok(_) => {
                Fault::Dishonest("its consortium is not the one of keys.json and members.toml")
            }
            Err(fault) => fault,
        };
        faults.0.push((name.to_string(), fault));
    }
    Err(Error::Unavailable {
        task: "fetch this home's genesis",
        faults,
        next_step: NextStep::Retry,
    })
}

async fn fetch(
    session: &Session,
    proxy: Option<&Proxy>,
    address: &Address,
) -> Result<(Genesis, Vec<Handover>), Fault> {
    let genesis = ask(session, proxy, address, &FetchGenesis).await?;
    Ok((genesis, ask(session, proxy, address, &Handovers).await?))
}

async fn ask<C: Call>(
    session: &Session,
    proxy: Option<&Proxy>,
    address: &Address,
    call: &C,
) -> Result<C::Reply, Fault> {
    let client = session.client(None, proxy).await?;
    let request = client.post(format!("https://{address}{}", C::ROUTE.path));
    let request = request
        .header(FORMAT_HEADER, Format::LATEST.0)
        .body(Envelope::new(Height(0), call).frame());
    read_reply::<C>(send_request(request).await?).await
}
