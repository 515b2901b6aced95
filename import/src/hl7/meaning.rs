//! Says which fields of each segment make its event, and which values say that it did not happen.

use crate::event::EventKind::{self, *};
use crate::event::Status::{self, *};

/// What the codes of a field are to the segment's event.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Own,
    /// Its own too, if OBX-2 says that the field is coded.
    Answer,
    Reason,
    /// Each repetition is an event of this kind.
    Part(EventKind),
}

/// Where an event's date comes from if its segment has none. That is never the message's date.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fallback {
    /// It may be much older than the visit at which it was listed.
    None,
    Visit,
    /// Or else the visit. The order's status holds for it too.
    Order,
}

/// A field, some of its values, and what they say.
pub(super) type StatusField = (usize, &'static str, Status);

pub(super) struct Meaning {
    pub(super) segment: &'static str,
    pub(super) kind: EventKind,
    pub(super) codes: &'static [(usize, Role)],
    /// In order of preference.
    pub(super) dates: &'static [usize],
    pub(super) fallback: Fallback,
    /// The first that fits holds.
    pub(super) statuses: &'static [StatusField],
}

const fn segment(
    segment: &'static str,
    kind: EventKind,
    codes: &'static [(usize, Role)],
    (dates, fallback): (&'static [usize], Fallback),
    statuses: &'static [StatusField],
) -> Meaning {
    Meaning { segment, kind, codes, dates, fallback, statuses }
}

const OWN: Role = Role::Own;
/// The CDC's reasons for refusing a vaccine.
const REFUSALS: &str = "00|01|02|03";
/// The code of an OBX that names the vaccine that is due next.
const VACCINE_DUE: &str = "30979-9";
/// The codes of an OBX that names the vaccine of the RXA before it, or of a forecast.
pub(super) const VACCINE_TYPES: &str = "30956-7|38890-0";

/// Only these segments are read, so no name, address or birth date can become a keyword.
#[rustfmt::skip]
pub(super) const CLINICAL: [Meaning; 17] = [
    segment("DG1", Condition, &[(3, OWN)], (&[5], Fallback::Visit), &[(21, "D", Negated)]),
    segment("PR1", Procedure, &[(3, OWN)], (&[5], Fallback::Visit), &[(20, "D", Negated)]),
    segment("PRB", Condition, &[(3, OWN)], (&[16, 7, 2], Fallback::None), &[(1, "DE", Negated)]),
    segment("AL1", Allergy, &[(3, OWN)], (&[6], Fallback::None), &[]),
    segment("IAM", Allergy, &[(3, OWN)], (&[11, 13], Fallback::None), &[(6, "D", Negated), (17, "E", Negated)]),
    segment("OBR", Observation, &[(4, OWN), (31, Role::Reason), (44, OWN)], (&[7, 22], Fallback::Order),
        &[(25, "X", Negated), (25, "O|I|S", Planned), (25, "F|C|P|R|A", Done)]),
    segment("OBX", Observation, &[(3, OWN), (5, Role::Answer)], (&[14], Fallback::Order),
        &[(11, "W|D|X|N", Negated), (11, "O|I", Planned), (3, VACCINE_DUE, Planned), (11, "F|C|P|R|S|U|A", Done)]),
    segment("SPM", Other, &[(4, OWN)], (&[17, 18], Fallback::Order), &[]),
    segment("RXA", Drug, &[(5, OWN)], (&[3], Fallback::Order),
        &[(20, "RE|NA", Negated), (21, "D", Negated), (18, REFUSALS, Negated)]),
    segment("RXO", Drug, &[(1, OWN), (20, Role::Reason)], (&[], Fallback::Order), &[]),
    segment("RXE", Drug, &[(2, OWN), (27, Role::Reason)], (&[32], Fallback::Order), &[]),
    segment("RXD", Drug, &[(2, OWN)], (&[3], Fallback::Order), &[]),
    segment("RXG", Drug, &[(4, OWN)], (&[], Fallback::Order), &[]),
    segment("RXC", Drug, &[(2, OWN)], (&[], Fallback::Order), &[]),
    segment("PV2", Visit, &[(3, OWN)], (&[], Fallback::Visit), &[]),
    segment("AIS", Procedure, &[(3, OWN)], (&[4], Fallback::None),
        &[(2, "D", Negated), (10, "Cancelled|Deleted|Noshow|DC", Negated), (10, "Complete|Started", Done), (0, "AIS", Planned)]),
    segment("FT1", Other, &[(19, Role::Part(Condition)), (25, Role::Part(Procedure))], (&[4], Fallback::Visit),
        &[(6, "CD", Negated)]),
];

/// What an ORC says of the segments of its order. A drug that is discontinued was prescribed.
pub(super) const ORDER_STATUSES: [StatusField; 4] =
    [(1, "CA|OC|CR|UA", Negated), (5, "CA|ER", Negated), (1, "RE", Done), (5, "CM|A", Done)];

/// What a message says of some segments that have no status of their own: its types or its trigger
/// events, the segments, and their status. The first that fits holds.
pub(super) const MESSAGE_STATUSES: [(&str, &str, Status); 5] = [
    ("A11|A27|A38", "PV2|PR1", Negated),
    ("A05|A14", "PV2|PR1", Planned),
    ("S04|S06|S15|S16|S17|S20|S22|S26", "AIS|PV2|OBR", Negated),
    ("ORM|OML|OMG|OMI|ORR|ORL|ORG|ORI", "OBR", Planned),
    ("SIU|SRM|SRR", "PV2|OBR", Planned),
];

/// The date of a visit, in order of preference.
pub(super) const VISIT_DATES: [(&str, usize); 4] =
    [("EVN", 6), ("PV1", 44), ("TXA", 4), ("EVN", 2)];
/// The ADT messages whose EVN is the time of a visit. In the others it is that of an update.
pub(super) const VISIT_TRIGGERS: &str = "A01|A02|A03|A04|A06|A07";

/// The messages that give a patient another's id. Others with an MRG move only a visit or an account.
pub(super) const MERGE_TRIGGERS: &str = "A18|A30|A34|A36|A39|A40|A46|A47";

/// The fields that hold procedures, and no diagnoses.
pub(super) const PROCEDURES: [(&str, usize); 3] = [("PR1", 3), ("OBR", 44), ("FT1", 25)];
