//! The page "Runs": the questions that have been answered, and two of them side by side.

use std::{any::Any, collections::HashSet, sync::Arc};

use maud::{Markup, html};
use tracedoor_front::{count, number};

use super::results::{HEADINGS, Patient, Run};
use crate::{
    app::AppState,
    form::{Field, Form, TaskError},
    html::{bars, paged, post, quoted, table, time, title},
    jobs::Job,
    pages::{Drawn, PageRequest},
    view::{At, Done, View, done},
};

const RUN: Field = Field("run", "Compare");

/// A run, and the job that it is the result of.
struct ListedRun {
    job: Arc<Job>,
    run: Arc<Run>,
}

impl ListedRun {
    fn of(job: Arc<Job>) -> Option<Self> {
        let result: Arc<dyn Any + Send + Sync> = job.result()?;
        Some(Self { run: result.downcast().ok()?, job })
    }

    fn link(&self) -> Markup {
        let name = self.run.plan.name.as_deref().unwrap_or("A question with no name");
        html! { a href=(self.job.address()) { (quoted(name)) } }
    }

    /// The places of its patients that the other run lacks.
    fn only(&self, other: &Self) -> Vec<usize> {
        fn key(patient: &Patient) -> (&str, &str) {
            (patient.owner.as_str(), &patient.id)
        }
        let others = HashSet::<_>::from_iter(other.run.patients().iter().map(key));
        let own = self.run.patients();
        (0..own.len()).filter(|place| !others.contains(&key(&own[*place]))).collect()
    }
}

pub(in crate::user) async fn page(PageRequest { app, form, .. }: PageRequest) -> Drawn {
    let all = Vec::from_iter(app.jobs.all().into_iter().filter_map(ListedRun::of));
    let cells = |(place, listed): (usize, &ListedRun)| {
        let ListedRun { job, run } = listed;
        let id = job.id.to_string();
        let is_ticked = if form.has(RUN) { form.all(RUN).any(|it| it == id) } else { place < 2 };
        let asked = &run.plan.asked.0;
        [
            html! { label.tick { input type="checkbox" name=(RUN.0) value=(id) checked[is_ticked]; (time(job.started)) } },
            html! {
                (listed.link())
                @for line in asked { p { small { (quoted(&line.label)) ": " (line.draw(&run.codes)) } } }
            },
            html! { (number(run.patients().len())) },
            html! { (number(run.outcome.answer.records.len())) },
        ]
    };
    let list = html! {
        section #list .card {
            @if all.is_empty() { p.empty { "None yet. " a href="question" { "Build a question" } "." } }
            @else { (table(["Started", "Question", "Patients", "Records made"], all.iter().enumerate().map(cells))) }
        }
        @if all.len() > 1 { p.actions { button #compare { "Compare the two that are ticked" } } }
    };
    let lead = "The questions whose results the workbench still keeps. Activity leads to the forms of older ones.";
    Ok(html! { (title("Earlier runs", lead)) (post("compare", list)) })
}

struct Comparison {
    /// The earlier, and the later.
    runs: [ListedRun; 2],
    /// For each, the places of the patients that it alone has.
    only: [Vec<usize>; 2],
}

pub(in crate::user) async fn compare(app: Arc<AppState>, form: Form) -> Done {
    let Ok(mut ids) = <[u64; 2]>::try_from(form.list(RUN)?) else {
        return Err(RUN.wrong("tick two runs, and no more"));
    };
    ids.sort_unstable();
    let [Some(earlier), Some(later)] = ids.map(|id| app.jobs.get(id).and_then(ListedRun::of))
    else {
        return Err(TaskError(
            "One of these runs is no longer kept: run its question again".into(),
        ));
    };
    done(Comparison { only: [earlier.only(&later), later.only(&earlier)], runs: [earlier, later] })
}

const SIDES: [&str; 2] = ["Earlier", "Later"];

impl Comparison {
    fn side(&self, side: usize) -> Markup {
        let ListedRun { job, run } = &self.runs[side];
        let others = &self.runs[1 - side].run.plan.asked.0;
        let steps = |run: &Run| {
            Vec::from_iter(run.outcome.steps().map(|(_, left)| left.values().sum::<usize>()))
        };
        let most = self.runs.iter().flat_map(|it| steps(&it.run)).max().unwrap_or(0);
        let names = run.outcome.steps().map(|(name, _)| name.as_str());
        html! {
            section.card.half.side {
                h2 { span { (SIDES[side]) ": " (self.runs[side].link()) } small { (time(job.started)) } }
                (bars(names.zip(steps(run)), most))
                dl { @for line in &run.plan.asked.0 {
                    dt { (quoted(&line.label)) @if !others.contains(line) { " " span.pill.warn { "differs" } } }
                    dd { (line.draw(&run.codes)) }
                } }
            }
        }
    }
}

impl View for Comparison {
    fn draw(&self, at: &At) -> Markup {
        let [earlier, later] = &self.runs;
        let both = earlier.run.patients().len() - self.only[0].len();
        let counts = [
            ("In both", both),
            ("Only in the earlier", self.only[0].len()),
            ("Only in the later", self.only[1].len()),
        ];
        let total = counts.iter().map(|(_, n)| n).sum();
        let differing = [0, 1]
            .into_iter()
            .flat_map(|side| self.only[side].iter().map(move |place| (side, *place)));
        let (shown, pager) = paged(at, total - both);
        let cells = |(side, place): (usize, usize)| {
            let ListedRun { job, run } = &self.runs[side];
            let [patient, owner, date, ..] = run.cells(place, &job.address());
            [patient, owner, date, html! { (SIDES[side]) }]
        };
        let [from, to] = [earlier, later].map(|it| it.run.patients().len());
        html! {
            (title(&format!("From {} to {}", number(from), count(to, "patient")), "Comparing makes no record."))
            @if earlier.run.plan.project != later.run.plan.project {
                p.notice.warn role="alert" {
                    "These runs searched different projects. A patient's pseudonym differs between projects, so one person can count as two."
                }
            }
            (self.side(0)) (self.side(1))
            section #overlap .card { h2 { "Patients" } (bars(counts.into_iter(), total)) }
            section #list .card {
                h2 { "Patients in only one run" }
                (table([HEADINGS[0], HEADINGS[1], HEADINGS[2], "Run"], differing.skip(shown.start).take(shown.len()).map(cells)))
                (pager)
            }
            p.actions { a.button.plain href=(at.back) { "← Earlier runs" } }
        }
    }
}
