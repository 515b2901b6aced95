//! "Projects" of `docs/formats.md`.

use super::*;

const KEY: Form = Fields(&[("epoch", Number), ("x", Bytes), ("y", Bytes)]);
const PROOF: Form = Fields(&[("challenge", Bytes), ("responses", Array(&Bytes))]);
const PART: Form =
    Fields(&[("id", Bytes), ("key", KEY), ("credential", Array(&Bytes)), ("response", Bytes)]);
const ROW: Form =
    Fields(&[("tag", Bytes), ("credential", Fields(&[("a", Bytes), ("b", Bytes), ("c", Bytes)]))]);

/// The kinds from place 19 on: each one's name, the field that has its signer's key, and its body.
const KINDS: [(&str, &str, Form); 4] = [
    (
        "project",
        "steward",
        Fields(&[
            ("id", Maybe(&Bytes)),
            ("sequence", Number),
            ("previous", Maybe(&Bytes)),
            ("steward", Bytes),
            ("name", Text),
            ("purpose", Text),
            ("ends", Time),
            ("ended", Flag),
            ("epoch", Fields(&[("key", KEY), ("nonce", Bytes), ("proof", PROOF)])),
            ("carried", Fields(&[("of", Number), ("kept", Number), ("note", Bytes)])),
        ]),
    ),
    (
        "readers",
        "steward",
        Fields(&[
            ("project", Bytes),
            ("steward", Bytes),
            ("key", KEY),
            ("rows", List(&ROW)),
            ("roll", Fields(&[("length", Number), ("hash", Bytes)])),
            ("note", Bytes),
        ]),
    ),
    (
        "collection",
        "owner",
        Fields(&[
            ("project", Bytes),
            ("owner", Bytes),
            ("id", Bytes),
            ("generation", Number),
            ("sequence", Number),
            ("until", Time),
        ]),
    ),
    ("withdrawal", "owner", Fields(&[("owner", Bytes), ("collection", Bytes)])),
];

fn with_key(hash: Hash, key: &Value) -> Option<Hash> {
    Some(hash.number(key["epoch"].as_u64()?).g2(g2(&key["x"])?).g2(g2(&key["y"])?))
}

/// Adds a project's id, its key and a showing under that key.
pub(super) fn with_part(hash: Hash, part: &Value) -> Option<Hash> {
    let points: [_; 3] = several(&part["credential"], g1)?;
    Some(points.into_iter().fold(with_key(hash.raw(bytes(&part["id"])?), &part["key"])?, Hash::g1))
}

pub(super) fn encode_part(part: &Value) -> Option<Vec<u8>> {
    Some([number((u32::MAX - 1).into()), PART.encode(part)?].concat())
}

/// Makes the second showing's first check, and gives the result of its equation.
pub(super) fn shown(part: &Value, challenge: Scalar, x_u: Scalar) -> Option<Vec<u8>> {
    let [a, b, c] = several(&part["credential"], g1)?;
    let x = g2(&part["key"]["x"])?;
    require(pair(&[(a, g2(&part["key"]["y"])?)]) == pair(&[(b, G2::generator())]))?;
    let kappa = scalar(&part["response"])?;
    Some(pair(&[(c * kappa, G2::generator()), (b * -x_u, x), (a * -challenge, x)]))
}

/// A point of `length` bytes, and the proof that follows it in the same string.
fn split_proof(proved: &Value, length: usize) -> Option<(Value, Value)> {
    let all = bytes(proved)?;
    let (point, scalars) = all.split_at_checked(length)?;
    let scalars = Vec::from_iter(scalars.chunks(32).map(hex::encode));
    let (challenge, responses) = scalars.split_first()?;
    let holder = serde_json::json!({"proof": {"challenge": challenge, "responses": responses}});
    Some((hex::encode(point).into(), holder))
}

/// Whether `holder` proves `(x, y)` of this key.
fn key_proof(context: Hash, key: &Value, holder: &Value) -> Option<()> {
    let (c, [x, y]) = proof(holder)?;
    let g = G2::generator();
    with_key(context, key)?.g2(g * x - g2(&key["x"])? * c).g2(g * y - g2(&key["y"])? * c).gives(c)
}

pub(crate) fn ca_key(proved: &Value) -> Option<()> {
    let (y, holder) = split_proof(&proved["y"], 96)?;
    let mut key = proved.clone();
    key["y"] = y;
    key_proof(Hash::new("proof/ca-key"), &key, &holder)
}

pub(crate) fn roll_hash(project: &Value, roll: &Value) -> Option<[u8; 32]> {
    let readers = List(&Pair(&Text, &Bytes)).encode(&roll["readers"])?;
    Some(
        Hash::new("project/roll")
            .raw(bytes(&roll["salt"])?)
            .raw(bytes(project)?)
            .raw(readers)
            .first(),
    )
}

impl Verifier<'_> {
    /// Checks the signatures of an entry of projects, and gives its id and its encoding.
    pub(crate) fn project_entry(&self, entry: &Value) -> Option<([u8; 32], Vec<u8>)> {
        let (place, (kind, signer, form)) =
            (19..).zip(&KINDS).find(|(_, it)| entry.get(it.0).is_some())?;
        let signed = entry[kind].get("collection").unwrap_or(&entry[kind]);
        let body = &signed["body"];
        let mut signatures = vec![(&body[signer], &signed["signature"])];
        if *kind == "collection" {
            signatures.push((&body["id"], &entry[kind]["countersignature"]));
        }
        let encoded = form.encode(body)?;
        let id = Hash::new("ledger/entry-id").raw(kind).raw(&encoded).first::<32>();
        let mut whole = [number(place), encoded].concat();
        for (key, signature) in signatures {
            self.signed_with(key, "ledger/entry-signature", &counted(&id), signature)?;
            whole.extend(Bytes.encode(signature)?);
        }
        Some((id, whole))
    }

    pub(crate) fn project_epoch(&self, steward: &Value, epoch: &Value) -> Option<()> {
        let context = self.hash("proof/project-key").raw(bytes(steward)?);
        key_proof(context.raw(bytes(&epoch["nonce"])?), &epoch["key"], epoch)
    }

    fn tag_key(&self, project: &Value, x_u: &Value) -> Option<[u8; 32]> {
        Some(
            Hash::new("reader/tag-key")
                .raw(bytes(x_u)?)
                .raw(self.chain)
                .raw(bytes(project)?)
                .first(),
        )
    }

    /// Whether a row has this user's tag, and a proved credential for that user.
    pub(crate) fn reader_row(
        &self,
        project: &Value,
        key: &Value,
        row: &Value,
        x_u: &Value,
    ) -> Option<()> {
        let tag = with_key(Hash::keyed(&self.tag_key(project, x_u)?, "reader/tag"), key)?;
        require(tag.first::<16>() == fixed(&row["tag"])?)?;
        let (a, holder) = split_proof(&row["credential"]["a"], 48)?;
        let a = g1(&a)?;
        let b = g1(&row["credential"]["b"])?;
        let c = g1(&row["credential"]["c"])?;
        let (challenge, [r]) = proof(&holder)?;
        let context = Hash::new("proof/credential").g1(a).g1(b).g1(c);
        context.g1(G1::generator() * r - a * challenge).gives(challenge)?;
        require(pair(&[(a, g2(&key["y"])?)]) == pair(&[(b, G2::generator())]))?;
        require(pair(&[(a + b * scalar(x_u)?, g2(&key["x"])?)]) == pair(&[(c, G2::generator())]))
    }

    pub(crate) fn reader_application(&self, application: &Value, row: &Value) -> Option<()> {
        let y_u = g1(&application["y_u"])?;
        opens(row, "identity", &y_u, &application["opening"])?;
        let row =
            Fields(&[("tag", Bytes), ("commitment", Bytes), ("sealed", Bytes)]).encode(row)?;
        let opening = Fields(&[("text", Text), ("salt", Bytes)]).encode(&application["opening"])?;
        let context = self.hash("proof/reader").raw(bytes(&application["project"])?).g1(y_u);
        let context = context.raw(row).raw(opening).raw(bytes(&application["tag_key"])?);
        let (c, [x_u]) = proof(application)?;
        context.g1(G1::generator() * x_u - y_u * c).gives(c)
    }

    pub(crate) fn reader_showing(
        &self,
        showing: &Value,
        key: &Value,
        request: &Value,
    ) -> Option<()> {
        require(showing["project_epoch"] == key["epoch"])?;
        let (c, [kappa, x_u, _]) = proof(showing)?;
        let part = serde_json::json!({
            "id": showing["project"], "key": key, "credential": showing["project_credential"],
            "response": showing["proof"]["responses"][2],
        });
        let points: [_; 3] = several(&showing["credential"], g1)?;
        let context = self.context("proof/reader-showing", showing)?;
        let context = points.into_iter().fold(context, Hash::g1).raw(bytes(request)?);
        let context = with_part(context, &part)?.raw(self.shown(showing, c, kappa, x_u)?);
        context.raw(shown(&part, c, x_u)?).gives(c)
    }

    /// A collection's public key and its seed, in its first generation.
    pub(crate) fn collection(&self, seed: &Value, project: &Value) -> Option<[[u8; 32]; 2]> {
        let seed = fixed(seed)?;
        let project = bytes(project)?;
        let derive =
            |label| Hash::keyed(&seed, label).raw(self.chain).raw(&project).number(0).first();
        let key = ed25519_dalek::SigningKey::from_bytes(&derive("collection/key"));
        Some([key.verifying_key().to_bytes(), derive("collection/seed")])
    }
}
