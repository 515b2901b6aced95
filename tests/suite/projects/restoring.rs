//! A ledger with projects is restored, and everyone does as `docs/restoring.md` says.

use std::{
    fs,
    sync::{Arc, Once},
};

use tracedoor_api::{Call, LatestEpoch, Readers, Submit};
use tracedoor_client::{Entry, Failure, Fault, Refusal};
use tracedoor_crypto::reg::Epoch;

use crate::harness::{Impostor, Net, block_on, column, eventually, run};

/// `clinic` is the steward of all four projects, which begin with the readers ada and bob.
struct Restored {
    net: Net,
    /// The export ends between the two entries of bob's removal. Then eve came and went.
    halved: String,
    /// Eve's admission is lost.
    admitted: String,
    /// Bob's removal is lost, and so are eve's admission and her removal. `lab` contributes.
    replayed: String,
    /// Bob's removal is lost, and its command never heard that it had committed.
    unheard: String,
    /// Eve's admission to `replayed`, which every reader has fetched.
    lost_readers: Entry,
    /// The CA's third epoch, which any user has fetched.
    lost_epoch: Entry,
}

#[test]
fn nobody_keeps_access_through_what_a_restore_has_lost() {
    let restored = Restored::new();
    restored.no_lost_credential_comes_back();
    restored.a_removal_ends_access_that_no_roll_shows();
    restored.a_lost_admission_is_warned_of_and_ended();
    restored.a_lost_admission_cannot_be_sent_again();
    restored.an_unheard_removal_is_repeated();
    assert_eq!(restored.warnings("clinic", ""), "");
    restored.the_ca_ends_a_lost_epoch_that_is_sent_again();
}

/// Removes bob, and does something between the removal's first entry and the steward's hearing of it.
fn remove_bob(net: &Net, project: &str, meanwhile: impl Fn() + Send + Sync + 'static) {
    let addresses = fs::read(net.path("clinic/members.toml")).unwrap();
    let member = Impostor::start(net, "node0", "clinic");
    let once = Once::new();
    member.tell(Arc::new(move |path, _| {
        if path == Submit::ROUTE.path {
            once.call_once(&meanwhile);
        }
    }));
    net.run("clinic", &format!("project remove {project} bob --yes")).ok();
    net.write("clinic/members.toml", addresses);
}

impl Restored {
    fn new() -> Self {
        let mut net = Net::new(1).populated();
        net.allow_projects("allowed");
        net.join("owner", "lab");
        ["bob", "eve", "grace"].iter().for_each(|user| net.join("user", user));
        let projects = ["Halved", "Admitted", "Replayed", "Unheard"].map(|name| {
            let project = net.create_project("clinic", name);
            net.admit("clinic", &project, &["ada", "bob"]);
            project
        });
        let [halved, admitted, replayed, unheard] = projects;
        net.contribute("lab", &replayed);
        let dir = net.path("");
        remove_bob(&net, &halved, move || drop(run(&dir, "--home node0 ledger export old").ok()));

        net.run("clinic", "project remove Replayed bob --yes").ok();
        for project in [&halved, &admitted, &replayed] {
            net.admit("clinic", project, &["eve"]);
            net.run("eve", &format!("search sepsis --project {project}")).ok();
        }
        net.run("clinic", "project roll Replayed --out lost.roll").ok();
        net.run("lab", "project roll Replayed --check lost.roll").ok();
        let last = Readers { project: replayed.parse().unwrap(), epoch: Epoch(1), from: 1 };
        let lost_readers = net.call("eve", 0, &last).unwrap().receipts.remove(0).entry;
        net.run("clinic", "project remove Halved eve --yes").ok();
        net.run("clinic", "project remove Replayed eve --yes").ok();

        // The home is left as a command that was killed at that moment would leave it.
        let file = net.path(format!("clinic/projects/{unheard}.json"));
        let paths = [file.clone(), net.path("killed.json")];
        remove_bob(&net, &unheard, move || _ = fs::copy(&paths[0], &paths[1]).unwrap());
        fs::rename(net.path("killed.json"), file).unwrap();

        // Two of the three revocations cannot be repeated, since their users are lost too.
        ["one", "two", "late"].iter().for_each(|user| net.join("user", user));
        let revoke_and_renew = |revoked: &str, users: &[&str]| {
            net.run("node0", &format!("ca revoke {revoked}")).ok();
            users.iter().for_each(|user| drop(net.run(user, "ledger list").ok()));
        };
        revoke_and_renew("one", &[]);
        revoke_and_renew("two", &["grace", "late", "eve"]);
        revoke_and_renew("grace", &["ada"]);
        let lost_epoch = net.call("ada", 0, &LatestEpoch).unwrap().unwrap().entry;

        net.nodes.kill(0);
        net.run("node0", "ledger import old --accept-loss").ok();
        net.up();
        eventually("it works", || net.run("node0", "status --check").code == Some(0));
        for home in ["clinic", "lab", "ada", "bob", "eve", "grace", "late"] {
            net.run(home, "ledger accept").ok();
        }
        Self { net, halved, admitted, replayed, unheard, lost_readers, lost_epoch }
    }

    /// What `status` says of the project with this name.
    fn warnings(&self, home: &str, name: &str) -> String {
        let mut all = block_on(self.net.network(home).project_warnings()).unwrap();
        all.retain(|warning| warning.contains(name));
        all.concat()
    }

    fn readers(&self, project: &str) -> Vec<String> {
        column(&self.net.json("clinic", &format!("project roll {project}"))["readers"], "name")
    }

    #[track_caller]
    fn is_no_reader(&self, user: &str, project: &str) {
        self.net.run(user, &format!("search sepsis --project {project}")).fails("not a reader");
    }

    fn no_lost_credential_comes_back(&self) {
        let net = &self.net;
        net.run("node0", "ca revoke grace").ok();
        net.join("user", "nobody");
        net.run("node0", "ca revoke nobody").ok();
        // The ledger is in its second epoch again. All four have credentials of the lost second or third.
        for user in ["grace", "late"] {
            net.run(user, "search sepsis").fails("revoked");
        }
        for user in ["eve", "ada"] {
            assert_eq!(net.found(user, "sepsis"), ["a.txt", "b.txt"]);
        }
    }

    fn a_removal_ends_access_that_no_roll_shows(&self) {
        assert!(self.warnings("clinic", "Halved").contains("lacks a removal"));
        self.net.run("clinic", "project remove Halved eve --yes").fails("no reader");
        self.is_no_reader("eve", &self.halved);
        assert_eq!(self.readers(&self.halved), ["ada"]);
    }

    fn a_lost_admission_is_warned_of_and_ended(&self) {
        let Self { net, admitted, .. } = self;
        net.run("eve", &format!("search sepsis --project {admitted}")).ok();
        assert!(self.warnings("clinic", "Admitted").contains("tracedoor project extend"));
        net.run("clinic", "project extend Admitted --ends 30d").ok();
        self.is_no_reader("eve", admitted);
        net.run("ada", &format!("search sepsis --project {admitted}")).ok();
    }

    fn a_lost_admission_cannot_be_sent_again(&self) {
        let Self { net, replayed, lost_readers, .. } = self;
        net.run("clinic", "project remove Replayed bob --yes").ok();
        let refusal = Failure::Refused(Refusal::WrongProjectEpoch(Epoch(1)));
        let sent = net.call("eve", 0, &Submit(lost_readers.clone()));
        assert_eq!(sent.err(), Some(Fault::Declined(refusal)));

        // This roll has the epoch and the length of the one that the contributor checked.
        net.admit("clinic", replayed, &["bob"]);
        assert_eq!(self.readers(replayed), ["ada", "bob"]);
        self.is_no_reader("eve", replayed);
        assert!(self.warnings("lab", "Replayed").contains("has changed"));
    }

    fn an_unheard_removal_is_repeated(&self) {
        assert!(self.warnings("clinic", "Unheard").contains("lacks a removal"));
        self.net.run("clinic", "project extend Unheard --ends 30d").ok();
        assert_eq!(self.readers(&self.unheard), ["ada"]);
    }

    fn the_ca_ends_a_lost_epoch_that_is_sent_again(&self) {
        let Self { net, lost_epoch, .. } = self;
        // Validators take it once the ledger has as many users as the lost one had.
        ["three", "four"].iter().for_each(|user| net.join("user", user));
        net.call("node0", 0, &Submit(lost_epoch.clone())).unwrap();
        eventually("the CA begins another", || net.entries("node0", "epoch").len() == 4);
        assert!(net.run("node0", "ca list").ok().stderr.contains("unconfirmed"));
        net.run("node0", "ca confirm --force").ok();
        net.run("late", "search sepsis").fails("revoked");
        assert_eq!(net.found("ada", "sepsis"), ["a.txt", "b.txt"]);
    }
}
