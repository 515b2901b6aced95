//! A project, as its steward and a contributor see it.

use super::seat::{MARKUP, Seat, Server};
use crate::harness::Net;

/// Its readers are Bob and Eve. It gives the id.
pub(super) fn a_steward_sets_one_up(net: &Net, seat: &mut Seat, clinic: &Server) -> String {
    seat.visit(clinic, "projects", "No owner has created a project");
    seat.fill("[name=name]", "Bleeding");
    seat.fill("[name=purpose]", MARKUP);
    seat.fill("[name=ends]", "soon");
    seat.press("#create", "End: expected a date");
    seat.press(".actions a", "Create a project");
    seat.fill("[name=ends]", "30d");
    seat.press("#create", "Created Bleeding");
    seat.press(".actions a", "You have no documents in this project");
    let project = seat.text("#id");

    let files = ["bob", "eve"].map(|user| net.application(user, &project));
    seat.fill("[name=applications]", "bob.invitation");
    seat.press("#admit", "it is another kind of file");
    assert!(seat.text("#error").contains("bob.invitation"));
    seat.inspect("application-error");
    seat.press(".actions a", "Applications");
    seat.fill("[name=applications]", &files.join("\n"));
    seat.press("#admit", "Admit 2 users to Bleeding?");
    seat.inspect("admit");
    seat.press("#confirm", "The project has 2 readers");
    seat.press(".actions a", "Readers");
    seat.inspect("project-steward");
    seat.press("#export", "A roll of 2 readers");
    seat.inspect("roll");
    net.write("project.roll", seat.download(clinic, "[href$='project.roll']"));
    project
}

pub(super) fn an_owner_contributes(net: &Net, seat: &mut Seat, project: &str) -> Server {
    net.join("owner", "lab");
    let lab = Server::start(net, "lab", "");
    seat.visit(&lab, "projects", "Bleeding");
    seat.inspect("projects");
    seat.fill("[name=id]", "Bleeding");
    seat.press("#join", "anyone can take a name");
    seat.press(".actions a", "Contribute to another");
    seat.fill("[name=id]", &project[..16]);
    seat.fill("[name=roll]", "project.roll");
    seat.press("#join", "The ledger confirms that this is the project's roll now, with 2 readers");
    seat.inspect("contribute");
    seat.press("#confirm", "You contribute to Bleeding");
    lab
}

pub(super) fn it_winds_down(
    net: &Net,
    seat: &mut Seat,
    [clinic, lab]: [&Server; 2],
    project: &str,
) {
    let page = &format!("projects?project={project}");
    let search = &format!("search gout --project {project}");
    seat.visit(clinic, page, "eve");
    seat.press("#roll tr:last-child button", "Remove eve?");
    seat.inspect("remove");
    seat.press("#confirm", "The project has 1 reader");
    net.run("eve", search).fails("steward");

    seat.visit(lab, page, "51 records in all");
    assert!(seat.text(".warn").contains("check it on the project's page"));
    let days = net.json("lab", &format!("project usage {project}"))["days"].take();
    let days = days.as_array().unwrap().iter().rev();
    let (days, records): (Vec<_>, Vec<_>) =
        days.map(|it| (it["day"].as_str().unwrap(), it["records"].to_string())).unzip();
    assert_eq!(seat.texts("#usage th"), days);
    assert_eq!(seat.texts("#usage .number"), records);
    seat.inspect("project-contributor");
    seat.fill("[name=roll]", "bob.invitation");
    seat.press("#check", "it is another kind of file");
    seat.visit(lab, page, "Your collection");
    seat.fill("[name=roll]", "project.roll");
    seat.press("#check", "That did not finish");
    seat.inspect("old-roll");
    seat.visit(lab, page, "Your collection");
    seat.press("#collection .actions button", "Withdraw from Bleeding?");
    seat.inspect("withdraw");
    seat.press("#confirm", "Withdrew, and erased 2 documents");

    seat.visit(clinic, page, "The project's end");
    seat.fill("[name=ends]", "60d");
    seat.press("#extend", "The project now ends at");
    seat.press(".actions a", "The project's end");
    seat.press("#end .actions button", "End Bleeding?");
    seat.press("#confirm", "The project has ended");
    net.run("bob", search).fails("has ended");
}
