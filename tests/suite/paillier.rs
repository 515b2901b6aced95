//! The paper's two-party issuance, over the network.

use rand::rngs::OsRng;
use tracedoor_api::{AskAnswer, AskAnswers, AskOffer, AskOffers, Keys};
use tracedoor_client::{Failure, Fault, Height};
use tracedoor_config::{MemberId, Role};

use crate::harness::{Net, block_on, column};

#[test]
fn paillier_issuance_finds_and_traces_the_same_and_answers_each_offer_once() {
    let mut net = Net::founded(4, true);
    net.up();
    let mut net = net.populated();
    net.nodes.kill(3);
    let found = net.json("ada", "search sepsis");
    assert_eq!(column(&found["documents"], "name"), ["a.txt", "b.txt"]);
    let request = net.approved(found["records"][0].as_str().unwrap());
    let results = net.json("node0", &format!("trace open {request}"))["results"].take();
    assert_eq!([&results[0]["identity"], &results[0]["keyword"]], ["ada", "sepsis"]);

    let network = net.network("ada");
    let query = net.query("ada", "asthma");
    let record = query.record().id();
    let genesis = network.genesis();
    assert_eq!(net.call("ada", 1, &AskOffer(record)).err(), Some(Failure::NotCommitted.into()));
    block_on(network.submit("record", Height(0), query.record().clone())).unwrap();
    assert_eq!(net.call("ada", 1, &Keys(record)).err(), Some(Failure::NotServed.into()));

    let [(first, offer), (second, _)] =
        [(); 2].map(|()| net.call("ada", 1, &AskOffer(record)).unwrap());
    let index = genesis.roster().share_index(MemberId(1), Role::Tgc);
    let key = genesis.roster().paillier_key(MemberId(1));
    let (response, _) = query.respond(index.unwrap(), key.unwrap(), &offer, &mut OsRng).unwrap();
    let answer = |id| net.call("ada", 1, &AskAnswer(id, response.clone())).err();
    assert!(matches!(answer(second), Some(Fault::Declined(Failure::Malformed(_)))));
    assert_eq!(answer(second), Some(Failure::NotFound.into()));
    assert_eq!(answer(first), None);
    assert_eq!(answer(first), Some(Failure::NotFound.into()));

    // Programs of format 1 put both keys through the exchange.
    let shares = [1, 2].map(|tgc| {
        let roster = genesis.roster();
        let id = MemberId(tgc);
        let index = roster.share_index(id, Role::Tgc).unwrap();
        let key = roster.paillier_key(id).unwrap();
        let (offered, offers) = net.call("ada", tgc, &AskOffers(record)).unwrap();
        let (responses, unmask) = query.respond_both(index, key, &offers, &mut OsRng).unwrap();
        query.finish_both(unmask, net.call("ada", tgc, &AskAnswers(offered, responses)).unwrap())
    });
    assert!(query.combine(genesis.system(), &shares, &mut OsRng).is_ok());
}
