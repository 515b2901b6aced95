//! Each next step, in each front's words. A wording begins with a lower-case ASCII letter.

use tracedoor_client::NextStep;

use super::Front;

impl Front {
    pub fn step(self, step: &NextStep) -> String {
        let status = self.text("`tracedoor status`");
        let partial = self.text("--partial");
        match step {
            NextStep::Operate(step) => step.to_string(),
            NextStep::Retry => format!("see {status}, then try again"),
            NextStep::RepeatToFinish => {
                let repeat =
                    self.pick("run the same command", "send the same form", "make the same call");
                format!("see {status}, then {repeat} again, which finishes it")
            }
            NextStep::LookFor(ids) => {
                let commands = ids.iter().map(|id| format!("`tracedoor ledger show {id}`"));
                format!(
                    "once {status} says that the ledger commits, look for it with {} before you try again",
                    Vec::from_iter(commands).join(", ")
                )
            }
            NextStep::WaitForCopies => format!("try again once {status} shows them up to date"),
            NextStep::WaitForServersOrAcceptPartial => format!(
                "try again when the others are back, or accept a partial answer with {partial}"
            ),
            NextStep::WaitForMembersOrAcceptPartial => {
                format!("try again when they are back, or accept a partial answer with {partial}")
            }
            NextStep::WaitForQuota(time) => format!("more come at {time}"),
            NextStep::GetInvitation => "ask the CA for a new invitation".into(),
            NextStep::ApplyToProject(_) if self == Self::Workbench => {
                "apply on the page “Projects”, and send the application to the project's steward"
                    .into()
            }
            NextStep::ApplyToProject(project) => format!(
                "run `tracedoor project apply {project} --out FILE`, and send that file to the project's steward"
            ),
            NextStep::WaitForSteward => "try again, and tell the steward if this lasts".into(),
            NextStep::SeeRoll(project) => {
                self.text(&format!("see `tracedoor project roll {project:.16}`"))
            }
            NextStep::AskForRoll => "ask the steward for the present roll".into(),
            NextStep::GetApproval => {
                let approve = self.pick(
                    "run `tracedoor trace approve`",
                    "approve it on the page “Traces”",
                    "call `approve()`",
                );
                format!("ask another tracer to {approve}")
            }
            NextStep::VoidAndUploadAgain(segment) => format!(
                "unless an operator has a copy, run `tracedoor void {segment}`, and then upload \
                 again. A feed then needs a whole export, and not only its changes"
            ),
            NextStep::ReindexOrChooseByName => {
                let reindex = self.text("--reindex");
                let choice = self.pick("name or --from", "“Source file”", "`names` or `source`");
                format!("upload their files again with {reindex}, or choose by {choice}")
            }
            NextStep::SendAsDeltaOrForce => self.text(
                "if they hold only what has changed, leave out --replace; if the rest is to be erased, add --force",
            ),
            NextStep::PreviewAgain => "preview it again".into(),
            NextStep::RecoverOrGiveUp(part) => format!(
                "run `tracedoor recover` with a home that has it. If there is none, `tracedoor void {part} --force` does without it, and you must then enter your opt-outs again"
            ),
            NextStep::NameProjectOrPool => self
                .pick(
                    "give --project P, or --pool for the documents that every user can read",
                    "choose one under “Collection”",
                    "give `project`, or `pool=True` for the documents that every user can read",
                )
                .into(),
            NextStep::NameProject => self
                .pick(
                    "give --project P",
                    "contribute to one on the page “Projects”, and choose it under “Collection”",
                    "give `project`",
                )
                .into(),
            NextStep::Contribute(_) if self == Self::Workbench => {
                "to release documents to its readers, first contribute on the page “Projects”"
                    .into()
            }
            NextStep::Contribute(project) => format!(
                "to release documents to its readers, first run `tracedoor project contribute {project}`"
            ),
            NextStep::ExtendContribution(_) if self == Self::Workbench => {
                "move your collection's end on the page “Projects”".into()
            }
            NextStep::ExtendContribution(project) => {
                format!("to extend it, run `tracedoor project contribute {project} --until WHEN`")
            }
            NextStep::GiveLaterEnd => "give a later end".into(),
            NextStep::ListProjects => self.text("see `tracedoor project list`"),
            _ => "see the manual for what to do".into(),
        }
    }
}
