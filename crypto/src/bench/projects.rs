//! A steward's work, without the ledger's receipts and signatures.

use std::hint::black_box;

use super::{Bench, Run, sent};
use crate::{
    Rng,
    project::{ProjectEpoch, Reader},
    reg::UserKey,
    registry::Table,
};

impl Bench {
    pub(super) fn admit<'a>(&'a self, n: usize, mut rng: impl Rng + 'a) -> Run<'a> {
        let chain = self.world.system.chain;
        let project = &self.project;
        let apply = |_| {
            let user = UserKey::random(&mut rng);
            let row = Table::of_users(chain).entry(&user.point(), "name", &mut rng);
            (user.apply_to(chain, project.id, &row, &mut rng).unwrap(), row)
        };
        let applications = Vec::from_iter((0..n).map(apply));
        Box::new(move || {
            let readers = applications.iter().map(|(application, row)| {
                sent(application).verify(chain, project.id, row).unwrap().0
            });
            self.issue(&project.epoch, &Vec::from_iter(readers), &mut rng);
        })
    }

    pub(super) fn remove<'a>(&'a self, n: usize, mut rng: impl Rng + 'a) -> Run<'a> {
        let chain = self.world.system.chain;
        let project = &self.project;
        let reader = |_| UserKey::random(&mut rng).as_reader(chain, project.id);
        let readers = Vec::from_iter((0..n).map(reader));
        let note = project.steward.seal_note(project.id, &readers, &mut rng);
        Box::new(move || {
            let readers: Vec<Reader> = project.steward.open_note(project.id, &note).unwrap();
            let epoch = project.steward.begin(project.epoch.epoch().next(), &mut rng);
            epoch.verify(chain, project.steward_id).unwrap();
            self.issue(&epoch, &readers, &mut rng);
        })
    }

    fn issue(&self, epoch: &ProjectEpoch, readers: &[Reader], rng: &mut impl Rng) {
        let steward = &self.project.steward;
        assert_eq!(sent(&steward.admit(epoch, readers).unwrap()).len(), readers.len());
        black_box(steward.seal_note(self.project.id, &readers, rng));
    }
}
