//! An applicant's wait to be let in.

use std::{collections::HashMap, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};
use tracedoor_api::SeatOf;
use tracedoor_client::{Network, Options};
use tracedoor_config::{ApplicantKeys, Height, Home, MemberId, MemberKeys, Tenure};
use tracedoor_crypto::{keygen::RoleKeys, signature::VerifyingKey};

use crate::Error;

/// The members hold each question for a while, so this only paces asking those that are down.
const PAUSE: Duration = Duration::from_millis(100);

/// What more members say than can be lying: the id that this key has, or that it has none.
pub(super) async fn seat(
    network: &Network,
    key: VerifyingKey,
    floor: Height,
) -> Option<Option<MemberId>> {
    let roster = network.roster();
    let call = &SeatOf(key);
    let mut asked: FuturesUnordered<_> =
        roster.ids().map(|member| network.call(member, floor, call)).collect();
    let mut counts = HashMap::<_, usize>::new();
    while let Some(answer) = asked.next().await {
        let Ok(answer) = answer else { continue };
        let count = counts.entry(answer).or_default();
        *count += 1;
        if *count > roster.tolerated() {
            return Some(answer);
        }
    }
    None
}

/// Waits until an amendment that admits the applicant is agreed, and makes its home a member's.
pub(crate) async fn wait(home: &Home, applicant: &ApplicantKeys) -> Result<Home, Error> {
    let ApplicantKeys { application, key, tls_key } = applicant.clone();
    let network = Network::new(home, &Options::default())?;
    let fingerprint = application.fingerprint();
    tracing::info!(name = %application.name, %fingerprint, "waiting for the members to agree to this application");
    let mut reached = true;
    let id = loop {
        network.follow().await;
        match seat(&network, application.key, Height(0)).await {
            Some(Some(id)) => break id,
            Some(None) => reached = true,
            None => {
                if std::mem::replace(&mut reached, false) {
                    tracing::warn!(
                        "too few members answer: check the addresses with `tracedoor status`"
                    );
                }
                tokio::time::sleep(10 * PAUSE).await;
            }
        }
        tokio::time::sleep(PAUSE).await;
    };
    let mut home = Home::open(home.dir())?;
    let tenure = Tenure { term: home.terms().term(), ..Tenure::default() };
    home.set_keys(MemberKeys {
        id,
        key,
        tls_key,
        roles: RoleKeys::default(),
        paillier: None,
        tenure,
    })?;
    tracing::info!("the members have agreed: catching up");
    Ok(home)
}
