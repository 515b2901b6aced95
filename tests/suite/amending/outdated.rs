//! A program of format 1 sends no header, and would take anything of an amendment for a lie.

use axum::http::HeaderMap;
use tracedoor_api::{Call, Entries, Handovers, Hello};
use tracedoor_client::{Failure, Fault, Kind, Period};
use tracedoor_config::MemberId;
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
};

use crate::harness::{Impostor, Net, block_on};

/// Whether such a program is answered, rather than told to upgrade.
fn is_served<C: Call>(net: &Net, call: &C) -> bool {
    let network = net.network("node0");
    let node = MemberId(0);
    let asked = block_on(async {
        let envelope = network.envelope(node, network.status().await.height, call).await?;
        network.post_with(node, C::ROUTE, HeaderMap::new(), envelope.frame()).await
    });
    asked.map_err(|fault| assert_eq!(fault, Fault::Newer)).is_ok()
}

#[test]
fn a_program_of_format_1_is_served_until_it_could_not_follow() {
    let net = Net::new(4);
    let list = |kind| Entries { kind, period: Period::default(), from: 0 };
    let served = || {
        [
            is_served(&net, &Hello),
            is_served(&net, &list(Some(Kind::Query))),
            is_served(&net, &list(None)),
        ]
    };
    assert_eq!(served(), [true; 3]);
    let id = net.agree(&["node0"], "--refresh");
    assert_eq!(served(), [true, true, false]);
    for member in ["node1", "node2"] {
        net.run(member, &format!("amend approve {id}")).ok();
    }
    net.run("node0", &format!("amend wait {id}")).ok();
    net.call("node0", 0, &Hello).unwrap();
    assert_eq!(served(), [false; 3]);
}

#[test]
fn a_member_that_claims_to_be_of_format_1_cannot_block_its_removal_or_a_later_terms_proposal() {
    let net = Net::new(4);
    let poses_as_old = |member: &str| {
        let liar = Impostor::start(&net, member, "node0");
        let unknown = encoding::encode(&(Version::<format::Api>::FIRST, Failure::NotServed));
        liar.refuse_route(Handovers::ROUTE, unknown);
        liar
    };
    let _first = poses_as_old("node3");
    net.run("node0", "amend propose --reason Test --quota 5").fails("node3 is too old");
    assert_eq!(net.amend(&["node0", "node1", "node2"], "--remove node3 --force"), 1);
    let _second = poses_as_old("node2");
    net.agree(&["node0"], "--quota 5");
}
