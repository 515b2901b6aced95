//! The workbench, as each of its people uses it.

mod members;
mod owner;
mod projects;
mod records;
mod releasing;
mod seat;
mod study;
mod user;

pub(crate) use self::seat::Server;
use self::seat::{MARKUP, Seat};
use crate::harness::{Browser, Net};

fn join(net: &Net, role: &str, home: &str) {
    net.run("node0", &format!("ca invite --{role} '{home} {MARKUP}' --out {home}.invitation")).ok();
    net.run(home, &format!("join {home}.invitation")).ok();
}

#[test]
fn an_owner_a_user_and_the_members_do_their_work_in_a_browser() {
    let Some(mut browser) = Browser::start() else { return };
    let net = &Net::new(4);
    let seat = &mut Seat(&mut browser);
    let [node0, node1, node2] =
        &["node0", "node1", "node2"].map(|home| Server::start(net, home, ""));
    members::the_ca_invites(net, seat, node0);
    join(net, "owner", "clinic");
    members::amend(net, seat, [node1, node2]);
    let clinic = &Server::start(net, "clinic", "");
    owner::uploads(net, seat, clinic);
    net.write("codes.csv", "Code;Display\r\nE11*;Type 2 diabetes <ins>\r\nN18*;Kidney disease\r\n");
    let ada = &Server::start(net, "ada", "--codes codes.csv");
    user::searches(net, seat, ada);
    owner::chooses_columns(net, seat, clinic);
    owner::erases(net, seat, clinic);
    owner::replaces(net, seat, clinic);
    members::tracers_find_the_readers(net, seat, clinic, [node0, node1]);
    owner::confirms_once(net, seat, clinic);

    seat.visit(node0, "people", "Joined");
    seat.press("#list button", "This ends its access for good");
    seat.inspect("revoke");
    seat.press("#confirm", "Revoked ada");
    seat.visit(ada, "", "Search the records");
    seat.fill("[name=group]", "E11*");
    seat.press("#review", "ask the CA for a new invitation");
    seat.inspect("error");
}

#[test]
fn a_project_runs_from_its_creation_to_its_end_in_a_browser() {
    let Some(mut browser) = Browser::start() else { return };
    let net = &Net::new(1);
    let seat = &mut Seat(&mut browser);
    net.allow_projects("allowed");
    join(net, "owner", "clinic");
    net.join("user", "bob");
    net.join("user", "eve");
    let [node0, clinic] = &["node0", "clinic"].map(|home| Server::start(net, home, ""));
    let project = &projects::a_steward_sets_one_up(net, seat, clinic);
    let lab = &projects::an_owner_contributes(net, seat, project);
    releasing::an_owner_releases_facts(net, seat, lab, project);
    releasing::a_patient_opts_out(net, seat, lab, project);
    members::a_tracer_opens_a_projects_records(net, seat, node0, project);
    projects::it_winds_down(net, seat, [clinic, lab], project);
}

#[test]
fn a_request_without_the_token_or_from_another_origin_gets_nothing() {
    let net = Net::new(1);
    let server = Server::start(&net, "node0", "");
    let (host, base) = server.place();
    let invite = |path: &str, headers: &str| {
        server.ask(&format!("POST {path}people HTTP/1.1\r\n{headers}"), "name=eve&days=1&once=1")
    };
    let own = format!("Host: {host}\r\nOrigin: http://{host}");
    let mut refused = vec![
        invite("/", &own),
        invite(&format!("/{}/", "0".repeat(40)), &own),
        invite(base, &format!("Host: {host}\r\nOrigin: http://127.0.0.1:1")),
        invite(base, &format!("Host: {host}\r\nOrigin: null")),
        invite(base, &format!("Host: {host}\r\nSec-Fetch-Site: cross-site")),
        invite(base, "Host: example.org\r\nOrigin: http://example.org"),
    ];
    for path in ["/", "/people", "/style.css", "/view/1"] {
        refused.push(server.ask(&format!("GET {path} HTTP/1.1\r\nHost: {host}"), ""));
    }
    for answer in refused {
        assert!(answer.starts_with("HTTP/1.1 403") && !answer.contains(base), "{answer}");
    }
    // Nothing was started before, so this is the first job.
    let taken = invite(base, &own);
    assert!(taken.contains(&format!("location: {base}view/1\r\n")), "{taken}");
    assert!(invite(base, &own).contains("view/1\r\n"), "a second click started a second job");
    assert!(taken.contains("content-security-policy: default-src 'none';"), "{taken}");
}
