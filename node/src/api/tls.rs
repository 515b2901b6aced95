//! The node's end of TLS. Clients pin its key, so the certificate is only a wrapper.

use std::sync::Arc;

use rustls::{pki_types::PrivatePkcs8KeyDer, server::NoServerSessionStorage};
use tokio_rustls::TlsAcceptor;
use tracedoor_api::tls_provider;
use tracedoor_crypto::signature::SigningKey;

use crate::Error;

/// What comes before an Ed25519 seed in PKCS #8 (RFC 8410).
const PKCS8_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

/// Serves TLS 1.3 as the holder of `key`.
pub fn acceptor(key: &SigningKey) -> Result<TlsAcceptor, Error> {
    let configure = || {
        let key = PrivatePkcs8KeyDer::from([PKCS8_PREFIX, key.seed().expose()].concat());
        let pair = rcgen::KeyPair::from_pkcs8_der_and_sign_algo(&key, &rcgen::PKCS_ED25519)?;
        let certificate =
            rcgen::CertificateParams::new(["tracedoor".into()])?.self_signed(&pair)?;
        let mut config = rustls::ServerConfig::builder_with_provider(Arc::new(tls_provider()))
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_no_client_auth()
            .with_single_cert(vec![certificate.der().clone()], key.into())?;
        // A ticket would tie one client's connections together.
        config.send_tls13_tickets = 0;
        config.session_storage = Arc::new(NoServerSessionStorage {});
        Ok::<_, Box<dyn std::error::Error>>(Arc::new(config).into())
    };
    configure().map_err(|cause| Error::Keys(format!("TLS: {cause}")))
}
