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
    /// The file with the token that goes with a temporary access key, from the node's home.
    pub session_token_file: Option<PathBuf>,
    /// Whether the bucket's name goes before the host's name, and not in the path.
    pub virtual_hosted: bool,
}

impl S3Settings {
    /// The bucket's URL, with no slash at the end.
    #[doc(hidden)]
    pub fn bucket_url(&self) -> String {
        let Self { region, bucket, .. } = self;
        let amazon = format!("https://s3.{region}.amazonaws.com");
        let endpoint = self.endpoint.as_deref().unwrap_or(&amazon).trim_end_matches('/');
        match self.virtual_hosted {
            true => endpoint.replacen("://", &format!("://{bucket}."), 1),
            false => format!("{endpoint}/{bucket}"),
        }
    }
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
    session_token_file: Option<PathBuf>,
    #[serde(default)]
    virtual_hosted: bool,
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

/// Whether an endpoint's host is a name, and not an IP address.
fn has_host_name(url: &str) -> bool {
    let host = url.split_once("://").and_then(|(_, rest)| rest.split([':', '/']).next());
    let last = host.and_then(|host| host.trim_end_matches('.').rsplit('.').next());
    last.is_some_and(|label| label.starts_with(|c: char| c.is_ascii_alphabetic()))
}

impl TryFrom<Typed> for S3Settings {
    type Error = &'static str;
    fn try_from(typed: Typed) -> Result<Self, Self::Error> {
        let Typed { endpoint, region, bucket, prefix, session_token_file, virtual_hosted, .. } =
            typed;
        let region = region.unwrap_or("us-east-1".into());
        let prefix = prefix.trim_matches('/').to_owned();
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
        } else if session_token_file.is_some() && credentials == S3Credentials::Instance {
            Err(
                "in [s3], `session_token_file` goes with `access_key_id`, and not with `instance_credentials`",
            )
        } else if virtual_hosted && !endpoint.as_deref().is_none_or(has_host_name) {
            Err(
                "in [s3], `virtual_hosted` needs an `endpoint` with a host's name, and not an IP address",
            )
        } else if !is_name(&bucket) || !is_name(&region) {
            Err("in [s3], `bucket` and `region` are bare names, such as records and eu-west-1")
        } else if !is_plain(&prefix, "/") {
            Err("in [s3], `prefix` may have only letters, digits, and - . _ /")
        } else if prefix.split('/').any(|part| matches!(part, "." | "..")) {
            // The store's client would escape those, and no listing would match what was written.
            Err("in [s3], `prefix` is no path on a disk: leave out its . and .. parts")
        } else {
            Ok(Self {
                endpoint,
                region,
                bucket,
                prefix,
                credentials,
                session_token_file,
                virtual_hosted,
            })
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
    fn a_buckets_name_goes_in_the_path_or_before_the_hosts_name() {
        let url = |lines: &str| read(&format!("{KEY}\n{lines}")).map(|it| it.bucket_url());
        let hosted = |endpoint| url(&format!("virtual_hosted = true\nendpoint = '{endpoint}'"));
        assert_eq!(url("").unwrap(), "https://s3.us-east-1.amazonaws.com/records");
        assert_eq!(url("endpoint = 'http://h:9000/s3/'").unwrap(), "http://h:9000/s3/records");
        assert_eq!(
            url("virtual_hosted = true").unwrap(),
            "https://records.s3.us-east-1.amazonaws.com"
        );
        assert_eq!(
            hosted("https://s3.example.org:9/").unwrap(),
            "https://records.s3.example.org:9"
        );
        for address in ["http://127.0.0.1:9000", "https://[::1]", "https://[fe80::1]:9"] {
            assert!(hosted(address).unwrap_err().contains("not an IP address"), "{address}");
        }
    }

    #[test]
    fn a_session_token_goes_with_an_access_key() {
        let token = "session_token_file = 's3.token'";
        assert!(read(&format!("{KEY}\n{token}")).unwrap().session_token_file.is_some());
        assert!(read(&format!("instance_credentials = true\n{token}")).is_err());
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
