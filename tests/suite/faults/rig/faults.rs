//! What can be done to a node, a link or the object store, and how all of it ends.

use std::{fs, time::Duration};

use rustix::process::Signal;
use tokio::time::timeout;
use tracedoor_api::Hello;
use tracedoor_client::{Height, MemberId, Role};
use tracedoor_consensus::{
    Settings,
    testing::{Liar, Lie, Signing},
};

use super::Rig;
use crate::{
    faults::links::Way,
    harness::{Mood, block_on},
};

impl Rig {
    pub(in crate::faults) fn start(&mut self, node: usize) {
        self.note(format!("start node{node}"));
        self.witness.follow_journal(&self.net.nodes.homes()[node]);
        self.machines[node].start();
    }

    pub(in crate::faults) fn signal(&mut self, node: usize, signal: Signal) {
        self.note(format!("{signal:?} to node{node}"));
        self.peak_memory = self.peak_memory.max(self.machines[node].peak_memory());
        self.machines[node].signal(signal);
    }

    pub(in crate::faults) fn kill(&mut self, nodes: &[usize]) {
        nodes.iter().for_each(|node| self.signal(*node, Signal::KILL));
        nodes.iter().for_each(|node| _ = self.machines[*node].wait());
    }

    /// It gives the nodes that have lost a block which they had shown.
    pub(in crate::faults) fn cut_power(&mut self, nodes: &[usize]) -> Vec<usize> {
        // One that is paused shows nothing.
        let ask = |node: &usize| {
            let hello = self.network.call(MemberId(*node as u16), Height(0), &Hello);
            let greeting = block_on(async { timeout(Duration::from_secs(5), hello).await });
            Some(greeting.ok()?.ok()?.height())
        };
        let shown = Vec::from_iter(nodes.iter().map(ask));
        self.kill(nodes);
        let mut has_lost = |(node, shown): &(&usize, Option<Height>)| {
            self.note(format!("cut node{node}'s power"));
            let home = &self.net.nodes.homes()[**node];
            self.witness.leave_journal(home);
            self.machines[**node].cut_power();
            Some(self.witness.read_files(home, false)) < *shown
        };
        nodes.iter().zip(shown).filter(|it| has_lost(it)).map(|(node, _)| *node).collect()
    }

    pub(in crate::faults) fn stop(&mut self, nodes: &[usize]) {
        nodes.iter().for_each(|node| self.signal(*node, Signal::TERM));
        nodes.iter().for_each(|node| assert!(self.machines[*node].wait().success()));
    }

    /// Stops a node whatever state it is in, so that the test can change its files.
    pub(in crate::faults) fn halt(&mut self, node: usize) {
        if self.machines[node].is_started() {
            self.signal(node, Signal::TERM);
            self.machines[node].wait();
        }
        self.machines[node].sync_everything();
    }

    /// Waits until a node stops by itself, and gives its last words.
    pub(in crate::faults) fn gives_up(&mut self, node: usize) -> String {
        self.note(format!("wait until node{node} gives up"));
        self.load.hurry();
        assert_eq!(self.machines[node].wait().code(), Some(1));
        self.machines[node].log().lines().last().unwrap().to_owned()
    }

    /// Kills nodes and deletes their `data/`, at a time when no segment has only one copy.
    pub(in crate::faults) fn wipe(&mut self, nodes: &[usize]) {
        let _held = self.load.hold_uploads(self.patience);
        self.level();
        self.kill(nodes);
        for &node in nodes {
            self.note(format!("wipe node{node}"));
            self.read_files(node);
            fs::remove_dir_all(self.home(node).data_dir()).unwrap();
        }
    }

    /// Puts a node out of action without hiding a segment's only copy, which an upload leaves
    /// whenever the other server is slow.
    pub(in crate::faults) fn sparing_segments(
        &mut self,
        node: usize,
        fault: impl FnOnce(&mut Self),
    ) {
        if !self.network.roster().has_role(MemberId(node as u16), Role::Cs) {
            return fault(self);
        }
        let _held = self.load.hold_uploads(self.patience);
        self.level();
        fault(self);
        // A server takes no upload once it is behind the owner.
        let reach = self.height().next();
        self.until("the others have gone on", |rig| {
            rig.load.hurry();
            rig.height() > reach
        });
    }

    /// Adds a stopped node's files to the history, before they are damaged. It gives its height.
    pub(in crate::faults) fn read_files(&mut self, node: usize) -> Height {
        self.machines[node].sync_everything();
        self.witness.read_files(&self.net.nodes.homes()[node], false)
    }

    /// Lets these nodes vote on a block that cannot commit, since they hear nobody.
    pub(in crate::faults) fn strand_votes(&mut self, nodes: &[usize]) {
        let others = Vec::from_iter(self.all().into_iter().filter(|it| !nodes.contains(it)));
        self.one_way(&others, nodes, Way::Lost);
        self.moment(1500..3000);
    }

    pub(in crate::faults) fn one_way(&mut self, from: &[usize], to: &[usize], way: Way) {
        self.note(format!("{from:?} to {to:?}: {way:?}"));
        self.links.set(from, to, way);
    }

    /// Sets the links between `side` and all the other nodes, both ways.
    pub(in crate::faults) fn split(&mut self, side: &[usize], way: Way) {
        let rest: Vec<_> = self.all().into_iter().filter(|node| !side.contains(node)).collect();
        self.one_way(side, &rest, way);
        self.one_way(&rest, side, way);
    }

    pub(in crate::faults) fn all_links(&mut self, way: Way) {
        self.one_way(&self.all(), &self.all(), way);
    }

    pub(in crate::faults) fn upset_store(&mut self, mood: Mood) {
        self.note(format!("the object store is {mood:?}"));
        self.store.as_ref().unwrap().be(mood);
    }

    /// Puts a lying validator, which serves no clients, in a node's place and on its files.
    pub(in crate::faults) fn corrupt(&mut self, node: usize, lie: Lie) {
        self.kill(&[node]);
        self.note(format!("node{node} lies: {lie:?}"));
        self.machines[node].sync_everything();
        let home = self.home(node);
        self.witness.follow_journal(&home);
        let keys = home.member().unwrap();
        let genesis = home.genesis().clone();
        let peers =
            home.roster().members().map(|(id, m)| (id, home.addresses().0[&m.name].peer.clone()));
        let settings = Settings {
            peers: peers.collect(),
            terms: home.terms().clone(),
            member: keys.id,
            key: keys.key.clone(),
            listen: home.settings().unwrap().peer.into(),
            data: home.data_dir(),
            guard: home.dir().join("signed"),
            checkpoint: None,
            genesis,
        };
        let liar = block_on(Liar::start(settings, lie)).unwrap();
        let from = *liar.height().borrow();
        self.liars.insert(node, (liar, from));
    }

    pub(in crate::faults) fn lies_told(&self, node: usize) -> usize {
        self.liars[&node].0.lies_told()
    }

    /// Ends the faults that pass by themselves. Clocks, disks and stopped nodes stay as they are.
    pub(in crate::faults) fn relent(&mut self) {
        self.all_links(Way::Open);
        self.store.iter().for_each(|store| store.be(Mood::Up));
        while let Some((node, (liar, from))) = self.liars.pop_first() {
            block_on(liar.stop());
            let history = &mut self.witness.history;
            history.lying.push((MemberId(node as u16), from..=liar.height().borrow().next()));
            let heard = liar.votes().into_iter();
            history.signed.extend(heard.map(|(by, vote, _)| Signing::vote(by, vote)));
        }
        for machine in self.machines.iter().filter(|machine| machine.is_started()) {
            machine.signal(Signal::CONT);
        }
    }

    /// Ends every fault, and starts every node that is down.
    pub(in crate::faults) fn heal(&mut self) {
        self.relent();
        for node in self.all() {
            self.machines[node].set_clock(0);
            self.machines[node].set_disk_full(false);
            if !self.machines[node].is_started() {
                self.start(node);
            }
        }
    }
}
