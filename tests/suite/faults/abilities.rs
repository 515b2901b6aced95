//! Holding each "yes" and "no" of `status` against what then happens.

use std::thread;

use tracedoor_client::{Height, Network, Options, Status};

use crate::harness::{Net, PATIENCE, block_on};

/// Tries to commit, get a key, search, trace and join, and requires each to work just if `status`
/// said that it would. The network must stay as it is meanwhile. Gives that status.
#[track_caller]
pub(super) fn status_is_true(net: &Net) -> Status {
    let status = block_on(net.network("ada").status());
    let said = [
        status.can_commit,
        status.can_issue,
        status.can_search,
        status.can_trace,
        status.can_admit,
    ];
    // What should work gets all the time that it needs, and what should not is not waited for.
    let timeout = |can| if can { PATIENCE } else { PATIENCE / 30 };
    let run = |can, home: &str, line: &str| {
        let output = net.run(home, &format!("{line} --json --timeout {}", timeout(can).as_secs()));
        (output.code == Some(0)).then(|| output.json())
    };
    let name = format!("try{}", rand::random::<u32>());
    let commit = |can| {
        let mut options = Options::default();
        options.timeout = timeout(can);
        let network = Network::new(&net.home("ada"), &options).unwrap();
        let record = net.query("ada", "gout").record().clone();
        block_on(network.submit("commit", Height(0), record)).is_ok()
    };
    let issue = |can| run(can, "ada", &format!("trapdoor gout --out {name}.key")).is_some();
    let search = |can| run(can, "ada", "search sepsis").is_some();
    let trace = |can| {
        let mut tracers = Vec::from_iter(&status.members[..3]);
        tracers.sort_by_key(|member| member.state != "up");
        let [asker, approver] = [&tracers[0].name, &tracers[1].name];
        let asked = run(can, asker, &format!("trace request --since 2000-01-01 --reason {name}"));
        asked.is_some_and(|asked| {
            let request = asked["request"].as_str().unwrap();
            run(can, approver, &format!("trace approve {request}")).is_some()
                && run(can, asker, &format!("trace open {request}")).is_some()
        })
    };
    let admit = |can| {
        run(can, "node0", &format!("ca invite --user {name} --out {name}.invitation")).is_some()
            && run(can, &name, &format!("join {name}.invitation")).is_some()
    };
    // This goes first, so that there is a record to trace.
    let committed = commit(said[0]);
    let [issued, searched, traced, admitted] = thread::scope(|scope| {
        [
            scope.spawn(|| issue(said[1])),
            scope.spawn(|| search(said[2])),
            scope.spawn(|| trace(said[3])),
            scope.spawn(|| admit(said[4])),
        ]
        .map(|attempt| attempt.join().unwrap())
    });
    assert_eq!([committed, issued, searched, traced, admitted], said, "{status:#?}");
    assert_eq!(status.advice.is_empty(), status.can_do_everything(), "{status:#?}");
    status
}
