//! Machines that come and go, and clients that join.

use rustix::process::Signal;
use tracedoor_client::{MemberId, Role};

use super::Rig;
use crate::faults::process::Machine;

impl Rig {
    /// The machines of the latest term that the user has heard of, whether or not they are gone.
    pub(in crate::faults) fn members(&self) -> Vec<usize> {
        self.network.roster().ids().map(MemberId::position).collect()
    }

    pub(in crate::faults) fn name(&self, node: usize) -> &str {
        &self.names[node]
    }

    /// The machines in use that have one of these names. While a member is replaced, two share one.
    pub(in crate::faults) fn named(&self, names: &[String]) -> Vec<usize> {
        self.all().into_iter().filter(|node| names.contains(&self.names[*node])).collect()
    }

    pub(in crate::faults) fn has_store(&self, node: usize) -> bool {
        self.store.is_some() && node + 1 == self.network.genesis().size()
    }

    /// A machine that applies, under a new name or to replace a member. It is not started, and must be
    /// agreed to before the next one applies.
    pub(in crate::faults) fn apply(&mut self, replacing: Option<usize>) -> usize {
        let node = self.machines.len();
        let folder = format!("node{node}");
        let name = replacing.map_or(folder.clone(), |old| self.names[old].clone());
        self.note(format!("{folder} applies as {name}"));
        assert_eq!(self.net.apply(&folder, &name), node);
        let mut addresses = self.network.addresses();
        for (id, member) in self.network.roster().members() {
            self.links.divert(node, id.position(), addresses.0.get_mut(&member.name).unwrap());
        }
        let mut home = self.home(node);
        home.set_addresses(addresses).unwrap();
        let mut machine = Machine::new(home.dir());
        machine.record_syncs(None);
        self.machines.push(machine);
        self.names.push(name);
        node
    }

    /// The file of its application, quoted for a command.
    pub(in crate::faults) fn application(&self, node: usize) -> String {
        format!("'{}'", self.net.path(format!("node{node}.json")).display())
    }

    /// The members have a newcomer's own addresses from the roster. This puts their links in between.
    pub(in crate::faults) fn link_to(&mut self, newcomer: usize) {
        let name = self.names[newcomer].clone();
        let own = self.network.addresses().0.remove(&name.parse().unwrap()).unwrap();
        for node in self.members().into_iter().filter(|node| *node != newcomer) {
            let mut at = own.clone();
            self.links.divert(node, newcomer, &mut at);
            let line = format!("members set {name} --api {} --peer {}", at.api, at.peer);
            self.machines[node].run(&line).ok();
            self.signal(node, Signal::HUP);
        }
        self.stop(&[newcomer]);
        self.start(newcomer);
    }

    /// Adds a stopped machine's files to the history, and destroys them.
    pub(in crate::faults) fn retire(&mut self, node: usize) {
        self.note(format!("node{node} is gone"));
        self.read_files(node);
        self.machines[node].lose_home();
        self.machines[node].is_gone = true;
        self.operator.forget(node);
    }

    /// Has the present CA invite a `user` or an `owner`, who joins with a home of its own name.
    #[track_caller]
    pub(in crate::faults) fn join(&mut self, role: &str, name: &str) {
        self.note(format!("{name} joins"));
        let ca = &self.machines[self.with_role(Role::Ca)[0]];
        let invitation = self.net.path(format!("{name}.invitation"));
        ca.run(&format!("ca invite --{role} {name} --out '{}'", invitation.display())).ok();
        self.net.run(name, &format!("join {name}.invitation")).ok();
        // The CA's own addresses lead through its links.
        self.net.home(name).set_addresses(self.network.addresses()).unwrap();
    }

    /// A new user must find the first document.
    #[track_caller]
    pub(in crate::faults) fn admits_a_user(&mut self) {
        let name = format!("user{}", self.schedule.len());
        self.join("user", &name);
        let found = self.net.found(&name, "gout");
        assert!(found.contains(&"0.txt".into()), "{found:?}");
    }
}
