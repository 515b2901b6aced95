//! The setting `projects`, and the binary form that leaves a policy without it as it always was.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Periods, Policy, Quota};

/// Whether owners may still upload to the pool, once there are projects.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ProjectPolicy {
    /// An owner chooses a project or the pool for each upload.
    Allowed,
    /// The pool takes no new documents.
    Required,
}

impl ProjectPolicy {
    /// Its name.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Allowed => "allowed",
            Self::Required => "required",
        }
    }

    /// What a consortium gives up unless projects are required, with the next step.
    pub fn warning(setting: Option<Self>) -> Option<&'static str> {
        (setting != Some(Self::Required)).then_some(
            "projects are not required, so every user can read whatever an owner uploads outside a project: require them with `tracedoor amend propose --projects required`",
        )
    }
}

impl fmt::Display for ProjectPolicy {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for ProjectPolicy {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let named = |setting: &Self| setting.as_str().eq_ignore_ascii_case(text.trim());
        let found = [Self::Allowed, Self::Required].into_iter().find(named);
        found.ok_or("expected allowed or required: projects are never switched off")
    }
}

/// The first two variants are encoded as the option `periods` is, followed by `quota`.
#[derive(Serialize, Deserialize)]
enum Binary {
    WithoutPeriods(Option<Quota>),
    WithPeriods(Periods, Option<Quota>),
    WithProjects(ProjectPolicy, Option<Periods>, Option<Quota>),
}

impl Serialize for Policy {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if to.is_human_readable() {
            return Self::serialize(self, to);
        }
        let binary = match (self.projects, self.periods) {
            (Some(projects), periods) => Binary::WithProjects(projects, periods, self.quota),
            (None, Some(periods)) => Binary::WithPeriods(periods, self.quota),
            (None, None) => Binary::WithoutPeriods(self.quota),
        };
        binary.serialize(to)
    }
}

impl<'de> Deserialize<'de> for Policy {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if from.is_human_readable() {
            return Self::deserialize(from);
        }
        let (projects, periods, quota) = match Binary::deserialize(from)? {
            Binary::WithoutPeriods(quota) => (None, None, quota),
            Binary::WithPeriods(periods, quota) => (None, Some(periods), quota),
            Binary::WithProjects(projects, periods, quota) => (Some(projects), periods, quota),
        };
        Ok(Self { periods, quota, projects })
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_crypto::encoding::{decode, encode};

    use super::*;
    use crate::Timestamp;

    #[test]
    fn a_policy_without_projects_keeps_its_bytes_and_one_with_them_reads_back() {
        for (length, quota) in [("", ""), ("1d", ""), ("", "300"), ("1d", "300")] {
            let since = Timestamp::from_millis(7);
            let plain = Policy::default().amended(length.parse().ok(), quota.parse().ok(), since);
            assert_eq!(encode(&plain), encode(&(plain.periods, plain.quota)));
            assert!(!serde_json::to_string(&plain).unwrap().contains("projects"));
            for projects in [None, Some(ProjectPolicy::Allowed), Some(ProjectPolicy::Required)] {
                let policy = Policy { projects, ..plain };
                assert_eq!(decode(&encode(&policy)), Ok(policy));
                let json = serde_json::to_string(&policy).unwrap();
                assert_eq!(serde_json::from_str::<Policy>(&json).unwrap(), policy);
            }
        }
    }
}
