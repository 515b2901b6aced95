//! Commands that are killed, or that run out of time.

mod searches;

use std::{
    fs,
    os::unix::process::ExitStatusExt,
    process::{Command, ExitStatus},
};

use rustix::{
    fs::{Mode, OFlags},
    process::Signal,
};
use tracedoor_api::Examine;
use tracedoor_client::{Error, User};

use crate::harness::{Impostor, Net, block_on, command, eventually, files_in, options};

/// Runs commands with `interruptions/shim.c` preloaded.
struct Shimmed<'a>(&'a Net);

impl<'a> Shimmed<'a> {
    fn new(net: &'a Net) -> Self {
        net.write("shim.c", include_str!("interruptions/shim.c"));
        let mut cc = Command::new("cc");
        cc.args(["-shared", "-fPIC", "-o", "shim.so", "shim.c", "-ldl"]).current_dir(net.path(""));
        assert!(cc.status().expect("a C compiler, as `cc`").success());
        Self(net)
    }

    fn run(&self, line: &str, variables: &[(&str, &str)]) -> ExitStatus {
        let mut command = command(&self.0.path(""), line);
        command.env("LD_PRELOAD", self.0.path("shim.so")).envs(variables.iter().copied());
        command.output().unwrap().status
    }
}

#[test]
fn no_signal_leaves_plaintext_that_the_user_does_not_know_of() {
    let net = Net::new(1).populated();
    net.found("ada", "sepsis");
    let asked = net.json("node0", "trace request --reason Audit --since 2000-01-01");
    let open =
        format!("--home node0 trace open {} --out out/r", asked["request"].as_str().unwrap());
    let shimmed = Shimmed::new(&net);
    let search = "--home ada search sepsis --out out";
    let left = || files_in(&net.path("out"));
    fs::create_dir(net.path("out")).unwrap();
    let unnamed = rustix::fs::open(net.path("out"), OFlags::TMPFILE | OFlags::RDWR, Mode::RUSR);
    let has_unnamed_files = unnamed.is_ok();
    let kill = |line: &str, secret: &str, signal: Signal, system: &str| {
        let number = signal.as_raw().to_string();
        let status = shimmed.run(line, &[("SECRET", secret), ("SIGNAL", &number), (system, "")]);
        assert_eq!(status.signal(), Some(signal.as_raw()), "{line}: {status}");
    };
    for (line, secret, signal) in [
        (search, "confidential", Signal::INT),
        (search, "confidential", Signal::QUIT),
        (search, "confidential", Signal::KILL),
        ("--home ada trapdoor sepsis --out out/key", "omega", Signal::KILL),
        ("--home ada ledger export out/ledger", "tracedoor ledger", Signal::KILL),
        ("--home node0 ca invite --user Grace --out out/invitation", "Grace", Signal::KILL),
        (&open, "sepsis", Signal::KILL),
    ] {
        kill(line, secret, signal, "AS_IT_IS");
        for (name, _) in left() {
            assert!(!has_unnamed_files && name.starts_with("tracedoor-unfinished-"), "{line}");
            fs::remove_file(net.path("out").join(name)).unwrap();
        }
    }

    // Where a file must have a name, it has one in plain sight, and the next search points to it.
    kill(search, "confidential", Signal::KILL, "NO_TMPFILE");
    let [(name, _)] = &left()[..] else { panic!("{:?}", left()) };
    assert!(name.starts_with("tracedoor-unfinished-"), "{name}");
    net.write("out/.draft-Ab3xYz", "As version 0.1.0 left it.");
    let said = net.run("ada", "search gout --out out").ok().stderr;
    for name in [name, ".draft-Ab3xYz"] {
        assert!(said.contains(&format!("out/{name} looks like part of a decrypted")), "{said}");
        fs::remove_file(net.path("out").join(name)).unwrap();
    }
    assert!(shimmed.run(search, &[("NO_TMPFILE", "")]).success());
    assert_eq!(left(), files_in(&net.path("docs"))[..2]);
}

#[test]
fn only_the_timeout_ends_a_wait() {
    let net = Net::new(1);
    let status = Shimmed::new(&net).run("--home node0 ledger list", &[("NO_TCP_LIMITS", "")]);
    assert!(status.success(), "{status}");
}

/// The `tracedoor ledger show` commands that an error advises.
fn advised(said: &str) -> Vec<&str> {
    assert!(said.contains("may still be committed"), "{said}");
    let commands = said.split('`').filter_map(|part| part.strip_prefix("tracedoor "));
    commands.filter(|command| command.starts_with("ledger show")).collect()
}

/// The members that are left tell Ada of a quorum, as if it were lost just after she had asked.
fn hide_the_lost_quorum(net: &Net) -> [Impostor; 2] {
    ["node2", "node3"].map(|node| {
        let member = Impostor::start(net, node, "ada");
        member.tell(crate::harness::rewrite::<Examine>(|condition| condition.voters = 4));
        member
    })
}

#[test]
fn a_command_that_gives_up_names_the_entries_that_may_still_commit() {
    let mut net = Net::new(4).populated();
    net.run("node0", "ca revoke clinic").ok();
    net.nodes.kill(0);
    net.nodes.kill(1);
    eventually("the others miss them", || {
        net.member("ada", "node2")["peers"] == 1 && net.member("ada", "node3")["peers"] == 1
    });
    let refused = net.run("ada", "search measles").fails("no quorum").stderr;
    assert!(!refused.contains("may still be committed"), "{refused}");

    let _members = hide_the_lost_quorum(&net);
    let user = User::new(&net.home("ada"), &options()).unwrap();
    let (search, erase, error) = std::thread::scope(|scope| {
        let search = scope.spawn(|| net.run("ada", "search sepsis asthma").fails("no quorum"));
        let erase = scope.spawn(|| net.run("clinic", "erase a.txt").fails("no quorum"));
        let error = block_on(user.trapdoor(&"gout".parse().unwrap())).unwrap_err();
        (search.join().unwrap().stderr, erase.join().unwrap().stderr, error)
    });
    assert!(matches!(error, Error::Unavailable { .. }), "{error}");
    assert_eq!([advised(&search).len(), advised(&erase).len(), error.pending().len()], [2, 1, 1]);

    net.up();
    for (home, said) in [("ada", &search), ("clinic", &erase)] {
        for line in advised(said) {
            eventually("the entry is committed", || net.run(home, line).code == Some(0));
        }
    }
    eventually("the record is committed", || {
        block_on(user.network().receipt(error.pending()[0])).unwrap().is_some()
    });
    assert!(search.contains("sent 2 records that may still be committed"), "{search}");
    assert_eq!(net.entries("ada", "query").len(), 3);
    // That is all of the ledger that a revoked owner is shown.
    net.run("clinic", advised(&search)[0]).fails("revoked");
}

#[test]
fn one_refusal_does_not_hide_that_an_entry_may_still_commit() {
    let mut net = Net::new(4).populated();
    let liar = Impostor::start(&net, "node0", "ada");
    let refusal = tracedoor_client::Failure::Refused(tracedoor_client::Refusal::BadRecord);
    liar.refuse(Some([vec![1], tracedoor_crypto::encoding::encode(&refusal)].concat()));
    net.nodes.kill(0);
    net.nodes.kill(1);
    let _members = hide_the_lost_quorum(&net);
    let said = net.run("ada", "trapdoor gout --out gout.key").fails("no quorum").stderr;
    assert_eq!(advised(&said).len(), 1);
}

#[test]
fn a_revocation_that_gives_up_is_finished_by_running_it_again() {
    let mut net = Net::new(2).populated();
    net.nodes.kill(1);
    net.run("node0", "ca revoke ada").fails("may still take effect");
    net.up();
    net.run("node0", "ca revoke ada").ok();
    assert_eq!(net.entries("node0", "epoch").len(), 1);
}
