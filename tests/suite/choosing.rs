//! An owner's documents in bulk: chosen by keyword or by file, replaced, and kept in enough copies.

use std::{
    fs,
    sync::{Arc, Once},
};

use serde_json::json;
use tracedoor_api::{Call, Submit, Upload};
use tracedoor_client::{Choice, Owner};

use crate::harness::{Impostor, Net, block_on, column, eventually, options, rewrite};

fn names(net: &Net, command: &str) -> Vec<String> {
    column(&net.json("clinic", command)["documents"], "name")
}

fn counts(net: &Net, args: &str) -> [u64; 4] {
    let done = net.json("clinic", &format!("upload {args}"));
    ["added", "updated", "unchanged", "erased"].map(|field| done[field].as_u64().unwrap())
}

#[test]
fn documents_are_listed_and_erased_by_keyword_by_file_and_by_the_start_of_an_id() {
    let net = Net::new(1).populated();
    net.write("export/ward/rows.csv", "code\nSepsis\nGout\n");
    net.write("export/rows.csv", "code\nGout\n");
    net.write("export/rows.csv.old.csv", "code\nGout\n");
    net.run("clinic", "upload export --columns code").ok();
    let ward = ["ward/rows.csv#row-1.csv", "ward/rows.csv#row-2.csv"];

    let listed = net.json("clinic", "documents --under ' SEPSIS'")["documents"].take();
    assert_eq!(column(&listed, "name"), ["a.txt", "b.txt", ward[0]]);
    assert_eq!(listed[1]["keywords"], json!(["asthma", "sepsis"]));
    assert_eq!(names(&net, "documents --from rows.csv"), ["rows.csv#row-1.csv"]);
    assert_eq!(names(&net, "documents --from ./export/ward/rows.csv"), ward);
    assert_eq!(names(&net, "documents --from ward/rows.csv --under gout"), [ward[1]]);
    assert!(names(&net, "documents --under cholera").is_empty());

    net.run("clinic", "erase --from export/wrad/rows.csv").fails("did you mean");
    net.run("clinic", "erase --under cholera").fails("nothing was erased");
    for unclear in ["erase", "erase --dry-run", "erase a.txt --under gout"] {
        assert_eq!(net.run("clinic", unclear).code, Some(2), "{unclear}");
    }
    let owner = Owner::new(&net.home("clinic"), &options()).unwrap();
    assert!(block_on(owner.erase_chosen(&Choice::default())).is_err());
    assert!(block_on(owner.erase(&[])).unwrap().documents.is_empty());
    assert_eq!(names(&net, "erase --under sepsis --dry-run"), column(&listed, "name"));
    assert!(net.entries("ada", "erasure").is_empty());

    // Without a journal, no erasure by keyword is whole. The error's advice mends that.
    let segment = listed[2]["segment"].as_str().unwrap();
    for journal in
        [format!("clinic/journal/{segment}"), format!("node0/data/segments/{segment}.journal")]
    {
        fs::remove_file(net.path(journal)).unwrap();
    }
    net.run("clinic", "erase --under sepsis").fails("lacks the keywords of 4 document(s)");
    assert_eq!(names(&net, "erase --from rows.csv"), ["rows.csv#row-1.csv"]);
    assert_eq!(counts(&net, "export --columns code --reindex"), [1, 3, 0, 0]);
    assert_eq!(names(&net, "erase --under sepsis"), column(&listed, "name"));
    assert_eq!(net.found("ada", "--any sepsis --any asthma"), ["c.txt"]);

    // A name wins over the start of another document's id.
    let id = column(&net.json("clinic", "documents")["documents"], "id").remove(0);
    net.write(&id[..8], "Named like an id.");
    net.run("clinic", &format!("upload {id:.8} --keyword odd")).ok();
    assert_eq!(names(&net, &format!("erase {id:.8}")), [&id[..8]]);
    net.run("clinic", &format!("erase {id:.7}")).fails("nothing was erased");
    assert_eq!(names(&net, &format!("erase {id:.8}")), ["c.txt"]);

    let segment = net.entries("ada", "segment").remove(0);
    assert_eq!(net.json("ada", &format!("ledger show {segment:.8}"))["id"], segment);
    net.run("clinic", "void 00000000").fails("no segment whose id starts with");
    assert_eq!(net.json("clinic", &format!("void {segment:.8} --force"))["segment"], segment);
}

#[test]
fn a_newer_export_replaces_the_older_and_nothing_else() {
    let net = Net::new(1).populated();
    net.write("march/rows.csv", "code\nsame\nold\ndropped\n");
    net.write("march/emptied.csv", "code\nold\n");
    net.write("march/absent.csv", "code\nold\n");
    assert_eq!(counts(&net, "march --columns code --keyword march"), [5, 0, 0, 0]);
    net.write("april/rows.csv", "code\nsame\nnew\n");
    net.write("april/emptied.csv", "code\n");

    net.run("clinic", "upload april --replace").fails("gave documents before, and now gives none");
    let plan = net.json("clinic", "upload april --columns code --replace --dry-run");
    assert_eq!(
        column(&plan["erasures"], "name"),
        ["emptied.csv#row-1.csv", "rows.csv#row-2.csv", "rows.csv#row-3.csv"]
    );
    assert_eq!((&plan["added"], &plan["erased"]), (&json!(1), &json!(3)));
    assert!(net.entries("ada", "erasure").is_empty());

    assert_eq!(counts(&net, "april --columns code --replace"), [1, 1, 0, 3]);
    assert_eq!(counts(&net, "april --columns code --replace"), [0, 0, 2, 0]);
    assert_eq!(net.found("ada", "--any march --any old --any dropped"), ["absent.csv#row-1.csv"]);
    assert_eq!(
        net.found("ada", "--any same --any new --any sepsis"),
        ["a.txt", "b.txt", "rows.csv#row-1.csv", "rows.csv#row-2.csv"]
    );
}

#[test]
fn a_replacement_that_is_cut_off_at_any_step_loses_nothing_and_is_finished_by_the_next() {
    let net = Net::new(1).populated();
    net.copy("clinic", "flaky");
    let between = Impostor::start(&net, "node0", "flaky");
    for (n, step) in ["/v1/keywords", Upload::ROUTE.path, Submit::ROUTE.path].iter().enumerate() {
        let versions = || names(&net, "documents --from a.txt").len();
        net.write("docs/a.txt", format!("Version {n}."));
        let once = Once::new();
        let step = *step;
        between.tell(Arc::new(move |path, body| {
            if path == step {
                once.call_once(|| body.clear());
            }
        }));
        let upload = format!("upload docs/a.txt --keyword sepsis --keyword v{n} --replace");
        let erasures = net.entries("ada", "erasure");
        assert_eq!(net.run("flaky", &upload).code, Some(1), "{step}");
        assert_eq!(net.entries("ada", "erasure"), erasures, "{step}");
        assert_eq!(versions(), if step == Submit::ROUTE.path { 2 } else { 1 }, "{step}");

        assert_eq!(net.json("flaky", &upload)["erased"], 1, "{step}");
        assert_eq!(versions(), 1, "{step}");
        assert_eq!(net.found("ada", &format!("v{n} --out found{n}")), ["a.txt"]);
        let found = fs::read_to_string(net.path(format!("found{n}/a.txt"))).unwrap();
        assert_eq!(found, format!("Version {n}."));
    }
}

#[test]
fn an_upload_commits_nothing_that_has_fewer_copies_than_were_asked_for() {
    let mut net = Net::new(4).populated();
    const UPLOAD: &str = "upload docs.csv --keyword gout --copies 2";
    const TOO_FEW: &str = "cannot store as many copies as were asked for: node3";
    net.run("clinic", "upload docs.csv --keyword gout --copies 3").fails("has 2 storage server");
    assert_eq!(net.run("clinic", "upload docs.csv --keyword gout --copies 0").code, Some(2));

    // A server agrees to take the segment, and then does not sign for it as itself.
    net.copy("clinic", "flaky");
    let (honest, liar) = ["node2", "node3"].map(|node| Impostor::start(&net, node, "flaky")).into();
    let (sender, first) = std::sync::mpsc::channel();
    honest.tell(rewrite::<Upload>(move |custody| drop(sender.send(custody.clone()))));
    let first = std::sync::Mutex::new(first);
    liar.tell(rewrite::<Upload>(move |custody| *custody = first.lock().unwrap().recv().unwrap()));
    net.run("flaky", UPLOAD).fails(TOO_FEW);
    assert_eq!(net.entries("ada", "segment").len(), 1);

    net.nodes.kill(3);
    let entries = net.json("ada", "ledger list");
    net.run("clinic", UPLOAD).fails(TOO_FEW);
    assert_eq!(net.json("ada", "ledger list"), entries);
    net.up();
    assert_eq!(net.json("clinic", UPLOAD)["single_copies"], 0);

    // What is there already counts only if it has as many.
    eventually("both servers have it", || net.run("clinic", UPLOAD).code == Some(0));
    liar.tell(rewrite::<tracedoor_api::HasSegments>(|holds| holds.fill(false)));
    net.run("flaky", UPLOAD).fails("is there already, but fewer than 2 storage servers have it");
}
