//! The `[s3]` table of `node.toml`.

use std::path::PathBuf;

use serde::Deserialize;

/// Where a storage server keeps its documents, if not on its own disk.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Typed")]
#[non_exhaustive]
pub struct S3Settings {
    /// The store's URL, unless it is Amazon's.
    pub endpoint: Option<String>,
    /// The region that requests are signed for.
    pub region: String,
    /// A bucket that exists.
    pub bucket: String,
    /// What its objects' names begin with.
    pub prefix: String,
    /// How it proves who it is.
    pub credentials: S3Credentials,
}

/// There is no default, so nothing asks a cloud's metadata service unless it is told to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum S3Credentials {
    /// An access key.
    Key {
        /// Its id.
        id: String,
        /// The file with its secret, from the node's home.
        secret_file: PathBuf,
    },
    /// Whatever the machine's metadata service gives.
    Instance,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Typed {
    endpoint: Option<String>,
    region: Option<String>,
    bucket: String,
    #[serde(default)]
    prefix: String,
    access_key_id: Option<String>,
    secret_access_key_file: Option<PathBuf>,
    #[serde(default)]
    instance_credentials: bool,
}

/// Whether it can stand in a URL and a header as it is.
fn is_plain(text: &str, also: &str) -> bool {
    text.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c) || also.contains(c))
}

fn is_endpoint(url: &str) -> bool {
    let rest = url.strip_prefix("https://").or_else(|| url.strip_prefix("http://"));
    let Some((authority, path)) = rest.map(|rest| rest.split_once('/').unwrap_or((rest, "")))
    else {
        return false;
    };
    let is_address = |text: &str| text.parse::<crate::Address>().is_ok();
    is_plain(authority, ":[]")
        && is_plain(path, "/")
        && (is_address(authority) || is_address(&format!("{authority}:443")))
}

impl TryFrom<Typed> for S3Settings {
    type Error = &'static str;
    fn try_from(typed: Typed) -> Result<Self, Self::Error> {
        let Typed { endpoint, region, bucket, prefix, .. } = typed;
        let (region, prefix) =
            (region.unwrap_or("us-east-1".into()), prefix.trim_matches('/').to_owned());
        let credentials =
            match (typed.access_key_id, typed.secret_access_key_file, typed.instance_credentials) {
                (Some(id), Some(secret_file), false) => S3Credentials::Key { id, secret_file },
                (None, None, true) => S3Credentials::Instance,
                _ => {
                    return Err(
                        "[s3] needs both `access_key_id` and `secret_access_key_file`, or else \
                                `instance_credentials = true` alone",
                    );
                }
            };
        let is_name = |text: &str| !text.is_empty() && is_plain(text, "");
        if matches!(&credentials, S3Credentials::Key { id, .. } if id.is_empty() || !is_plain(id, "+/=@:$"))
        {
            Err("in [s3], `access_key_id` is empty, or has a character that no id has")
        } else if !endpoint.as_deref().is_none_or(is_endpoint) {
            Err("in [s3], `endpoint` must be a URL such as https://s3.example.org:9000")
        } else if !is_name(&bucket) || !is_name(&region) {
            Err("in [s3], `bucket` and `region` are bare names, such as records and eu-west-1")
        } else if !is_plain(&prefix, "/") {
            Err("in [s3], `prefix` may have only letters, digits, and - . _ /")
        } else if prefix.split('/').any(|part| matches!(part, "." | "..")) {
            // The store's client would escape those, and no listing would match what was written.
            Err("in [s3], `prefix` is no path on a disk: leave out its . and .. parts")
        } else {
            Ok(Self { endpoint, region, bucket, prefix, credentials })
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: &str = "access_key_id = 'id'\nsecret_access_key_file = 's3.secret'";

    fn read(lines: &str) -> Result<S3Settings, String> {
        toml::from_str(&format!("bucket = 'records'\n{lines}")).map_err(|e| e.message().into())
    }

    #[test]
    fn the_metadata_service_is_used_only_if_a_setting_asks_for_it() {
        let both = format!("{KEY}\ninstance_credentials = true");
        for lines in ["", "access_key_id = 'id'", "instance_credentials = false", &both] {
            assert!(read(lines).unwrap_err().contains("needs both"), "{lines}");
        }
        assert!(matches!(read(KEY).unwrap().credentials, S3Credentials::Key { .. }));
        assert_eq!(
            read("instance_credentials = true").unwrap().credentials,
            S3Credentials::Instance
        );
    }

    #[test]
    fn a_prefix_has_no_part_that_is_only_dots() {
        let takes = |prefix: &str| read(&format!("{KEY}\nprefix = '{prefix}'")).is_ok();
        assert!(["", "/a/b/", "v1.2/.hidden"].into_iter().all(takes));
        assert!(![".", "./records", "a/../b"].into_iter().any(takes));
    }

    #[test]
    fn an_endpoint_is_a_plain_url() {
        let takes = |url: &str| read(&format!("{KEY}\nendpoint = '{url}'")).is_ok();
        assert!(
            ["http://127.0.0.1:9000", "https://s3.example.org/", "https://[::1]:9000/s3"]
                .into_iter()
                .all(takes)
        );
        assert!(
            !["s3.example.org", "https://", "https://a b", "http://u:p@host", "http://h:99999"]
                .into_iter()
                .any(takes)
        );
    }
}
