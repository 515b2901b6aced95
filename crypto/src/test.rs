//! Test: does this trapdoor match this head?

use subtle::ConstantTimeEq;

use crate::{
    curve::Pairing,
    hash::Label,
    peks::{CheckedHead, HeadKeys, OpenKey, SearchKey, derive_key},
    period::KeyPeriod,
    trapdoor::{Key, KeywordKeys, Trapdoor},
};

impl Key {
    pub(crate) fn decapsulate(&self, label: Label, head: &CheckedHead) -> crate::SecretKey {
        derive_key(label, &Pairing::product(self.pairs(&head.ciphertext)), &head.head.c)
    }
}

impl Trapdoor {
    /// `K_search`, if `head` is for this trapdoor's keyword. A miss costs as much as a match.
    pub fn test(&self, head: &CheckedHead) -> Option<SearchKey> {
        let key = SearchKey(self.0.decapsulate(Label::SearchKey, head));
        bool::from(key.tag().0.ct_eq(&head.head.tag.0)).then_some(key)
    }
}

impl KeywordKeys {
    /// Both of a head's keys, if it is for this keyword.
    pub fn open(&self, head: &CheckedHead) -> Option<HeadKeys> {
        let search = self.trapdoor.test(head)?;
        Some(HeadKeys { search, open: self.open_key(head, None)? })
    }

    /// A matching head's `K_open` for one period, unless these keys are from before that.
    pub fn open_key(&self, head: &CheckedHead, period: Option<KeyPeriod>) -> Option<OpenKey> {
        let opener = period.map_or(Some(&self.opener), |period| self.periods.get(&period))?;
        Some(OpenKey(opener.0.decapsulate(Label::OpenKey, head)))
    }
}
