//! Neither the CA nor one lying member can keep a reader out of the answer.

use tracedoor_api::{Entries, Listing};
use tracedoor_client::{Height, KeywordList, Owner, Timestamp, Tracer};
use tracedoor_crypto::registry::{Point, Table};
use tracedoor_front::uploads::Exposed;
use tracedoor_ledger::entry::{Body, Keywords};

use super::*;
use crate::harness::options;

/// The CA puts another text in its table for a keyword, before any owner asks it to list that.
fn list_falsely(net: &Net, keyword: &str, text: &str) {
    let home = net.home("node0");
    let keys = home.member().unwrap();
    let ca = keys.roles.ca.as_ref().unwrap();
    let point = Point::of_keyword(&ca.vocabulary_key().omega(&keyword.parse().unwrap()));
    let row = Table::of_keywords(&ca.registry_key()).entry(&point, text, &mut OsRng);
    let signed = Keywords(vec![row]).sign(home.genesis().chain(), &keys.key);
    block_on(net.network("node0").submit("misbehave", Height(0), signed)).unwrap();
}

fn record_of(net: &Net, keyword: &str) -> Value {
    net.json("ada", &format!("search {keyword}"))["records"][0].take()
}

#[test]
fn a_false_text_in_the_cas_table_hides_no_reader_and_frames_none() {
    let net = Net::new(1).populated();
    list_falsely(&net, "measles", "cold");
    list_falsely(&net, "gout", "measles");
    net.write("visit.txt", "A visit.");
    net.run("clinic", "upload visit.txt --keyword Patient/7 --keyword measles").ok();
    net.run("clinic", "documents --under Patient/7 --keywords-out keywords.csv").ok();
    let [reader, framed] = ["measles", "gout"].map(|keyword| record_of(&net, keyword));
    let wide = net.json("node0", "trace request --since 1970-01-01 --scope keyword --reason Audit");
    let wide = wide["request"].as_str().unwrap();
    let narrow =
        |how| net.run("node0", &format!("--json trace narrow {wide} {how} --reason Audit"));

    let by_points = narrow("--matching keywords.csv");
    let warned = by_points.stderr.clone();
    let by_points = by_points.json();
    assert_eq!(by_points["records"], json!([reader]));
    assert_eq!(by_points["disputed"], json!([reader, framed]));
    assert!(warned.contains("the CA's table is false") && warned.lines().count() == 1, "{warned}");

    let clinic = net.home("clinic");
    let owner = Owner::new(&clinic, &options()).unwrap();
    let exposure = block_on(owner.exposure(&"Patient/7".parse().unwrap())).unwrap();
    let mut short = block_on(owner.exposure(&"Patient/7".parse().unwrap())).unwrap();
    short.unknown_segments = 1;
    net.write("short.csv", Exposed::new(&net.home("clinic"), &short).unwrap().sheet.0);
    let may_be_short = |file| KeywordList::read(&net.path(file)).unwrap().may_be_short();
    assert_eq!(["keywords.csv", "short.csv"].map(may_be_short), [false, true]);
    let list = KeywordList::of_exposure(&clinic, &exposure).unwrap();
    let tracer = Tracer::new(&net.home("node0"), &options()).unwrap();
    let narrowed = block_on(tracer.narrow_to(wide.parse().unwrap(), &list, "Audit")).unwrap();
    assert_eq!(json!(narrowed.case.unwrap().request.records), json!([reader]));

    // An earlier release's file has no points, and a typed keyword has none.
    net.write("earlier.csv", "keyword,since\nmeasles,\npatient/7,\n");
    for how in ["--matching earlier.csv", "--keyword measles"] {
        let by_text = narrow(how);
        assert!(by_text.stderr.contains("the CA could hide a record"), "{}", by_text.stderr);
        assert_eq!(by_text.json()["by_points"], false);
    }
    net.write("cut.csv", "keyword,since,point\nmeasles,,8f3a\n");
    narrow("--matching cut.csv").fails("cut.csv");
}

#[test]
fn narrowing_a_request_that_ends_early_or_was_made_from_ids_warns_with_advice_that_works() {
    let net = Net::new(1).populated();
    net.run("clinic", "documents --under sepsis --keywords-out keywords.csv").ok();
    let first = record_of(&net, "sepsis");
    let between = column(&net.json("ada", "ledger list --kind query")["entries"], "time").remove(0);
    let request = |which: &str| {
        let asked = net.json("node0", &format!("trace request {which} --scope keyword --reason A"));
        asked["request"].as_str().unwrap().to_owned()
    };
    let narrow = |wide: &str| {
        net.run("node0", &format!("--json trace narrow {wide} --matching keywords.csv --reason A"))
    };
    let overtaken = request("--since 1970-01-01");
    assert!(between.parse::<Timestamp>().unwrap() < Timestamp::now());
    let second = record_of(&net, "sepsis");

    let mut advised = String::new();
    for (wide, gap) in [
        (request(&format!("--until {between}")), "covers only records up to"),
        (request(first.as_str().unwrap()), "was made from ids"),
        (overtaken, "the request lacks 1 record"),
    ] {
        let narrowed = narrow(&wide);
        assert!(narrowed.stderr.contains(gap), "{}", narrowed.stderr);
        advised =
            narrowed.stderr.split(' ').skip_while(|word| *word != "--since").nth(1).unwrap().into();
        let narrowed = narrowed.json();
        assert_eq!((&narrowed["records"], &narrowed["uncovered"]), (&json!([first]), &json!(1)));
    }
    let whole = narrow(&request(&format!("--since {advised}")));
    assert_eq!(whole.stderr, "");
    assert_eq!(whole.json()["records"], json!([first, second]));
}

#[test]
fn one_member_cannot_change_the_records_of_a_period() {
    let mut net = Net::new(4).populated();
    let records = json!(["sepsis", "asthma"].map(|keyword| record_of(&net, keyword)));
    // Its own node is asked first, so that is where the lie is sure to be met.
    net.copy("node0", "desk");
    let liar = Impostor::start(&net, "node0", "desk");
    let request = "--json trace request --since 2020-01-01 --reason Audit";
    let lies: [fn(&mut Listing); 2] = [
        |listing| listing.entries.truncate(1),
        |listing| {
            listing.entries.iter_mut().for_each(|(id, _)| id.0 = tracedoor_crypto::Bytes::ZERO)
        },
    ];
    for lie in lies {
        liar.tell(rewrite::<Entries>(lie));
        crate::harness::eventually("the liar is heard and named", || {
            let asked = net.run("desk", request);
            let is_named = asked.stderr.contains("node0 misbehaved: it sent a false list");
            assert_eq!(asked.json()["records"], records);
            is_named
        });
    }

    net.nodes.kill(2);
    net.nodes.kill(3);
    net.run("desk", request).fails("give different lists");
}
