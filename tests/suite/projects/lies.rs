//! What one member of four cannot make others believe of a project.

use std::sync::{Arc, OnceLock};

use serde_json::{Value, json};
use tracedoor_api::{Call, ProjectRecords, Readers, Usage};
use tracedoor_crypto::reg::Epoch;

use crate::harness::{Impostor, Net, rewrite};

/// All four members, as a copy of one home sees them.
struct Members([Impostor; 4]);

impl Members {
    fn before(net: &Net, home: &str, copy: &str) -> Self {
        net.copy(home, copy);
        Self([0, 1, 2, 3].map(|n| Impostor::start(net, &format!("node{n}"), copy)))
    }

    /// Whichever member is the first to answer such a call lies from then on, and the others do not.
    fn first_lies<C: Call>(&self, lie: fn(&mut C::Reply)) {
        let liar = Arc::new(OnceLock::new());
        for (n, member) in self.0.iter().enumerate() {
            let liar = liar.clone();
            member.tell(rewrite::<C>(move |reply| {
                if *liar.get_or_init(|| n) == n {
                    lie(reply);
                }
            }));
        }
    }
}

/// `clinic` is the steward of the project, whose first epoch has two `readers` entries, and which
/// has records. `lab` is the steward of the `other`, which has one.
pub(super) fn one_member_hides_no_reader_and_no_record(net: &Net, project: &str, other: &str) {
    let members = Members::before(net, "clinic", "wary");
    let roll = || net.run("wary", &format!("--json project roll {project}"));
    let readers = roll().json()["readers"].take();
    assert_eq!(readers.as_array().unwrap().len(), 2);
    members.first_lies::<Readers>(|page| {
        page.receipts.truncate(usize::from(page.receipts.len() == 2));
        page.total = 1;
    });
    assert_eq!(roll().json()["readers"], readers);

    // These receipts are all genuine: one of this epoch's is missing, or one is another project's.
    let receipts = |project: &str| {
        let all = Readers { project: project.parse().unwrap(), epoch: Epoch::FIRST, from: 0 };
        net.call("node0", 0, &all).unwrap().receipts
    };
    for false_list in [receipts(project).split_off(1), receipts(other)] {
        let lie = rewrite::<Readers>(move |page| {
            page.receipts = false_list.clone();
            page.total = 1;
        });
        members.0.iter().for_each(|member| member.tell(lie.clone()));
        roll().fails("false list");
    }

    let usage = |home| net.json(home, &format!("project usage {project}"))["days"].take();
    let days = usage("clinic");
    assert_ne!(days, json!([]));
    members.first_lies::<Usage>(|days| days.iter_mut().for_each(|(_, records)| *records = 0));
    assert_eq!(usage("wary"), days);

    let members = Members::before(net, "node0", "desk");
    let records = |home| -> Value {
        net.json(home, &format!("trace request --project {project} --reason Audit"))["records"]
            .take()
    };
    members.first_lies::<ProjectRecords>(|listing| listing.entries.truncate(1));
    let all = records("node0");
    assert!(all.as_array().unwrap().len() > 1);
    assert_eq!(records("desk"), all);
}
