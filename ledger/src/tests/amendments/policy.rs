//! Key periods and the quota, as validators hold entries to them.

use tracedoor_config::Policy;
use tracedoor_crypto::{
    period::KeyPeriod,
    quota::{Day, Turn},
    segment::Salt,
    trapdoor::Query,
};

use super::*;

const MINUTE: u64 = 60_000;
const DAY: u64 = 24 * 60 * MINUTE;

impl Consortium {
    fn set(&mut self, key_period: &str, quota: u32) -> Policy {
        let key_period = key_period.parse().ok();
        let quota = quota.try_into().ok();
        self.amend(Change { key_period, quota, ..self.none() });
        self.roster().policy
    }

    fn judge_at(&self, millis: u64, entry: &Entry) -> Result<(), Error> {
        let chain = self.ledger.chain().at(Timestamp::from_millis(millis));
        chain.admits(self.ledger.audit.state(), &self.ledger.authentic(entry))
    }
}

fn counted(user: &UserKey, day: u32, slot: u32) -> Entry {
    let issued = WORLD.ca().issue(Epoch::FIRST, &user.point()).unwrap();
    let credential = user.accept(&issued, genesis().first_epoch_key()).unwrap();
    let turn = Some(Turn { day: Day(day), slot });
    Query::in_turn(genesis().system(), &credential, WORLD.omega("flu"), turn, &mut OsRng)
        .record()
        .clone()
        .into()
}

fn sealed(owner: &SigningKey, sequence: u64, period: Option<u64>) -> Entry {
    let salt = Salt::new(period.map(KeyPeriod), &mut OsRng);
    let manifest = Manifest { salt, ..WORLD.segment(owner, sequence).manifest.body };
    WORLD.in_custody(owner, manifest).into()
}

#[test]
fn a_record_has_a_serial_just_if_there_is_a_quota_and_a_slot_below_it() {
    let mut consortium = Consortium::new();
    let user = UserKey::random(&mut OsRng);
    consortium.ledger.refuses(&counted(&user, 0, 0), Refusal::WrongTurn);
    consortium.set("", 5);
    consortium.ledger.takes(&counted(&user, 0, 4));
    for bad in [WORLD.record(), counted(&user, 0, 5), counted(&user, 0, u32::MAX)] {
        consortium.ledger.refuses(&bad, Refusal::WrongTurn);
    }
    consortium.set("", 4);
    consortium.ledger.refuses(&counted(&user, 0, 4), Refusal::WrongTurn);
    consortium.set("", 0);
    consortium.ledger.takes(&WORLD.record());
}

#[test]
fn a_serial_is_taken_once_in_a_block_and_once_ever() {
    let mut consortium = Consortium::new();
    let user = UserKey::random(&mut OsRng);
    consortium.set("", 2);
    let [first, second] = [(); 2].map(|()| counted(&user, 0, 1));
    let spent = Refusal::SerialSpent(first.id());
    let ledger = &consortium.ledger;
    let mut draft = ledger.draft();
    draft.push(&ledger.authentic(&first)).unwrap();
    assert_eq!(draft.push(&ledger.authentic(&second)), Err(spent.clone().into()));
    let mut block = draft.finish().0;
    block.entries.push(second.clone());
    assert!(
        matches!(ledger.check(&block), Err(Error::Entry { index: 1, refusal, .. }) if refusal == spent)
    );

    consortium.ledger.commit(&[&first, &counted(&UserKey::random(&mut OsRng), 0, 1)]);
    consortium.set("", 3);
    consortium.ledger.refuses(&second, spent);
}

#[test]
fn a_day_reaches_two_minutes_past_its_midnight_and_not_before_its_start() {
    let mut consortium = Consortium::new();
    let record = counted(&UserKey::random(&mut OsRng), 1, 0);
    consortium.set("", 1);
    let times = [DAY - 1, DAY, 2 * DAY + 2 * MINUTE - 1, 2 * DAY + 2 * MINUTE];
    let wrong = || Err(Refusal::WrongTurn.into());
    assert_eq!(
        times.map(|time| consortium.judge_at(time, &record)),
        [wrong(), Ok(()), Ok(()), wrong()]
    );
}

#[test]
fn a_manifest_names_its_blocks_period_or_for_an_hour_the_one_before() {
    let mut consortium = Consortium::new();
    let (owner, _) = consortium.ledger.owner_with_segment();
    consortium.ledger.refuses(&sealed(&owner, 1, Some(0)), Refusal::WrongPeriod);
    let start = consortium.set("1d", 0).periods.unwrap().since.millis();
    assert_eq!(start, consortium.ledger.chain().summary().time.millis());

    let named =
        [None, Some(start), Some(start + DAY), Some(start + 2 * DAY), Some(start + DAY + 1)];
    let taken = |time| {
        let takes = |period: &Option<u64>| {
            let verdict = consortium.judge_at(time, &sealed(&owner, 1, *period));
            verdict.map_err(|why| assert_eq!(why, Refusal::WrongPeriod.into())).is_ok()
        };
        Vec::from_iter(
            named.into_iter().filter(takes).map(|period| (period.unwrap() - start) / DAY),
        )
    };
    assert_eq!(taken(start + DAY - 1), [0]);
    assert_eq!(taken(start + DAY + 60 * MINUTE - 1), [0, 1]);
    assert_eq!(taken(start + DAY + 60 * MINUTE), [1]);
    assert_eq!(taken(start + 2 * DAY), [1, 2]);
}

#[test]
fn periods_change_their_length_and_are_never_switched_off() {
    let mut consortium = Consortium::new();
    let (owner, _) = consortium.ledger.owner_with_segment();
    let first = consortium.set("30d", 0);
    let old = first.periods.unwrap().since.millis();
    consortium.ledger.commit(&[&sealed(&owner, 1, Some(old))]);
    let off = Change { key_period: None, ..consortium.none() };
    consortium.objects(0, consortium.proposal(0, off), Objection::PeriodsStay);
    assert_eq!(consortium.set("30d", 7).periods, first.periods);

    let second = consortium.set("1m", 7);
    let new = second.periods.unwrap().since.millis();
    consortium.ledger.refuses(&sealed(&owner, 2, Some(old)), Refusal::WrongPeriod);
    // The first period of a length has none before it.
    let start = Timestamp::from_millis(DAY);
    let fresh = Policy::default().amended("1m".parse().ok(), None, start);
    assert!(!fresh.takes(Some(KeyPeriod(DAY - MINUTE)), start));
    consortium.ledger.commit(&[&sealed(&owner, 2, Some(new))]);

    let named = consortium.ledger.audit.state().periods().unwrap();
    let due = |policy: Policy, time| {
        Vec::from_iter(
            policy.due(Timestamp::from_millis(time), named.clone()).iter().map(|period| period.0),
        )
    };
    assert!(due(Policy::default(), new).is_empty());
    assert_eq!(due(first, old + 1), [old]);
    assert_eq!(due(second, new), [old, new]);
    assert_eq!(due(second, new + 5 * MINUTE), [old, new, new + 4 * MINUTE, new + 5 * MINUTE]);

    // A handover at the very start of a period must not give the next one that same name.
    let again = second.amended("1d".parse().ok(), None, Timestamp::from_millis(new + MINUTE));
    assert_eq!(
        again.period_at(Timestamp::from_millis(new + MINUTE)),
        Some(KeyPeriod(new + MINUTE + 1))
    );
}
