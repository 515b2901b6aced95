//! Changing a network's members, and searching it meanwhile.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicUsize, Ordering},
};

use serde_json::Value;
use tokio::task::JoinHandle;
use tracedoor::testnet::Leash;
use tracedoor_api::{self as api, Call};
use tracedoor_client::{Fault, Home, MemberId, SearchOptions, SimpleCriteria, User};

use super::{Net, RUNTIME, block_on, eventually};

impl Net {
    /// Makes the home `home` for a node that applies as `name`, and its application `HOME.json`.
    /// It gives the node's number, and does not start it.
    #[track_caller]
    pub(crate) fn apply(&mut self, home: &str, name: &str) -> usize {
        let informed = self.nodes.reread().iter().filter(|home| Home::exists(home.dir()));
        let informed = informed.max_by_key(|home| home.terms().term());
        let member = informed.unwrap().dir().to_str().unwrap().to_owned();
        let card = self.path(format!("{home}.card"));
        self.run(&member, &format!("members card --out '{}'", card.display())).ok();
        let [api, peer, ops] = [(); 3].map(|()| self.ports.next());
        let at = format!("--api {api} --peer {peer} --ops {ops}");
        self.run(home, &format!("node apply {home}.card --name {name} {at} --out {home}.json"))
            .ok();
        self.nodes.add(self.home(home))
    }

    /// The same, and starts it.
    #[track_caller]
    pub(crate) fn applicant(&mut self, home: &str, name: &str) -> usize {
        let node = self.apply(home, name);
        self.nodes.start(node, Leash::Tethered).unwrap();
        node
    }

    /// The first of `members` proposes, and the others approve. It gives the amendment's id.
    #[track_caller]
    pub(crate) fn agree(&self, members: &[&str], changes: &str) -> String {
        let proposed = self.json(members[0], &format!("amend propose --reason Test {changes}"));
        let id = proposed["amendment"].as_str().unwrap();
        for member in &members[1..] {
            self.run(member, &format!("amend approve {id}")).ok();
        }
        id.to_owned()
    }

    /// The same, until it has taken effect. It gives the new term.
    #[track_caller]
    pub(crate) fn amend(&self, members: &[&str], changes: &str) -> u64 {
        let id = self.agree(members, changes);
        self.json(members[0], &format!("amend wait {id}"))["term"].as_u64().unwrap()
    }

    /// One call, as a program of an earlier format makes it.
    pub(crate) fn call_in_format<C: Call>(
        &self,
        format: u16,
        home: &str,
        node: u16,
        call: &C,
    ) -> Result<C::Reply, Fault> {
        let network = self.network(home);
        let headers =
            [(api::FORMAT_HEADER.try_into().unwrap(), format.into())].into_iter().collect();
        block_on(async {
            let envelope =
                network.envelope(MemberId(node), network.status().await.height, call).await?;
            let reply =
                network.post_with(MemberId(node), C::ROUTE, headers, envelope.frame()).await?;
            Ok(api::decode_reply::<C>(&reply.bytes().await.unwrap()).unwrap())
        })
    }

    /// One member's part of `status`, by one home's account.
    #[track_caller]
    pub(crate) fn member(&self, home: &str, name: &str) -> Value {
        let members = self.json(home, "status")["members"].take();
        members.as_array().unwrap().iter().find(|member| member["name"] == name).unwrap().clone()
    }

    /// A node's secrets, as they are on its disk.
    pub(crate) fn secrets(&self, home: &str) -> Value {
        let keys = std::fs::read(self.path(home).join("keys.json")).unwrap();
        serde_json::from_slice::<Value>(&keys).unwrap()["identity"]["member"].take()
    }
}

/// One user who searches without a pause, and must always get the whole answer.
pub(crate) struct Searcher {
    done: Arc<AtomicUsize>,
    stop: Arc<AtomicBool>,
    task: JoinHandle<()>,
}

impl Searcher {
    pub(crate) fn start(net: &Net, user: &str, keyword: &str, expected: &[String]) -> Self {
        let done = Arc::<AtomicUsize>::default();
        let stop = Arc::<AtomicBool>::default();
        let user = User::new(&net.home(user), &net.options()).unwrap();
        let expected = expected.to_vec();
        let question = SimpleCriteria::of(keyword.parse().unwrap());
        let count = done.clone();
        let stopped = stop.clone();
        let task = RUNTIME.spawn(async move {
            while !stopped.load(Ordering::SeqCst) {
                let mut how = SearchOptions::default();
                how.verify = count.load(Ordering::SeqCst) % 2 == 1;
                let answer = user.search(&question, how).await.unwrap();
                assert_eq!(
                    Vec::from_iter(answer.documents.iter().map(|d| d.name.clone())),
                    expected
                );
                assert_eq!(user.network().misconduct(), []);
                count.fetch_add(1, Ordering::SeqCst);
            }
        });
        Self { done, stop, task }
    }

    /// Waits for a search that began after this call.
    pub(crate) fn once_more(&self) {
        let before = self.done.load(Ordering::SeqCst);
        eventually("a search ends", || {
            self.task.is_finished() || self.done.load(Ordering::SeqCst) > before + 1
        });
        assert!(!self.task.is_finished(), "a search failed");
    }

    /// How many searches it made.
    pub(crate) fn stop(mut self) -> usize {
        self.stop.store(true, Ordering::SeqCst);
        block_on(&mut self.task).unwrap();
        self.done.load(Ordering::SeqCst)
    }
}

impl Drop for Searcher {
    fn drop(&mut self) {
        self.task.abort();
    }
}
