//! HL7 v2: what one message says.

mod continuations;
mod delimiters;
mod framing;
mod meaning;
mod segment;

use std::borrow::Cow;
use std::sync::Arc;

pub(crate) use framing::{Messages, starts_a_file};

use self::delimiters::Delimiters;
use self::meaning::{
    CLINICAL, Fallback, MERGE_TRIGGERS, MESSAGE_STATUSES, Meaning, ORDER_STATUSES, VACCINE_TYPES,
    VISIT_DATES, VISIT_TRIGGERS,
};
use self::segment::Segment;
use crate::date::{Date, When};
use crate::event::{EventKind, Status};
use crate::merges::Merge;
use crate::statement::{IdentityDetails, LONGEST_NAME, Patient, Statement};
use crate::text::is_among;

/// What MSH says of the whole message.
struct Header<'a> {
    /// The sending facility's name, and its OID.
    sender: [Cow<'a, str>; 2],
    message_type: Cow<'a, str>,
    trigger: Cow<'a, str>,
}

/// What an ORC, or an OBR, says of the segments after it.
#[derive(Clone, Copy, Default)]
struct Order {
    date: Option<When>,
    status: Option<Status>,
}

/// The segments of one patient so far.
#[derive(Default)]
struct PatientGroup {
    patients: Arc<[Patient]>,
    unidentified: bool,
    visit: Option<Date>,
    order: Order,
    request: Option<Order>,
    /// Of the order's latest RXA.
    dose: Status,
}

/// Gives `each` a statement for every patient, merge and clinical segment. Segments end in CR.
pub(crate) fn read(message: &str, each: &mut dyn FnMut(Statement)) {
    let Some(delimiters) = Delimiters::of(message) else { return };
    let mut rest = message.split('\r').map(|text| Segment { text, delimiters });
    let is_no_pid = |segment: &Segment<'_>| !segment.is("PID");
    let Some(header) = Header::of(rest.clone().take_while(is_no_pid)) else { return };
    let sender = header.sender.iter().find(|name| !name.is_empty()).map(|name| Arc::from(&**name));
    let shared = header.visit_dates(rest.clone().take_while(is_no_pid));

    let mut group =
        PatientGroup { visit: shared.into_iter().flatten().next(), ..Default::default() };
    while let Some(segment) = rest.next() {
        if segment.is("PID") {
            // In a message with several patients, each has an admission of its own.
            let own = header.visit_dates(rest.clone().take_while(is_no_pid));
            let patient = segment.patient([3, 2], &header.sender);
            let patient = patient.map(|one| one.described(&segment.first(8), &segment.first(7)));
            group = PatientGroup {
                unidentified: patient.is_none(),
                patients: patient.into_iter().collect(),
                visit: own.into_iter().zip(shared).find_map(|(own, shared)| own.or(shared)),
                ..PatientGroup::default()
            };
            let identity = IdentityDetails {
                sender: sender.clone(),
                lacks_id: group.unidentified,
                ..IdentityDetails::default()
            };
            each(Statement { date: group.visit.into(), identity, ..group.statement() });
        } else if segment.is("MRG") && is_among(&header.trigger, MERGE_TRIGGERS) {
            let pair = segment.patient([1, 4], &header.sender).zip(group.patients.first().cloned());
            let merge = pair.and_then(|(earlier, survivor)| Merge::new(earlier, survivor));
            each(Statement { merges: Vec::from_iter(merge), ..group.statement() });
        } else if segment.is("ORC") {
            let date = segment.date(15).or(segment.date(9)).map(When::On);
            group.order = Order { date, status: segment.status(&ORDER_STATUSES) };
            group.request = None;
            group.dose = Status::Done;
        } else if let Some(meaning) = CLINICAL.iter().find(|meaning| segment.is(meaning.segment)) {
            each(group.clinical(segment, meaning, &header));
        }
    }
}

impl<'a> Header<'a> {
    fn of(mut segments: impl Iterator<Item = Segment<'a>>) -> Option<Self> {
        let header = segments.next()?;
        let part = |field, number| {
            let text = header.field(field);
            header.delimiters.component(&text[..text.floor_char_boundary(LONGEST_NAME)], number)
        };
        // Before version 2.3, only EVN has the trigger.
        let trigger = Some(part(8, 2)).filter(|trigger| !trigger.is_empty());
        let trigger = trigger.or_else(|| Some(segments.find(|one| one.is("EVN"))?.first(1)));
        Some(Self {
            sender: [part(3, 1), part(3, 2)],
            message_type: part(8, 1),
            trigger: trigger.unwrap_or_default(),
        })
    }

    /// Each of [`VISIT_DATES`] that these segments have.
    fn visit_dates(
        &self,
        segments: impl Iterator<Item = Segment<'a>> + Clone,
    ) -> [Option<Date>; 4] {
        let is_update =
            is_among(&self.message_type, "ADT") && !is_among(&self.trigger, VISIT_TRIGGERS);
        VISIT_DATES.map(|(name, field)| {
            let segment = segments.clone().find(|one| one.is(name));
            segment.filter(|_| !(is_update && name == "EVN"))?.date(field)
        })
    }

    fn status_of(&self, segment: &str) -> Option<Status> {
        let fits = |(messages, segments, _): &&(&str, &str, Status)| {
            (is_among(&self.message_type, messages) || is_among(&self.trigger, messages))
                && is_among(segment, segments)
        };
        MESSAGE_STATUSES.iter().find(fits).map(|(.., status)| *status)
    }
}

impl PatientGroup {
    fn statement(&self) -> Statement {
        let patients = Arc::clone(&self.patients);
        Statement { patients, unidentified: self.unidentified, ..Statement::default() }
    }

    fn clinical(
        &mut self,
        segment: Segment<'_>,
        meaning: &Meaning,
        header: &Header<'_>,
    ) -> Statement {
        // A second OBR is no part of the first one's order.
        if segment.is("OBR") && self.request.take().is_some() {
            self.order = Order::default();
        }
        let visit = self.visit.map(When::On);
        let mut order = match meaning.fallback {
            Fallback::None => Order::default(),
            Fallback::Visit => Order { date: visit, status: None },
            Fallback::Order => {
                self.request.unwrap_or(Order { date: self.order.date.or(visit), ..self.order })
            }
        };
        // In an order that is still to be done, an OBX is what was found before it.
        order.status.take_if(|status| segment.is("OBX") && *status == Status::Planned);

        let (terms, mut details) = segment.read(meaning);
        let date = segment.own_date(meaning.dates).or(order.date);
        details.status = match [segment.status(meaning.statuses), order.status] {
            [Some(Status::Done), _] | [None, Some(Status::Done)] => Status::Done,
            [own, order] => {
                own.max(order).max(header.status_of(meaning.segment)).unwrap_or_default()
            }
        };
        if segment.is("RXA") {
            self.dose = details.status;
        } else if segment.is("OBX") && is_among(&segment.first(3), VACCINE_TYPES) {
            details.status = details.status.max(self.dose);
        }
        let is_vaccine =
            details.codes().flat_map(|code| &code.system).any(|url| url.ends_with("/cvx"));
        if segment.is("RXA") && (is_vaccine || is_among(&header.message_type, "VXU")) {
            details.kind = EventKind::Immunization;
        }
        if segment.is("OBR") {
            self.request = Some(Order { date, status: Some(details.status) });
        }
        Statement { terms, date: date.unwrap_or_default(), details, ..self.statement() }
    }
}
