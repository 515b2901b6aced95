//! Where the object store is, and how the server proves who it is there.
//!
//! It starts from nothing, so no variable of the environment gives it another store or identity.

use std::{fmt, path::Path, sync::Arc};

use object_store::{
    ClientOptions, CredentialProvider, RetryConfig,
    aws::{AmazonS3, AmazonS3Builder, AwsCredential},
    client::{HttpClient, HttpConnector, ReqwestConnector},
};
use parking_lot::Mutex;
use tracedoor_config::{S3Credentials, S3Settings, files};

use super::PATIENCE;
use crate::Error;

pub(super) struct Connection {
    pub(super) store: AmazonS3,
    /// For the requests that `store` cannot make.
    pub(super) http: HttpClient,
    /// The bucket's URL, with no slash at the end.
    pub(super) url: String,
    pub(super) region: String,
    /// `None` if the machine's metadata service gives the key.
    key: Option<Arc<AccessKey>>,
}

impl Connection {
    /// Files are found from `home`. It makes no request yet.
    pub(super) fn new(
        settings: &S3Settings,
        home: &Path,
        options: ClientOptions,
    ) -> Result<Self, Error> {
        // The HTTP client takes the process's provider. It is an error only if one is set already.
        let _ = tracedoor_api::tls_provider().install_default();
        let retry =
            RetryConfig { max_retries: 3, retry_timeout: PATIENCE, ..RetryConfig::default() };
        let url = settings.bucket_url();
        // A machine that has no root certificates can still use a store without TLS.
        let options = options
            .with_allow_http(true)
            .with_no_system_certificates(url.starts_with("http://"))
            .with_timeout_disabled();
        let key = read_key(settings, home)?.map(|key| Arc::new(AccessKey(Mutex::new(key))));
        let mut builder = AmazonS3Builder::new()
            .with_client_options(options.clone())
            .with_retry(retry)
            .with_region(&settings.region)
            .with_bucket_name(&settings.bucket)
            // So that it adds nothing to the URL, which names the bucket in either style.
            .with_virtual_hosted_style_request(true)
            .with_endpoint(&url);
        if let Some(key) = &key {
            builder = builder.with_credentials(key.clone());
        }
        let unusable = |cause: object_store::Error| Error::ObjectStore(cause.to_string());
        Ok(Self {
            store: builder.build().map_err(unusable)?,
            http: ReqwestConnector::default().connect(&options).map_err(unusable)?,
            url,
            region: settings.region.clone(),
            key,
        })
    }

    /// Uses the key that the settings and their files now give, since a session's key expires.
    pub(super) fn renew_key(&self, settings: &S3Settings, home: &Path) -> Result<(), Error> {
        // A key for another store must not be shown to this one.
        if settings.bucket_url() == self.url
            && let (Some(key), Some(new)) = (&self.key, read_key(settings, home)?)
        {
            *key.0.lock() = new;
        }
        Ok(())
    }
}

struct AccessKey(Mutex<Arc<AwsCredential>>);

impl fmt::Debug for AccessKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("AccessKey").finish_non_exhaustive()
    }
}

#[async_trait::async_trait]
impl CredentialProvider for AccessKey {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        Ok(self.0.lock().clone())
    }
}

fn read_key(settings: &S3Settings, home: &Path) -> Result<Option<Arc<AwsCredential>>, Error> {
    let S3Credentials::Key { id, secret_file } = &settings.credentials else { return Ok(None) };
    let secret_key = read_word(&home.join(secret_file), "the secret of an S3 access key")?;
    let token = match &settings.session_token_file {
        Some(file) => Some(read_token(&home.join(file))?),
        None => None,
    };
    Ok(Some(Arc::new(AwsCredential { key_id: id.clone(), secret_key, token })))
}

fn read_word(path: &Path, expected: &'static str) -> Result<String, Error> {
    let text = files::read_text(path, expected, 1 << 20)?;
    if text.split_whitespace().count() != 1 {
        let cause = "it must hold the secret alone, on one line";
        return Err(tracedoor_config::Error::invalid(path, expected, cause).into());
    }
    Ok(text.trim().into())
}

/// A token is sent as it is, in a header.
fn read_token(path: &Path) -> Result<String, Error> {
    const EXPECTED: &str = "an S3 session token";
    let token = read_word(path, EXPECTED)?;
    if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        let cause = "it has a character that no token has";
        return Err(tracedoor_config::Error::invalid(path, EXPECTED, cause).into());
    }
    Ok(token)
}
