//! Two hospitals, two studies and three users, from admission to the end.

use std::time::Duration;

use serde_json::json;

use crate::harness::{Net, block_on, column, eventually, files_in, segment_files};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// What a user can open under `sepsis`. Each document's content is its name.
#[track_caller]
fn opened(net: &Net, user: &str, search: &str) -> Vec<String> {
    let out = tempfile::tempdir_in(net.path("")).unwrap();
    let found = out.path().join("found");
    net.run(user, &format!("search {search} --out '{}'", found.display())).ok();
    let files = if found.exists() { files_in(&found) } else { Vec::new() };
    let mut contents = Vec::from_iter(files.into_iter().map(|it| String::from_utf8(it.1).unwrap()));
    contents.sort();
    contents
}

#[test]
fn each_user_opens_what_it_was_admitted_to_until_a_removal_a_withdrawal_or_the_end() {
    let net = Net::with_movable_clock(4);
    ["north", "south"].iter().for_each(|owner| net.join("owner", owner));
    ["ada", "bob", "eve"].iter().for_each(|user| net.join("user", user));
    net.allow_projects("required");
    let first = &net.create_project("north", "First");
    let second = &net.create_project("south", "Second");
    for (owner, project, name) in
        [("north", first, "n1"), ("south", first, "s1"), ("south", second, "s2")]
    {
        net.contribute(owner, project);
        net.write(&format!("{name}.txt"), name);
        net.run(owner, &format!("upload {name}.txt --keyword sepsis --project {project}")).ok();
    }
    net.wait_for_segments(3);
    net.admit("north", first, &["ada", "bob"]);
    net.admit("south", second, &["bob"]);
    let listed = net.json("eve", "project list")["projects"].take();
    assert_eq!((&listed[0]["readers"], &listed[1]["readers"]), (&json!(2), &json!(1)));
    assert_eq!(listed[0]["contributors"], json!(["north", "south"]));

    let [in_first, in_second] = [first, second].map(|id| format!("sepsis --project {id}"));
    let refused = |user, search: &str, cause| {
        net.run(user, &format!("search {search}")).fails(cause);
    };
    assert_eq!(opened(&net, "ada", &in_first), ["n1", "s1"]);
    assert_eq!(opened(&net, "bob", &in_first), ["n1", "s1"]);
    assert_eq!(opened(&net, "bob", &in_second), ["s2"]);
    assert!(opened(&net, "eve", "sepsis").is_empty());
    for (user, search) in [("ada", &in_second), ("eve", &in_first), ("eve", &in_second)] {
        refused(user, search, "reader");
    }
    let usage = net.json("south", "project usage First")["days"].take();
    assert_eq!(usage, json!([{"day": net.clock.now().to_string()[..10], "records": 2}]));

    net.run("north", "project roll First --out first.roll").ok();
    net.run("south", "project roll First --check first.roll").ok();
    let warnings = || block_on(net.network("south").project_warnings()).unwrap();
    assert_eq!(warnings(), [""; 0]);

    net.run("bob", &format!("trapdoor {in_first} --out bob.key")).ok();
    net.run("north", "project remove First bob --yes").ok();
    refused("bob", &in_first, "reader");
    refused("bob", "--trapdoor bob.key", "reader");
    assert_eq!(opened(&net, "bob", &in_second), ["s2"]);
    assert_eq!(opened(&net, "ada", &in_first), ["n1", "s1"]);
    assert!(warnings()[0].contains("has changed"));

    net.run("south", "project withdraw First --yes").ok();
    assert_eq!(opened(&net, "ada", &in_first), ["n1"]);
    assert_eq!(opened(&net, "bob", &in_second), ["s2"]);
    eventually("a server has erased it", || segment_files(&net.path("node2")).len() == 2);

    // Only the second study is extended, and its contributor has to follow.
    net.run("ada", &format!("trapdoor {in_first} --out ada.key")).ok();
    net.run("south", "project extend Second --ends 60d").ok();
    net.clock.advance(30 * DAY);
    refused("ada", &in_first, "has ended");
    refused("ada", "--trapdoor ada.key", "has ended");
    assert_eq!(column(&net.json("eve", "project list")["projects"], "state"), ["ended", "open"]);
    net.run("south", "project contribute Second --until 10d").ok();
    assert_eq!(opened(&net, "bob", &in_second), ["s2"]);
}
