//! "Encoding" and "Primitives" of `docs/formats.md`, with nothing from Tracedoor's crates.

use bls12_381::{
    G1Affine, G1Projective, G2Affine, G2Projective, Gt, Scalar,
    hash_to_curve::{ExpandMsgXmd, HashToCurve},
};
use serde_json::Value;

pub(crate) fn require(holds: bool) -> Option<()> {
    holds.then_some(())
}

pub(crate) fn bytes(value: &Value) -> Option<Vec<u8>> {
    hex::decode(value.as_str()?).ok()
}

pub(crate) fn fixed<const N: usize>(value: &Value) -> Option<[u8; N]> {
    bytes(value)?.try_into().ok()
}

pub(crate) fn scalar(value: &Value) -> Option<Scalar> {
    Scalar::from_bytes(&fixed(value)?).into()
}

pub(crate) fn g1(value: &Value) -> Option<G1Projective> {
    let point = G1Affine::from_compressed(&fixed(value)?).into_option()?;
    (point != G1Affine::identity()).then(|| point.into())
}

pub(crate) fn g2(value: &Value) -> Option<G2Projective> {
    let point = G2Affine::from_compressed(&fixed(value)?).into_option()?;
    (point != G2Affine::identity()).then(|| point.into())
}

pub(crate) fn several<T, const N: usize>(
    list: &Value,
    read: fn(&Value) -> Option<T>,
) -> Option<[T; N]> {
    list.as_array()?.iter().map(read).collect::<Option<Vec<_>>>()?.try_into().ok()
}

pub(crate) fn generator<G: HashToCurve<ExpandMsgXmd<sha2::Sha256>>>(name: impl AsRef<[u8]>) -> G {
    HashToCurve::<ExpandMsgXmd<sha2::Sha256>>::hash_to_curve(name, b"tracedoor/1/generator")
}

/// `∏ e(p, q)`, as a hash input.
pub(crate) fn pair(pairs: &[(G1Projective, G2Projective)]) -> Vec<u8> {
    let product: Gt = pairs.iter().map(|(p, q)| bls12_381::pairing(&p.into(), &q.into())).sum();
    // The crate only prints GT: the coefficients of 1, v, v², and then of w, v·w, v²·w.
    let printed = product.to_string();
    let parts: Vec<_> = printed.split("0x").skip(1).map(|part| &part[..96]).collect();
    hex::decode([0, 1, 6, 7, 2, 3, 8, 9, 4, 5, 10, 11].map(|i| parts[i]).concat()).unwrap()
}

#[derive(Clone)]
pub(crate) struct Hash(blake3::Hasher);

impl Hash {
    pub(crate) fn new(label: &str) -> Self {
        Self(blake3::Hasher::new()).raw(format!("tracedoor/1/{label}"))
    }

    pub(crate) fn keyed(key: &[u8; 32], label: &str) -> Self {
        Self(blake3::Hasher::new_keyed(key)).raw(format!("tracedoor/1/{label}"))
    }

    pub(crate) fn raw(mut self, input: impl AsRef<[u8]>) -> Self {
        let input = input.as_ref();
        self.0.update(&[&(input.len() as u64).to_le_bytes(), input].concat());
        self
    }

    pub(crate) fn number(self, n: u64) -> Self {
        self.raw(n.to_le_bytes())
    }

    pub(crate) fn g1(self, point: G1Projective) -> Self {
        self.raw(G1Affine::from(point).to_compressed())
    }

    pub(crate) fn g2(self, point: G2Projective) -> Self {
        self.raw(G2Affine::from(point).to_compressed())
    }

    pub(crate) fn first<const N: usize>(self) -> [u8; N] {
        let mut output = [0; N];
        self.0.finalize_xof().fill(&mut output);
        output
    }

    pub(crate) fn gives(self, challenge: Scalar) -> Option<()> {
        require(Scalar::from_bytes_wide(&self.first()) == challenge)
    }
}

/// A value's binary form, as the page's tables give it.
pub(crate) enum Form {
    Flag,
    Number,
    Bytes,
    Text,
    Time,
    Choice(&'static [&'static str]),
    /// A choice in which each name holds a value.
    Holding(&'static [(&'static str, Form)]),
    Maybe(&'static Form),
    Pair(&'static Form, &'static Form),
    List(&'static Form),
    Array(&'static Form),
    Fields(&'static [(&'static str, Form)]),
}

pub(crate) fn number(n: u64) -> Vec<u8> {
    let (mark, length): (&[u8], _) = match n {
        0..251 => (&[], 1),
        251..0x1_0000 => (&[251], 2),
        0x1_0000..0x1_0000_0000 => (&[252], 4),
        _ => (&[253], 8),
    };
    [mark, &n.to_le_bytes()[..length]].concat()
}

pub(crate) fn counted(bytes: &[u8]) -> Vec<u8> {
    [&number(bytes.len() as u64), bytes].concat()
}

impl Form {
    pub(crate) fn encode(&self, value: &Value) -> Option<Vec<u8>> {
        let join = |parts: Option<Vec<Vec<u8>>>| Some(parts?.concat());
        Some(match self {
            Self::Flag => vec![value.as_bool()?.into()],
            Self::Number => number(value.as_u64()?),
            Self::Bytes => counted(&bytes(value)?),
            Self::Text => counted(value.as_str()?.as_bytes()),
            Self::Time => {
                number(value.as_str()?.parse::<jiff::Timestamp>().ok()?.as_millisecond() as u64)
            }
            Self::Choice(names) => number(names.iter().position(|name| value == name)? as u64),
            Self::Holding(choices) => {
                let (place, (name, form)) =
                    (0..).zip(*choices).find(|(_, it)| value.get(it.0).is_some())?;
                [number(place), form.encode(&value[name])?].concat()
            }
            Self::Maybe(_) if value.is_null() => vec![0],
            Self::Maybe(form) => [vec![1], form.encode(value)?].concat(),
            Self::Pair(a, b) => [a.encode(&value[0])?, b.encode(&value[1])?].concat(),
            Self::List(item) => {
                [number(value.as_array()?.len() as u64), Self::Array(item).encode(value)?].concat()
            }
            Self::Array(item) => {
                join(value.as_array()?.iter().map(|it| item.encode(it)).collect())?
            }
            Self::Fields(fields) => {
                join(fields.iter().map(|(name, form)| form.encode(&value[name])).collect())?
            }
        })
    }
}
