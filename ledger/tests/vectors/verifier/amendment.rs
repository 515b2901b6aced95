//! "Amendments" of `docs/formats.md`.

use hpke::{Deserializable, Kem, aead::ChaCha20Poly1305, kdf::HkdfSha256, kem::X25519HkdfSha256};

use super::*;

const KEYS: [&str; 3] = ["tgc", "tracer", "ca"];
const KEY: Form = Choice(&KEYS);
const ENDPOINTS: Form = Fields(&[("api", Text), ("peer", Text)]);
const APPLIED: Form =
    Fields(&[("name", Text), ("key", Bytes), ("tls_key", Bytes), ("endpoints", ENDPOINTS)]);
const APPLICATION: Form = Fields(&[
    ("version", Number),
    ("chain", Bytes),
    ("name", Text),
    ("key", Bytes),
    ("tls_key", Bytes),
    ("endpoints", ENDPOINTS),
    ("signatures", Array(&Bytes)),
]);
const CHANGE: Form = Fields(&[
    (
        "staying",
        List(&Fields(&[("id", Number), ("roles", ROLES), ("endpoints", Maybe(&ENDPOINTS))])),
    ),
    ("joining", List(&Fields(&[("application", APPLICATION), ("roles", ROLES)]))),
    ("tgc_threshold", Number),
    ("tracer_threshold", Number),
    ("refresh", Flag),
    ("write_off", List(&Bytes)),
    ("key_period", Maybe(&Number)),
    ("quota", Maybe(&Number)),
]);
const PROPOSAL: Form = Fields(&[
    ("author", Number),
    ("term", Number),
    ("change", CHANGE),
    ("reason", Text),
    ("nonce", Bytes),
]);
const SETTING: Form = Choice(&["allowed", "required"]);
const CLAUSE: Form = Holding(&[("erase-owner", Bytes), ("projects", SETTING)]);
const PROVED: Form = Fields(&[
    ("key", PAILLIER),
    ("roots", Array(&Bytes)),
    ("sigma", Array(&Bytes)),
    ("challenge", Bytes),
    ("responses", Array(&Bytes)),
]);
const DEALING: Form = Fields(&[
    ("commitments", Fields(&[("polynomials", List(&List(&Bytes))), ("registry", Maybe(&Bytes))])),
    ("envelopes", List(&Fields(&[("encapsulated", Bytes), ("sealed", Bytes)]))),
]);
const SEAT: Form = Fields(&[
    ("id", Number),
    ("member", FOUNDER),
    ("endpoints", Maybe(&ENDPOINTS)),
    ("paillier", Maybe(&PAILLIER)),
]);
/// Up to its policy.
const ROSTER: Form = Fields(&[
    ("chain", Bytes),
    ("term", Number),
    ("amendment", Maybe(&Bytes)),
    ("since", Number),
    ("seats", List(&SEAT)),
    ("sharing", Fields(&[("alpha", SHARED), ("y_keyword", SHARED), ("y_identity", SHARED)])),
    ("vocabulary", Maybe(&Bytes)),
    ("written_off", List(&Bytes)),
]);
const POLICY: Form = Fields(&[
    ("periods", Maybe(&Fields(&[("length", Number), ("since", Time)]))),
    ("quota", Maybe(&Number)),
]);

/// The kinds from place 9 on: each one's name, the field that names its signer, and its body.
const KINDS: [(&str, &str, Form); 10] = [
    (
        "trace",
        "author",
        Fields(&[
            ("author", Number),
            ("scope", Choice(&["identity", "keyword", "both"])),
            ("reason", Text),
            ("period", Fields(&[("since", Maybe(&Time)), ("until", Maybe(&Time))])),
            ("records", List(&Bytes)),
            ("nonce", Bytes),
        ]),
    ),
    ("approval", "tracer", Fields(&[("request", Bytes), ("tracer", Number)])),
    ("proposal", "author", PROPOSAL),
    ("ballot", "member", Fields(&[("amendment", Bytes), ("member", Number)])),
    (
        "enlistment",
        "member",
        Fields(&[
            ("amendment", Bytes),
            ("member", Number),
            ("envelope_key", Bytes),
            ("paillier", Maybe(&PROVED)),
        ]),
    ),
    (
        "deal",
        "dealer",
        Fields(&[("amendment", Bytes), ("dealer", Number), ("key", KEY), ("dealing", DEALING)]),
    ),
    (
        "ready",
        "member",
        Fields(&[
            ("amendment", Bytes),
            ("member", Number),
            ("checked", List(&Pair(&KEY, &Number))),
        ]),
    ),
    ("vocabulary", "", Fields(&[("hash", Bytes)])),
    ("extended-proposal", "author", Fields(&[("proposal", PROPOSAL), ("clauses", List(&CLAUSE))])),
    (
        "cancellation",
        "member",
        Fields(&[("amendment", Bytes), ("member", Number), ("reason", Text)]),
    ),
];

/// The shared secrets behind a key.
fn secrets_of(key: &str) -> &'static [&'static str] {
    match key {
        "tgc" => &["alpha"],
        "tracer" => &["y_keyword", "y_identity"],
        _ => &[],
    }
}

/// `∏ C_l^(j^l)`.
fn evaluate(commitments: &Value, j: u64) -> Option<G1> {
    let power = |(l, c)| Some(g1(c)? * Scalar::from(j.pow(l)));
    (0..).zip(commitments.as_array()?).map(power).sum()
}

pub(crate) fn roster_hash(roster: &Value) -> Option<[u8; 32]> {
    let policy = &roster["policy"];
    let projects = match &policy["projects"] {
        Value::Null => Vec::new(),
        setting => [vec![2], SETTING.encode(setting)?].concat(),
    };
    let encoded = [ROSTER.encode(roster)?, projects, POLICY.encode(policy)?].concat();
    Some(Hash::new("ledger/roster").raw(encoded).first())
}

/// A header's `catalogue`, once the entry with this id has joined it at this height.
pub(crate) fn catalogue_after(mark: &Value, id: &Value, height: &Value) -> Option<Value> {
    let hash = Hash::new("ledger/catalogue").raw(bytes(&mark["digest"])?).raw(bytes(id)?);
    let digest = hex::encode(hash.number(height.as_u64()?).first::<32>());
    Some(
        serde_json::json!({ "count": mark["count"].as_u64()? + 1, "height": height, "digest": digest }),
    )
}

impl<'a> Verifier<'a> {
    fn holders(&self, role: &str) -> Vec<u64> {
        let has =
            |member: &Value| member["roles"].as_array().is_some_and(|r| r.contains(&role.into()));
        self.members.iter().filter(|(_, member)| has(member)).map(|(id, _)| *id).collect()
    }

    fn share_index(&self, member: &Value, role: &str) -> Option<u64> {
        Some(self.holders(role).iter().position(|id| member == id)? as u64 + 1)
    }

    /// The verifier for the next term.
    pub(crate) fn after(&self, handover: &'a Value) -> Option<Self> {
        let header = &handover["last"]["header"];
        let next = &handover["next"];
        self.certified(header, &handover["last"]["certificate"])?;
        let height = header["height"].as_u64()?;
        let validators = roster_hash(next)?;
        require(
            validators == fixed(&header["validators"])? && self.chain == fixed(&next["chain"])?,
        )?;
        require(
            next["term"] == self.term + 1 && next["since"] == height + 1 && height >= self.since,
        )?;
        for name in KEYS.into_iter().flat_map(secrets_of) {
            let shared = &next["sharing"][name];
            require(shared["key"] == self.sharing[name]["key"])?;
            // The first `k − 1` shares and any other give the key.
            let k = shared["threshold"].as_u64()?;
            let shares = shared["shares"].as_array()?;
            for last in k..=shares.len() as u64 {
                let indices: Vec<_> = (1..k).chain([last]).collect();
                let part = |i: &u64| Some(g1(&shares[*i as usize - 1])? * weight(*i, &indices));
                require(indices.iter().map(part).sum::<Option<G1>>()? == g1(&shared["key"])?)?;
            }
        }
        let seat = |seat: &'a Value| Some((seat["id"].as_u64()?, &seat["member"]));
        let members = next["seats"].as_array()?.iter().map(seat).collect::<Option<_>>()?;
        let term = self.term + 1;
        let since = height + 1;
        let sharing = &next["sharing"];
        Some(Self { members, term, since, sharing, validators, ..*self })
    }

    pub(crate) fn applicant(&self, application: &Value) -> Option<()> {
        require(application["version"] == 1 && self.chain == fixed(&application["chain"])?)?;
        let body = APPLIED.encode(application)?;
        ["key", "tls_key"].into_iter().zip(0..).try_for_each(|(key, n)| {
            let signature = &application["signatures"][n];
            self.signed_with(&application[key], "amendment/application", &body, signature)
        })
    }

    /// Checks an entry's signature, and gives its encoding. The `next` members enlist and are ready.
    pub(crate) fn entry(&self, next: &Self, entry: &Value) -> Option<Vec<u8>> {
        let known = (9..).zip(&KINDS).find(|(_, it)| entry.get(it.0).is_some());
        let Some((place, (kind, signer, form))) = known else {
            return Some(self.project_entry(entry)?.1);
        };
        let body = &entry[kind]["body"];
        let signature = &entry[kind]["signature"];
        let (roster, signer) = match *kind {
            "vocabulary" => (self, *self.holders("ca").first()?),
            "extended-proposal" => (self, body["proposal"][signer].as_u64()?),
            "enlistment" | "ready" => (next, body[signer].as_u64()?),
            _ => (self, body[signer].as_u64()?),
        };
        let body = form.encode(body)?;
        let id = Hash::new("ledger/entry-id").raw(kind).raw(&body).first::<32>();
        roster.signed(signer, "ledger/entry-signature", &counted(&id), signature)?;
        Some([number(place), body, Bytes.encode(signature)?].concat())
    }

    /// Checks a block of an export, and its certificate, and gives its hash.
    pub(crate) fn block(&self, next: &Self, previous: [u8; 32], pair: &Value) -> Option<[u8; 32]> {
        let header = &pair[0]["header"];
        let entries = pair[0]["entries"].as_array()?;
        let leaf = |entry| Some(Hash::new("merkle/leaf").raw(self.entry(next, entry)?).first());
        let mut level: Vec<[u8; 32]> = entries.iter().map(leaf).collect::<Option<_>>()?;
        while level.len() > 1 {
            let parent = |nodes: &[_]| match nodes {
                [left, right] => Hash::new("merkle/node").raw(left).raw(right).first(),
                alone => alone[0],
            };
            level = level.chunks(2).map(parent).collect();
        }
        let root = Hash::new("merkle/root").number(entries.len() as u64).raw(level.first()?);
        require(root.first::<32>() == fixed(&header["entries"])?)?;
        let following = if header["height"] == next.since - 1 { next } else { self };
        require(following.validators == fixed(&header["validators"])?)?;
        require(previous == fixed(&header["previous"])?)?;
        self.certified(header, &pair[1])
    }

    /// Whether these deals, of the dealers' own shares, give the next term's public shares.
    pub(crate) fn dealt_again(&self, next: &Self, key: &str, deals: &Value) -> Option<()> {
        let deals = deals.as_array()?;
        let indices = deals.iter().map(|deal| self.share_index(&deal["dealer"], key));
        let indices = indices.collect::<Option<Vec<_>>>()?;
        for (n, name) in secrets_of(key).iter().enumerate() {
            let before = &self.sharing[name];
            let after = &next.sharing[name];
            let dealt = || indices.iter().zip(deals.iter().map(|deal| &deal["polynomials"][n]));
            require(before["threshold"] == deals.len())?;
            for (i, commitments) in dealt() {
                require(after["threshold"] == commitments.as_array()?.len())?;
                require(commitments[0] == before["shares"][*i as usize - 1])?;
            }
            for (j, share) in (1..).zip(after["shares"].as_array()?) {
                let part = |(i, c): (&u64, _)| Some(evaluate(c, j)? * weight(*i, &indices));
                require(dealt().map(part).sum::<Option<G1>>()? == g1(share)?)?;
            }
        }
        Some(())
    }

    /// What a deal holds for one next holder, in words of 32 bytes, once it is checked.
    pub(crate) fn sub_share(
        &self,
        next: &Self,
        deal: &Value,
        member: u64,
        secret: &Value,
    ) -> Option<Vec<Value>> {
        let key = deal["key"].as_str()?;
        let dealing = &deal["dealing"];
        let j = next.share_index(&member.into(), key)?;
        let info = self.hash("amendment/envelope").raw(bytes(&deal["amendment"])?);
        let info = info.raw(KEY.encode(&deal["key"])?).number(deal["dealer"].as_u64()?);
        let envelope = &dealing["envelopes"][j as usize - 1];
        let content = hpke::single_shot_open::<ChaCha20Poly1305, HkdfSha256, X25519HkdfSha256>(
            &hpke::OpModeR::Base,
            &X25519HkdfSha256::derive_keypair(&bytes(secret)?).0,
            &Deserializable::from_bytes(&bytes(&envelope["encapsulated"])?).ok()?,
            &info.number(member).first::<32>(),
            &bytes(&envelope["sealed"])?,
            &[],
        );
        let words: Vec<Value> =
            content.ok()?.chunks(32).map(|word| hex::encode(word).into()).collect();

        let g = G1::generator();
        let commitments = &dealing["commitments"];
        let mut base = g;
        if key == "tgc" {
            (0..4).try_for_each(|n| {
                require(g * scalar(&words[n + 1])? == g1(&self.params["nu"][n])?)
            })?;
            base = g * scalar(&words[1])? * scalar(&words[2])?;
        } else if key == "tracer" {
            let hash = Hash::keyed(&fixed(&words[2])?, "amendment/registry-key").first::<32>();
            require(hash == fixed(&commitments["registry"])?)?;
        }
        for (word, polynomial) in words.iter().zip(commitments["polynomials"].as_array()?) {
            require(base * scalar(word)? == evaluate(polynomial, j)?)?;
        }
        Some(words)
    }
}
