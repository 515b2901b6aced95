//! "Key periods and serials" of `docs/formats.md`.

use super::*;

const SERIAL: Form =
    Fields(&[("turn", Fields(&[("day", Number), ("slot", Number)])), ("point", Bytes)]);

fn turn(serial: &Value) -> Option<[u32; 2]> {
    let field = |name: &str| serial["turn"][name].as_u64()?.try_into().ok();
    Some([field("day")?, field("slot")?])
}

pub(super) fn with_serial(hash: Hash, serial: &Value) -> Option<Hash> {
    let [day, slot] = turn(serial)?;
    Some(hash.number(day.into()).number(slot.into()).raw(bytes(&serial["point"])?))
}

pub(super) fn encode_serial(serial: &Value) -> Option<Vec<u8>> {
    Some([number(u32::MAX.into()), SERIAL.encode(serial)?].concat())
}

/// The key of the document that the first posting of a segment leads to, if the opener fits.
pub(crate) fn document_key(
    opener: &Value,
    head: &Value,
    owner: &Value,
    slot: u32,
    segment: &Value,
) -> Option<Vec<u8>> {
    use chacha20poly1305::{
        ChaCha20Poly1305, KeyInit,
        aead::{Aead, Payload},
    };
    let c: [_; 5] = several(&head["c"], g1)?;
    let d: [_; 5] = several(opener, g2)?;
    let shared = Hash::new("head/pairing").raw(pair(&Vec::from_iter(c.into_iter().zip(d)))).first();
    let k_open = c.into_iter().fold(Hash::keyed(&shared, "head/open-key"), Hash::g1).first();
    let salt = bytes(&segment["manifest"]["salt"])?;
    let posting = fixed::<68>(&segment["postings"][0])?;
    let key = Hash::keyed(&k_open, "posting/seal").raw(salt).number(0).first::<32>();
    let aad = &[&bytes(owner)?, &posting[..16], &slot.to_le_bytes()].concat();
    ChaCha20Poly1305::new(&key.into())
        .decrypt(&[0; 12].into(), Payload { msg: &posting[20..], aad })
        .ok()
}

impl Verifier<'_> {
    /// `Q`.
    pub(super) fn turn_base(&self, serial: &Value) -> Option<G1> {
        let [day, slot] = turn(serial)?.map(u32::to_le_bytes);
        Some(generator([b"quota", &self.chain[..], &day, &slot].concat()))
    }

    /// Whether an opener is one under `û_p`, tried on a head whose `s` is known.
    pub(crate) fn is_for_period(
        &self,
        opener: &Value,
        start: u64,
        head: &Value,
        s: Scalar,
    ) -> Option<()> {
        self.is_under(opener, &[b"u_open", &self.chain[..], &start.to_le_bytes()].concat(), head, s)
    }

    /// The same for any key, and the generator of any name.
    pub(crate) fn is_under(&self, key: &Value, name: &[u8], head: &Value, s: Scalar) -> Option<()> {
        let c: [_; 5] = several(&head["c"], g1)?;
        let d: [_; 5] = several(key, g2)?;
        let u: G2 = generator(name);
        let a = g1(&self.params["alpha"]["key"])?;
        require(pair(&Vec::from_iter(c.into_iter().zip(d))) == pair(&[(a * -s, u)]))
    }
}
