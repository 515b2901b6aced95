//! The paper's eight algorithms, with 1-of-1 keys and no network.
//!
//! ```sh
//! cargo run -p tracedoor-crypto --example paper
//! ```

use std::error::Error;

use rand::rngs::OsRng;
use tracedoor_crypto::{
    Bytes, Keyword, ShareIndex, encoding,
    keygen::{Committee, EnvelopeKey, MemberId, Participant, Roster},
    peks::{Bucket, OwnerSeed},
    reg::{CaKey, UserKey},
    registry::{Point, Subject, Table},
    setup::{ChainId, System},
    trace::Target,
    trapdoor::Query,
};

fn main() -> Result<(), Box<dyn Error>> {
    let rng = &mut OsRng;

    // The generators are fixed, so all that is left of Setup is the keyword table.
    let ca = CaKey::random(rng);
    let vocabulary = ca.vocabulary_key();
    let keywords = Table::of_keywords(&ca.registry_key());
    let words = [Keyword::new("asthma")?, Keyword::new("sepsis")?];
    let omegas = words.each_ref().map(|word| vocabulary.omega(word));
    let row = |(word, omega): (&Keyword, _)| {
        keywords.entry(&Point::of_keyword(omega), word.as_str(), rng)
    };
    let mut rows: Vec<_> = words.iter().zip(&omegas).map(row).collect();
    println!("1. Setup: a table of {} keywords", rows.len());

    // One member is the CA, the TGC and the tracer, and holds the ceremony by itself.
    let me = MemberId(0);
    let envelope_key = &EnvelopeKey::random(rng);
    let alone = Committee { members: vec![me], threshold: 1 };
    let ceremony = Bytes::random(rng);
    let members = vec![envelope_key.public()];
    let roster = &Roster { ceremony, members, ca: me, tgcs: alone.clone(), tracers: alone };
    let member = Participant { roster, me, envelope_key, ca: Some(&ca) };
    let first = [member.first_round(rng)?];
    let outcome = member.finish(&first, &[member.second_round(&first, rng)?])?;
    let (tgc, tracer) = outcome.keys.tgc.zip(outcome.keys.tracer).ok_or("a role has no key")?;
    // A real consortium's chain id is the hash of its genesis, which holds the parameters.
    let chain = ChainId(ceremony);
    let epoch_key = &outcome.ca_key;
    let system = &System::new(chain, outcome.params);
    let user = UserKey::random(rng);
    println!("2. KeyGen: keys for the CA, the TGC, the tracer and a user");

    let invitation = Bytes::random(rng);
    let users = Table::of_users(chain);
    let y_u = user.apply(chain, &invitation, rng).verify(chain, &invitation)?;
    rows.push(users.entry(&y_u, "the first user", rng));
    let credential = user.accept(&ca.issue(epoch_key.epoch(), &y_u)?, epoch_key)?;
    println!("3. Reg: a credential for epoch {}", credential.epoch());

    // On a network, the TGC would also wait until its ledger had the record.
    let query = Query::new(system, &credential, omegas[1].clone(), rng);
    let reply = tgc.issue(&query.record().validate(system, epoch_key)?, rng);
    let share = query.unblind(ShareIndex(1.try_into()?), reply);
    let keys = query.combine(system, &[share], rng)?;
    let bytes = encoding::encode(query.record()).len();
    println!("4. Trapdoor: a key for {}, and a record of {bytes} bytes", words[1].as_str());

    let owner = OwnerSeed::random(rng);
    let heads = omegas.each_ref().map(|omega| owner.peks(system, omega, Bucket(0)).0);
    println!("5. PEKS: {} heads", heads.len());

    for (word, head) in words.iter().zip(heads) {
        let matches = keys.trapdoor.test(&head.check()?).is_some();
        println!("6. Test: the head of {} matches: {matches}", word.as_str());
    }

    let record = &query.record().validate(system, epoch_key)?;
    println!("7. Record-Validation: {} is valid", record.id());

    for (subject, table) in [(Subject::Identity, users), (Subject::Keyword, keywords)] {
        let target = Target { system, request: Bytes::random(rng), record, subject };
        let point = target.combine(&[target.check(&tracer.share(&target, rng)?)?])?;
        let row = rows.iter().find(|row| row.tag == table.tag(&point)).ok_or("it is unlisted")?;
        println!("8. Trace: the {} is {}", subject.as_str(), table.open(row, &point)?.text);
    }
    Ok(())
}

#[test]
fn the_walk_reaches_its_end() {
    assert!(main().is_ok());
}
