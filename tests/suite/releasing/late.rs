//! An upload that has failed may still be committed. That must undo no later opt-out or limit.

use std::sync::{Arc, Mutex};

use tracedoor_api::{Call, Envelope, Submit};
use tracedoor_client::{Entry, Error, Failure, Height, Refusal};
use tracedoor_crypto::{
    encoding::{decode, encode},
    format::{self, Version},
};

use super::{documents, rebuild};
use crate::harness::{Impostor, Net, block_on};

const UPLOAD: &str = "upload rows.csv --columns code --project Study";

/// Runs a command through a member that `watch` is told of, with each entry that is sent to it.
fn through_a_member(
    net: &Net,
    watch: impl Fn(&Impostor, Entry) + Send + Sync + 'static,
    command: impl FnOnce(),
) {
    let addresses = std::fs::read(net.path("clinic/members.toml")).unwrap();
    let member = Arc::new(Impostor::start(net, "node0", "clinic"));
    let same = Arc::downgrade(&member);
    member.watch(move |path, _, body| {
        if path == Submit::ROUTE.path {
            let Submit(entry) = decode(&decode::<Envelope>(&body[4..]).unwrap().body.0).unwrap();
            watch(&same.upgrade().unwrap(), entry);
        }
    });
    command();
    net.write("clinic/members.toml", addresses);
}

/// Uploads a row, and gives the entry that a member has kept without committing it.
fn held_back(net: &Net, row: &str) -> Entry {
    net.write("rows.csv", format!("patient,code\n{row}\n"));
    let held = Arc::new(Mutex::new(None));
    let holder = held.clone();
    let hold = move |member: &Impostor, entry| {
        *holder.lock().unwrap() = Some(entry);
        member.refuse(Some(encode(&(Version::<format::Api>::FIRST, Failure::Stopping))));
    };
    through_a_member(net, hold, || _ = net.run("clinic", UPLOAD).fails("may still be committed"));
    held.lock().unwrap().take().unwrap()
}

#[track_caller]
fn comes_too_late(net: &Net, entry: Entry) {
    let outcome = block_on(net.network("node0").submit("commit", Height(0), entry));
    assert!(matches!(outcome, Err(Error::Refused { refusal: Refusal::Overtaken, .. })));
}

#[test]
fn a_failed_upload_is_not_committed_after_an_opt_out_or_a_narrower_limit() {
    let net = Net::new(1);
    net.join("owner", "clinic");
    net.allow_projects("required");
    net.contribute("clinic", &net.create_project("clinic", "Study"));
    net.write("rows.csv", "patient,code\n9,I10\n");
    net.run("clinic", UPLOAD).ok();

    // With no upload in doubt, an opt-out adds only its part of the release log.
    let segments = || net.entries("node0", "segment").len();
    let before = segments();
    net.run("clinic", "erase --patient 0 --yes").ok();
    assert_eq!(segments(), before + 1);

    let late = held_back(&net, "1,I10");
    net.run("clinic", "erase --patient 1 --yes").ok();
    comes_too_late(&net, late);

    // It is committed after the opt-out has looked for the patient's documents.
    let late = Mutex::new(Some(held_back(&net, "2,I10")));
    let network = net.network("node0");
    let commit = move |_: &Impostor, _| {
        let Some(entry) = late.lock().unwrap().take() else { return };
        tokio::task::block_in_place(|| block_on(network.submit("commit", Height(0), entry)))
            .unwrap();
    };
    let opt_out = || assert_eq!(documents(&net.json("clinic", "erase --patient 2 --yes")), 1);
    through_a_member(&net, commit, opt_out);

    let late = held_back(&net, "3,F20");
    net.write("rows.csv", "patient,code\n9,I10\n");
    net.run("clinic", &format!("{UPLOAD} --withhold F20")).ok();
    comes_too_late(&net, late);
    net.run("clinic", &format!("{UPLOAD} --widen")).ok();

    let late = held_back(&net, "4,I10");
    rebuild(&net, "clinic", "rebuilt");
    net.run("rebuilt", "erase --patient 4 --yes").ok();
    comes_too_late(&net, late);
    assert_eq!(documents(&net.json("rebuilt", "documents")), 1);
}
