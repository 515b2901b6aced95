use rand::rngs::OsRng;
use serde_json::Value;
use tempfile::TempDir;
use tracedoor_crypto::{keygen::FirstRound, signature::Signature};

use super::{exchange::Letter, *};
use crate::ModulusBits;

fn plan(size: u16) -> Plan {
    let sockets = |i| [1, 2, 3].map(|j| ([127, 0, 0, 1], 1000 + 3 * i + j).into());
    Plan::local(&(0..size).map(sockets).collect::<Vec<_>>(), &mut OsRng).unwrap()
}

struct Stage(Plan, TempDir);

impl Stage {
    /// Four members, of whom the first three have written every file up to `round`, and the last
    /// may be one ahead.
    fn at(round: u8, plan: Plan) -> Self {
        let stage = Self(plan, TempDir::new().unwrap());
        for member in (0..4).cycle() {
            stage.advance(member).unwrap();
            if (0..4).all(|member| stage.file(round, member).exists()) {
                break;
            }
        }
        stage
    }

    fn home(&self, member: usize) -> PathBuf {
        self.1.path().join(format!("home{member}"))
    }

    fn advance(&self, member: usize) -> Result<Progress, CeremonyError> {
        let plan = &self.0;
        let home = &self.home(member);
        Founder { plan, name: &plan.members()[member].name, exchange: self.1.path(), home }
            .advance(&mut OsRng)
    }

    fn file(&self, round: u8, member: usize) -> PathBuf {
        self.1.path().join(format!("{round}-node{member}.json"))
    }

    /// Changes one of node2's files; with `sign`, as node2 itself could.
    fn forge<B: Serialize + serde::de::DeserializeOwned>(
        &self,
        round: u8,
        sign: bool,
        change: impl Fn(&mut Value),
    ) {
        let mut json = serde_json::from_slice(&fs::read(self.file(round, 2)).unwrap()).unwrap();
        change(&mut json);
        let mut letter: Letter<B> = serde_json::from_value(json).unwrap();
        if sign {
            let secrets = fs::read(self.home(2).join("ceremony/secrets.json")).unwrap();
            let key = serde_json::from_slice::<Secrets>(&secrets).unwrap().key;
            letter.signature = key.sign(&letter.message());
        }
        fs::write(self.file(round, 2), files::to_json(&letter)).unwrap();
    }

    #[track_caller]
    fn assert_node2_is_blamed(&self, by: usize, why: &str) {
        let error = self.advance(by).unwrap_err().to_string();
        assert!(error.starts_with("node2's file") && error.contains(why), "{error}");
        assert!(!Home::exists(&self.home(by)));
    }
}

#[test]
fn any_size_ends_with_one_chain_id_and_no_envelope_key() {
    for size in [1, 2, 3, 4, 10] {
        let dir = TempDir::new().unwrap();
        let homes = rehearse(&plan(size), dir.path(), &mut OsRng).unwrap();
        assert_eq!(homes.len(), usize::from(size));
        for home in &homes {
            let genesis = home.genesis();
            let keys = home.member().unwrap();
            assert_eq!(genesis.chain(), homes[0].genesis().chain());
            assert_eq!(keys.roles.tgc.is_some(), genesis.has_role(keys.id, Role::Tgc));
            assert_eq!(keys.roles.ca.is_some(), genesis.ca() == keys.id);
            assert_eq!(genesis.warnings().is_empty(), size >= 4);
            assert!(home.settings().unwrap().api.ip().is_loopback());
            assert!(!home.dir().join("ceremony/secrets.json").exists());
        }
    }
}

#[test]
fn a_waiting_member_is_told_whose_files_are_missing() {
    let stage = Stage(plan(4), TempDir::new().unwrap());
    stage.advance(3).unwrap();
    let missing = [1, 2].map(|i| (stage.0.members()[i].name.clone(), stage.file(1, i))).to_vec();
    let expected = Progress::Waiting { round: 1, send: vec![stage.file(1, 0)], missing };
    assert_eq!(stage.advance(0).unwrap(), expected);
    assert_eq!(stage.advance(0).unwrap(), expected);
}

#[test]
fn a_swapped_or_replayed_file_names_its_sender() {
    let stage = Stage::at(2, plan(4));
    fs::copy(stage.file(2, 1), stage.file(2, 2)).unwrap();
    stage.assert_node2_is_blamed(0, "node1's file for round 2");
    fs::copy(stage.file(1, 2), stage.file(2, 2)).unwrap();
    stage.assert_node2_is_blamed(0, "no file of this round");
    fs::copy(Stage::at(2, plan(4)).file(2, 2), stage.file(2, 2)).unwrap();
    stage.assert_node2_is_blamed(0, "another plan");
    fs::copy(Stage::at(2, stage.0.clone()).file(2, 2), stage.file(2, 2)).unwrap();
    stage.assert_node2_is_blamed(0, "signature");
}

#[test]
fn a_member_notices_a_stand_in_for_itself_or_for_one_that_it_has_answered() {
    let stage = Stage::at(2, plan(4));
    fs::copy(Stage::at(1, stage.0.clone()).file(1, 2), stage.file(1, 2)).unwrap();
    stage.assert_node2_is_blamed(2, "not the one that this home wrote");
    stage.assert_node2_is_blamed(0, "has changed");
}

#[test]
fn a_bad_contribution_names_its_sender_even_when_it_is_signed() {
    let stage = Stage::at(2, plan(4));
    let replay = |letter: &mut Value| letter["body"]["g1"] = letter["body"]["g0"].clone();
    stage.forge::<FirstRound>(2, false, replay);
    stage.assert_node2_is_blamed(0, "signature");
    stage.forge::<FirstRound>(2, true, replay);
    stage.assert_node2_is_blamed(0, "\"g1\"");
}

#[test]
fn a_member_that_saw_other_files_is_named() {
    let stage = Stage::at(2, plan(4));
    stage.forge::<FirstRound>(2, true, |letter| letter["seen"][1] = letter["seen"][0].clone());
    stage.assert_node2_is_blamed(0, "another 1-node1.json");
}

#[test]
fn a_member_cannot_take_anothers_key() {
    let stage = Stage::at(1, plan(4));
    let other: Value = serde_json::from_slice(&fs::read(stage.file(1, 1)).unwrap()).unwrap();
    stage.forge::<Hello>(1, true, |letter| {
        letter["body"]["tls_key"] = other["body"]["tls_key"].clone()
    });
    stage.assert_node2_is_blamed(0, "a key that an earlier file has");
}

/// Four members, of whom node2 is the only TGC.
fn paillier_plan() -> Plan {
    let mut members = plan(4).members().to_vec();
    [1, 3].into_iter().for_each(|i| members[i].roles.retain(|role| *role != Role::Tgc));
    Plan::new(members, None, None, &mut OsRng).unwrap().with_paillier(ModulusBits::TESTNET)
}

#[test]
fn a_paillier_plan_puts_each_tgcs_key_in_the_genesis_and_its_secret_in_its_home() {
    let dir = TempDir::new().unwrap();
    let path = dir.path().join("plan.toml");
    plan(3).with_paillier(ModulusBits::TESTNET).write(&path).unwrap();
    let homes = rehearse(&Plan::read(&path).unwrap(), dir.path(), &mut OsRng).unwrap();
    let genesis = homes[0].genesis();
    assert_eq!(*genesis.issuance(), Issuance::Paillier);
    for keys in homes.iter().map(|home| home.member().unwrap()) {
        assert_eq!(keys.paillier.is_some(), genesis.has_role(keys.id, Role::Tgc));
        assert_eq!(
            keys.paillier.as_ref().map(PaillierKey::public),
            genesis.roster().paillier_key(keys.id)
        );
    }
}

#[test]
fn a_paillier_key_that_is_unproved_or_missing_names_its_sender() {
    let stage = Stage(paillier_plan(), TempDir::new().unwrap());
    [2, 1, 3].into_iter().for_each(|member| drop(stage.advance(member).unwrap()));
    stage.forge::<Hello>(1, true, |letter| letter["body"]["paillier"]["key"]["t"] = "01".into());
    stage.assert_node2_is_blamed(0, "proof of its Paillier key");
    stage.forge::<Hello>(1, true, |letter| letter["body"]["paillier"] = Value::Null);
    stage.assert_node2_is_blamed(0, "does not fit the plan");
}

#[test]
fn a_signature_on_another_genesis_is_refused() {
    let stage = Stage::at(3, plan(4));
    [2, 1, 3].into_iter().for_each(|member| drop(stage.advance(member).unwrap()));
    stage.forge::<Signature>(4, true, |letter| letter["body"] = letter["signature"].clone());
    stage.assert_node2_is_blamed(0, "another genesis");
}

#[test]
fn a_genesis_that_was_changed_or_lacks_a_signature_is_refused() {
    let dir = TempDir::new().unwrap();
    let home = rehearse(&plan(4), dir.path(), &mut OsRng).unwrap().remove(0);
    let refusal = |change: &dyn Fn(&mut Value)| {
        let mut json = serde_json::to_value(&**home.genesis()).unwrap();
        change(&mut json);
        serde_json::from_value::<Genesis>(json).unwrap_err().to_string()
    };
    assert!(
        refusal(&|g| g["charter"]["params"]["alpha"]["threshold"] = 1.into()).contains("changed")
    );
    assert!(
        refusal(&|g| g["signatures"][1] = g["signatures"][0].clone())
            .contains("node1 has not signed")
    );
    assert!(
        refusal(&|g| drop(g["signatures"].as_array_mut().unwrap().pop())).contains("each member")
    );
    assert!(refusal(&|g| g["version"] = 2.into()).contains("format version 2"));
}

#[test]
fn an_unsafe_plan_says_what_is_lost_and_an_impossible_one_is_refused() {
    let mut members = plan(3).members().to_vec();
    members[0].roles.insert(Role::Cs);
    let warnings =
        Plan::new(members.clone(), Some(1), Some(1), &mut OsRng).unwrap().warnings().join("\n");
    for loss in ["read documents", "unmask any user", "learn their keywords", "fewer than four"] {
        assert!(warnings.contains(loss), "{warnings}");
    }
    assert!(Plan::new(members.clone(), Some(3), None, &mut OsRng).is_err());
    members[1].roles.insert(Role::Ca);
    assert!(Plan::new(members, None, None, &mut OsRng).is_err());
}
