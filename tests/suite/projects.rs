//! Projects, from the command line.

mod attacks;
mod collections;
mod lies;
mod reading;
mod restoring;
mod stewarding;
mod story;

use crate::harness::Net;

pub(crate) const VOTERS: [&str; 3] = ["node0", "node1", "node2"];

impl Net {
    /// Amends the policy `projects` to `allowed` or `required`. The network has up to four members.
    #[track_caller]
    pub(crate) fn allow_projects(&self, setting: &str) {
        let quorum = self.home("node0").roster().quorum();
        self.amend(&VOTERS[..quorum], &format!("--projects {setting}"));
    }

    /// A project that ends in 30 days. It gives the id.
    #[track_caller]
    pub(crate) fn create_project(&self, steward: &str, name: &str) -> String {
        let created =
            self.json(steward, &format!("project create '{name}' --purpose Research --ends 30d"));
        created["project"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub(crate) fn contribute(&self, owner: &str, project: &str) {
        self.run(owner, &format!("project contribute {project}")).ok();
    }

    /// Has a user apply, unless it has, and gives the name of its application's file.
    #[track_caller]
    pub(crate) fn application(&self, user: &str, project: &str) -> String {
        let file = format!("{user}-{project:.8}.application");
        if !self.path(&file).exists() {
            self.run(user, &format!("project apply {project} --out '{file}'")).ok();
        }
        file
    }

    #[track_caller]
    pub(crate) fn admit(&self, steward: &str, project: &str, users: &[&str]) {
        let files = users.iter().map(|user| format!("'{}'", self.application(user, project)));
        let files = Vec::from_iter(files).join(" ");
        self.run(steward, &format!("project admit {project} {files} --yes")).ok();
    }
}
