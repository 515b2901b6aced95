//! A second verifier, which follows `docs/formats.md` and shares no code with Tracedoor's crates.
//! `None` is a refusal.

pub(crate) mod amendment;
pub(crate) mod policy;
pub(crate) mod projects;

use std::collections::BTreeMap;

use bls12_381::{G1Projective as G1, G2Projective as G2, Scalar};
use serde_json::Value;

use crate::primitives::{
    Form::{self, *},
    Hash, bytes, counted, fixed, g1, g2, generator, number, pair, require, scalar, several,
};

const TWIN: Form = Fields(&[("plain", Bytes), ("hat", Bytes)]);
const SHARED: Form = Fields(&[("threshold", Number), ("key", Bytes), ("shares", List(&Bytes))]);
const ROLES: Form = List(&Choice(&["ca", "tgc", "cs", "tracer"]));
const FOUNDER: Form =
    Fields(&[("name", Text), ("roles", ROLES), ("key", Bytes), ("tls_key", Bytes)]);
const PAILLIER: Form = Fields(&[("n", Bytes), ("t", Bytes), ("s", Array(&Bytes))]);
const PARAMS: Form = Fields(&[
    ("g0", TWIN),
    ("g1", TWIN),
    ("nu", Array(&Bytes)),
    ("alpha", SHARED),
    ("y_keyword", SHARED),
    ("y_identity", SHARED),
]);
const CHARTER: Form = Fields(&[
    ("members", List(&FOUNDER)),
    ("issuance", Choice(&["one-round", "paillier"])),
    ("paillier_keys", List(&PAILLIER)),
    ("params", PARAMS),
    ("ca_key", Fields(&[("epoch", Number), ("x", Bytes), ("y", Bytes)])),
    ("transcript", Bytes),
]);
const RECORD: Form = Fields(&[
    ("epoch", Number),
    ("blinded_keyword", Bytes),
    ("d", Array(&Bytes)),
    ("credential", Array(&Bytes)),
    ("proof", Fields(&[("challenge", Bytes), ("responses", Array(&Bytes))])),
]);
const HEADER: Form = Fields(&[
    ("version", Number),
    ("chain", Bytes),
    ("height", Number),
    ("time", Time),
    ("previous", Bytes),
    ("entries", Bytes),
    ("validators", Bytes),
    ("catalogue", Fields(&[("count", Number), ("height", Number), ("digest", Bytes)])),
]);

fn proof<const N: usize>(holder: &Value) -> Option<(Scalar, [Scalar; N])> {
    Some((scalar(&holder["proof"]["challenge"])?, several(&holder["proof"]["responses"], scalar)?))
}

fn same_log(context: Hash, pairs: &[(G1, G1)], holder: &Value) -> Option<()> {
    let (c, [z]) = proof(holder)?;
    let context = pairs.iter().fold(context, |hash, (base, target)| hash.g1(*base).g1(*target));
    pairs.iter().fold(context, |hash, (base, target)| hash.g1(base * z - target * c)).gives(c)
}

/// Adds `H'`, the `D`, the blinded credential, and any serial and project.
fn with_elements(hash: Hash, record: &Value) -> Option<Hash> {
    let mut points = record["d"].as_array()?.iter().chain(record["credential"].as_array()?);
    let hash = hash.raw(bytes(&record["blinded_keyword"])?);
    let hash = points.try_fold(hash, |hash, point| Some(hash.raw(bytes(point)?)))?;
    let hash = record.get("serial").into_iter().try_fold(hash, policy::with_serial)?;
    record.get("project").into_iter().try_fold(hash, projects::with_part)
}

pub(crate) fn record_id(record: &Value) -> Option<[u8; 32]> {
    Some(with_elements(Hash::new("record/id").number(record["epoch"].as_u64()?), record)?.first())
}

pub(crate) fn encode_record(record: &Value) -> Option<Vec<u8>> {
    let serial = record.get("serial").map_or(Some(Vec::new()), policy::encode_serial)?;
    let project = record.get("project").map_or(Some(Vec::new()), projects::encode_part)?;
    Some([project, serial, RECORD.encode(record)?].concat())
}

/// `K_search`, if the trapdoor matches the head.
pub(crate) fn test(trapdoor: &Value, head: &Value) -> Option<[u8; 32]> {
    let c: [_; 5] = several(&head["c"], g1)?;
    let d: [_; 5] = several(trapdoor, g2)?;
    let shared = Hash::new("head/pairing").raw(pair(&Vec::from_iter(c.into_iter().zip(d)))).first();
    let key = c.into_iter().fold(Hash::keyed(&shared, "head/search-key"), Hash::g1).first();
    (Hash::keyed(&key, "head/match").first::<32>() == fixed(&head["tag"])?).then_some(key)
}

/// The slots that a keyword's postings lead to.
pub(crate) fn slots(key: &[u8; 32], segment: &Value) -> Option<Vec<u32>> {
    let salt = bytes(&segment["manifest"]["salt"])?;
    let postings = segment["postings"].as_array()?.iter().map(fixed::<68>);
    let postings = postings.collect::<Option<Vec<_>>>()?;
    let slot = |i| {
        let derive = |label| Hash::keyed(key, label).raw(&salt).number(i);
        let posting =
            postings.iter().find(|it| it[..16] == derive("posting/label").first::<16>())?;
        let masked = u32::from_le_bytes(*posting[16..].first_chunk()?);
        Some(masked ^ u32::from_le_bytes(derive("posting/mask").first()))
    };
    Some((0..).map_while(slot).collect())
}

/// Whether a registry row binds the point to the opening's text.
pub(crate) fn opens(row: &Value, kind: &str, point: &G1, opening: &Value) -> Option<()> {
    let hash = Hash::new("registry/commitment").raw(kind).raw(bytes(&opening["salt"])?).g1(*point);
    require(hash.raw(opening["text"].as_str()?).first::<32>() == fixed(&row["commitment"])?)
}

/// `λ_i`.
pub(crate) fn weight(i: u64, indices: &[u64]) -> Scalar {
    let others = indices.iter().filter(|j| **j != i).map(|j| Scalar::from(*j));
    others.map(|j| j * (j - Scalar::from(i)).invert().unwrap()).product()
}

/// Checks what belongs to one term of one genesis, in its first epoch.
pub(crate) struct Verifier<'a> {
    chain: [u8; 32],
    term: u64,
    since: u64,
    validators: [u8; 32],
    members: BTreeMap<u64, &'a Value>,
    sharing: &'a Value,
    params: &'a Value,
    x: G2,
    y: G2,
}

impl<'a> Verifier<'a> {
    pub(crate) fn new(genesis: &'a Value) -> Option<Self> {
        let charter = &genesis["charter"];
        let members = charter["members"].as_array()?;
        let add_key = |hash: Hash, member: &Value| Some(hash.raw(bytes(&member["key"])?));
        let verifier = Self {
            chain: Hash::new("genesis/chain-id").raw(CHARTER.encode(charter)?).first(),
            term: 0,
            since: 1,
            validators: members.iter().try_fold(Hash::new("ledger/validators"), add_key)?.first(),
            members: (0..).zip(members).collect(),
            sharing: &charter["params"],
            params: &charter["params"],
            x: g2(&charter["ca_key"]["x"])?,
            y: g2(&charter["ca_key"]["y"])?,
        };
        for member in 0..verifier.members.len() {
            verifier.signed(
                member as u64,
                "genesis/signature",
                &[],
                &genesis["signatures"][member],
            )?;
        }
        (verifier.chain == fixed(&genesis["chain_id"])?).then_some(verifier)
    }

    fn hash(&self, label: &str) -> Hash {
        Hash::new(label).raw(self.chain)
    }

    fn signed(&self, member: u64, label: &str, body: &[u8], signature: &Value) -> Option<()> {
        self.signed_with(&self.members.get(&member)?["key"], label, body, signature)
    }

    fn signed_with(&self, key: &Value, label: &str, body: &[u8], signature: &Value) -> Option<()> {
        let key = ed25519_dalek::VerifyingKey::from_bytes(&fixed(key)?);
        let message = self.hash(label).raw(body).first::<32>();
        key.ok()?.verify_strict(&message, &fixed::<64>(signature)?.into()).ok()
    }

    fn first_check(&self, a: G1, b: G1) -> Option<()> {
        require(pair(&[(a, self.y)]) == pair(&[(b, G2::generator())]))
    }

    pub(crate) fn application(&self, application: &Value, invitation: &Value) -> Option<()> {
        let context = self.hash("proof/registration").raw(bytes(invitation)?);
        same_log(context, &[(G1::generator(), g1(&application["y_u"])?)], application)
    }

    pub(crate) fn credential(&self, credential: &Value, x_u: &Value) -> Option<()> {
        let a = g1(&credential["a"])?;
        let b = g1(&credential["b"])?;
        let c = g1(&credential["c"])?;
        self.first_check(a, b)?;
        require(pair(&[(a + b * scalar(x_u)?, self.x)]) == pair(&[(c, G2::generator())]))
    }

    /// The start of a record's or a showing's context.
    fn context(&self, label: &str, holder: &Value) -> Option<Hash> {
        (holder["epoch"] == 0).then(|| self.hash(label).number(0).g2(self.x).g2(self.y))
    }

    /// Makes the first check, and gives the result of the last equation.
    fn shown(
        &self,
        holder: &Value,
        challenge: Scalar,
        kappa: Scalar,
        x_u: Scalar,
    ) -> Option<Vec<u8>> {
        let [a, b, c] = several(&holder["credential"], g1)?;
        self.first_check(a, b)?;
        Some(pair(&[(c * kappa, G2::generator()), (b * -x_u, self.x), (a * -challenge, self.x)]))
    }

    pub(crate) fn showing(&self, showing: &Value, request: &Value) -> Option<()> {
        let (c, [kappa, x_u]) = proof(showing)?;
        let points: [_; 3] = several(&showing["credential"], g1)?;
        let context = points.into_iter().fold(self.context("proof/showing", showing)?, Hash::g1);
        context.raw(bytes(request)?).raw(self.shown(showing, c, kappa, x_u)?).gives(c)
    }

    pub(crate) fn record(&self, record: &Value) -> Option<()> {
        let (c, [omega, v, r0, r, x_u, kappa]) = proof(record)?;
        let [d1, d2, d3, d4, d5] = several(&record["d"], g1)?;
        let h = g2(&record["blinded_keyword"])?;
        let g = G1::generator();
        let params = self.params;
        let hash = with_elements(self.context("proof/record", record)?, record)?
            .g2(h * v - g2(&params["g1"]["hat"])? * omega - g2(&params["g0"]["hat"])? * c)
            .g1(g * omega + g1(&params["y_keyword"]["key"])? * r0 - d1 * c)
            .g1(g * x_u + g1(&params["y_identity"]["key"])? * r0 - d2 * c)
            .g1(g * r0 - d3 * c)
            .g1(g * omega + generator::<G1>("h1") * r - d4 * c)
            .g1(g * x_u + generator::<G1>("h2") * r - d5 * c)
            .raw(self.shown(record, c, kappa, x_u)?);
        let counted = |hash: Hash, serial: &Value| {
            Some(hash.g1(self.turn_base(serial)? * x_u - g1(&serial["point"])? * c))
        };
        let hash = record.get("serial").into_iter().try_fold(hash, counted)?;
        let admitted = |hash: Hash, part| Some(hash.raw(projects::shown(part, c, x_u)?));
        record.get("project").into_iter().try_fold(hash, admitted)?.gives(c)
    }

    /// The point that `shares` open one half of a record to.
    pub(crate) fn trace(
        &self,
        request: &Value,
        record: &Value,
        kind: &str,
        shares: &Value,
    ) -> Option<G1> {
        let key = &self.sharing[format!("y_{kind}")];
        let shares = shares.as_array()?;
        let indices = shares.iter().map(|share| share["index"].as_u64());
        let indices = indices.collect::<Option<std::collections::BTreeSet<_>>>()?;
        require(key["threshold"] == indices.len() && shares.len() == indices.len())?;
        let indices = Vec::from_iter(indices);
        let [d1, d2, d3, _, _] = several(&record["d"], g1)?;
        let context =
            self.hash("proof/trace").raw(bytes(request)?).raw(record_id(record)?).raw(kind);

        let mut point = if kind == "keyword" { d1 } else { d2 };
        for share in shares {
            let i = share["index"].as_u64()?;
            let value = g1(&share["value"])?;
            let y_i = g1(&key["shares"][i.checked_sub(1)? as usize])?;
            same_log(context.clone().number(i), &[(G1::generator(), y_i), (d3, value)], share)?;
            point -= value * weight(i, &indices);
        }
        Some(point)
    }

    /// Checks the receipt of a query.
    pub(crate) fn receipt(&self, receipt: &Value) -> Option<()> {
        self.holds(&[number(0), encode_record(&receipt["entry"]["query"])?].concat(), receipt)
    }

    /// Checks that a receipt is for the entry with this encoding.
    pub(crate) fn holds(&self, entry: &[u8], receipt: &Value) -> Option<()> {
        let path = &receipt["path"];
        let header = &receipt["header"];
        let mut node: [u8; 32] = Hash::new("merkle/leaf").raw(entry).first();
        let leaves = path["leaves"].as_u64()?;
        let mut index = path["index"].as_u64()?;
        let mut width = leaves;
        let mut siblings = path["siblings"].as_array()?.iter();
        require(index < leaves)?;
        while width > 1 {
            if index ^ 1 < width {
                let mut both = [node, fixed(siblings.next()?)?];
                both.rotate_left(index as usize % 2);
                node = Hash::new("merkle/node").raw(both[0]).raw(both[1]).first();
            }
            width = width.div_ceil(2);
            index /= 2;
        }
        let root = Hash::new("merkle/root").number(leaves).raw(node).first::<32>();
        require(siblings.len() == 0 && root == fixed(&header["entries"])?)?;
        self.certified(header, &receipt["certificate"]).map(drop)
    }

    /// The header's hash, if this term's members certified it.
    fn certified(&self, header: &Value, certificate: &Value) -> Option<[u8; 32]> {
        let block = Hash::new("ledger/header").raw(HEADER.encode(header)?).first::<32>();
        let height = header["height"].as_u64()?;
        let round = certificate["round"].as_u64()?;
        let precommit =
            [number(1), number(height), number(round), vec![1], counted(&block)].concat();
        let votes = certificate["signatures"].as_array()?;
        require(votes.is_sorted_by(|a, b| a[0].as_u64() < b[0].as_u64()))?;
        require(3 * votes.len() > 2 * self.members.len())?;
        votes.iter().try_for_each(|vote| {
            self.signed(vote[0].as_u64()?, "consensus/vote", &precommit, &vote[1])
        })?;
        Some(block)
    }
}
