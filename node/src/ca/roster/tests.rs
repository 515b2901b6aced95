use std::sync::LazyLock;

use rand::rngs::OsRng;
use tracedoor_config::{MemberId, Role};
use tracedoor_crypto::{Blob, Bytes, reg::UserKey, signature::SigningKey};
use tracedoor_ledger::{
    BlockHash,
    entry::{NewOwner, OwnerRevoked},
    testing::World,
};

use super::*;

static WORLD: LazyLock<World> = LazyLock::new(|| World::new(2));

/// A roster that is given one entry for each block.
struct Ledger {
    roster: Roster,
    terms: Terms,
    height: u64,
    /// By serial number.
    keys: Vec<UserKey>,
}

impl Ledger {
    fn with_users(names: &[&str]) -> Self {
        let terms = Terms::first(&WORLD.genesis);
        let mut ledger = Self { roster: Roster::default(), terms, height: 0, keys: Vec::new() };
        names.iter().for_each(|name| ledger.join(name, |_| {}));
        ledger
    }

    fn add(&mut self, entry: Entry) {
        self.height += 1;
        let height = Height(self.height);
        let at = Location { height, index: 0, time: Timestamp::default(), kind: entry.kind() };
        let users = Table::of_users(WORLD.genesis.chain());
        self.roster.add(entry, at, WORLD.ca(), &users, &self.terms);
    }

    fn join(&mut self, name: &str, spoil: impl FnOnce(&mut NewUser)) {
        let key = UserKey::random(&mut OsRng);
        let mut new = NewUser { note: user_note(&key, name), ..WORLD.user(&key, name) };
        spoil(&mut new);
        self.keys.push(key);
        self.add(WORLD.signed(0, new));
    }

    fn begin_epoch(&mut self, note: Blob) {
        let new = WORLD.epoch(self.roster.epoch().next(), self.keys.len() as u64);
        self.add(WORLD.signed(0, NewEpoch { note, ..new }));
    }

    fn revoke(&mut self, serial: u64) {
        self.begin_epoch(EpochNote::Revocation(serial).seal(WORLD.ca()));
    }

    fn move_the_ca(&mut self) {
        let mut next = tracedoor_config::Roster::clone(self.terms.current());
        next.term = next.term.next();
        next.since = Height(self.height + 1);
        for seat in &mut next.seats {
            seat.member.roles.remove(&Role::Ca);
            seat.member.roles.extend((seat.id == MemberId(1)).then_some(Role::Ca));
        }
        self.terms = self.terms.then(next);
    }

    fn next_epoch(&mut self, note: EpochNote, proved: bool) -> NewEpoch {
        self.roster.next_epoch(WORLD.ca(), &History::default(), note, proved).unwrap()
    }

    fn page(&mut self, new: &NewEpoch) -> Result<Page, Failure> {
        let secrets = History::default().recall(WORLD.ca(), new).unwrap();
        self.roster.page(WORLD.ca(), &secrets, new, 0)
    }

    /// The users who find a credential for their key anywhere in the next epoch's page.
    fn served(&mut self, note: EpochNote) -> Vec<usize> {
        let new = self.next_epoch(note, false);
        let page = self.page(&new).unwrap();
        let has_one = |key: &UserKey| page.0.iter().any(|it| key.accept(it, &new.key).is_ok());
        (0..self.keys.len()).filter(|serial| has_one(&self.keys[*serial])).collect()
    }

    fn doubts(&self) -> Vec<Doubt> {
        self.roster.withheld().iter().map(|user| user.doubt).collect()
    }
}

fn user_note(key: &UserKey, name: &str) -> Blob {
    let note = UserNote { point: key.point(), name: name.parse().unwrap() };
    WORLD.ca().seal_note(&note, &mut OsRng)
}

#[test]
fn a_revocation_ends_every_key_under_the_name_in_any_case_or_form() {
    let mut ledger = Ledger::with_users(&["Zoë", "Grace", "ZOE\u{308}"]);
    assert_eq!(ledger.roster.named(&"zoë".parse().unwrap()).count(), 2);
    assert_eq!(ledger.served(EpochNote::Revocation(0)), [1]);

    // An earlier release revoked the later key alone.
    ledger.revoke(2);
    ledger.join("zoë", |_| {});
    assert_eq!(ledger.served(EpochNote::Succession), [1]);
    assert_eq!(ledger.served(EpochNote::Confirmation), [1]);
    assert_eq!(ledger.doubts(), [Doubt::RevokedName; 2]);
}

#[test]
fn a_user_with_a_revoked_owners_name_gets_no_credential() {
    let mut ledger = Ledger::with_users(&["CLINIC", "Grace"]);
    let new: NewOwner = WORLD.owner(&SigningKey::random(&mut OsRng));
    let owner = new.owner;
    ledger.add(WORLD.signed(0, new));
    ledger.add(WORLD.signed(0, OwnerRevoked { owner }));
    assert_eq!(ledger.served(EpochNote::Succession), [1]);
}

#[test]
fn a_users_note_counts_only_for_the_key_of_its_row() {
    let mut ledger = Ledger::with_users(&["Ada", "Grace"]);
    ledger.revoke(0);
    let revoked = ledger.keys[0].clone();
    ledger.join("Unreadable", |new| new.note = Blob::default());
    ledger.join("Other key", |new| new.note = user_note(&revoked, "Other key"));
    // This row opens for the revoked key, under a tag that the validators have not seen.
    ledger.join("Other tag", |new| {
        let tag = new.registry.tag;
        new.registry = WORLD.user(&revoked, "Other tag").registry;
        new.registry.tag = tag;
        new.note = user_note(&revoked, "Other tag");
    });
    // No trace could name this one.
    ledger.join("Other row", |new| {
        let tag = new.registry.tag;
        new.registry = WORLD.user(&revoked, "Other row").registry;
        new.registry.tag = tag;
    });
    assert_eq!(ledger.served(EpochNote::Succession), [1]);
    assert_eq!(ledger.doubts(), [Doubt::UnknownKey; 4]);
    assert_eq!(ledger.roster.list().len(), 2);
}

#[test]
fn a_user_goes_by_the_name_that_a_trace_would_show() {
    let mut ledger = Ledger::with_users(&[]);
    let key = UserKey::random(&mut OsRng);
    let new = NewUser { note: user_note(&key, "Alias"), ..WORLD.user(&key, "Ada") };
    ledger.add(WORLD.signed(0, new));
    let joined = ["Ada", "Alias"].map(|name| ledger.roster.has_joined(&name.parse().unwrap()));
    assert_eq!(joined, [true, false]);
}

#[test]
fn a_revocation_that_names_nobody_who_was_active_leaves_all_earlier_users_in_doubt() {
    let notes = [
        EpochNote::Succession,
        EpochNote::Confirmation,
        // One who was revoked already, and one who joins later.
        EpochNote::Revocation(0),
        EpochNote::Revocation(3),
    ];
    for note in notes.map(|note| note.seal(WORLD.ca())).into_iter().chain([Blob::default()]) {
        let mut ledger = Ledger::with_users(&["Gone", "Ada", "Grace"]);
        ledger.revoke(0);
        // The roster reads all users before any epoch.
        ledger.join("Later", |_| {});
        let new = WORLD.epoch(Epoch(2), 3);
        ledger.add(WORLD.signed(0, NewEpoch { note, ..new }));
        assert_eq!(ledger.served(EpochNote::Succession), [3]);
        assert_eq!(ledger.doubts(), [Doubt::UnknownRevocation; 2]);
        assert_eq!(ledger.roster.unknown_revocations(), 1);

        ledger.revoke(1);
        assert_eq!(ledger.roster.unknown_revocations(), 0);
        assert_eq!(ledger.served(EpochNote::Confirmation), [2, 3]);
        ledger.begin_epoch(EpochNote::Confirmation.seal(WORLD.ca()));
        assert_eq!(ledger.served(EpochNote::Succession), [2, 3]);
        assert_eq!(ledger.doubts(), []);
    }
}

#[test]
fn only_the_first_epoch_after_the_ca_has_moved_passes_for_a_succession() {
    let mut ledger = Ledger::with_users(&["Ada"]);
    ledger.move_the_ca();
    ledger.begin_epoch(EpochNote::Succession.seal(WORLD.ca()));
    assert_eq!(ledger.doubts(), []);
    ledger.begin_epoch(EpochNote::Succession.seal(WORLD.ca()));
    assert_eq!(ledger.doubts(), [Doubt::UnknownRevocation]);
}

#[test]
fn a_succession_that_was_signed_with_a_dropped_key_may_be_repeated_once() {
    let mut ledger = Ledger::with_users(&["Ada"]);
    ledger.move_the_ca();
    ledger.begin_epoch(EpochNote::Succession.seal(&CaKey::random(&mut OsRng)));
    ledger.begin_epoch(EpochNote::Succession.seal(WORLD.ca()));
    assert_eq!(ledger.doubts(), []);
    ledger.begin_epoch(EpochNote::Succession.seal(WORLD.ca()));
    assert_eq!(ledger.doubts(), [Doubt::UnknownRevocation]);
}

#[test]
fn a_page_is_made_again_only_as_the_ledger_lists_it() {
    let mut ledger = Ledger::with_users(&["Ada", "ADA", "Grace"]);
    let new = ledger.next_epoch(EpochNote::Revocation(0), true);
    let made = ledger.page(&new).unwrap();
    ledger.add(WORLD.signed(0, new.clone()));
    assert_eq!(ledger.page(&new), Ok(made));
    ledger.revoke(2);
    assert_eq!(ledger.page(&new), Err(Failure::NotFound));
}

#[test]
fn each_attempt_at_an_epoch_has_a_key_of_its_own_unless_it_is_a_succession() {
    let mut ledger = Ledger::with_users(&["Ada", "Grace"]);
    for note in [EpochNote::Revocation(0), EpochNote::Confirmation, EpochNote::Succession] {
        let [one, other] = [(); 2].map(|()| ledger.next_epoch(note, false));
        let is_succession = note == EpochNote::Succession;
        assert_eq!([one.key == other.key, one.pages == other.pages], [is_succession; 2]);
    }
}

#[test]
fn an_epoch_that_was_made_to_follow_other_blocks_is_not_the_cas_own() {
    let mut ledger = Ledger::with_users(&["Ada", "Grace"]);
    let block = Some(BlockHash(Bytes::ZERO));
    for note in [EpochNote::Revocation(0), EpochNote::Succession] {
        let new = ledger.next_epoch(note, false);
        let is_own = |history: History| history.recall(WORLD.ca(), &new).is_some();
        assert!(is_own(History::default()));
        assert!(!is_own(History { last_epoch: block, last_user: None }));
        assert!(!is_own(History { last_epoch: None, last_user: block }));
    }
}
