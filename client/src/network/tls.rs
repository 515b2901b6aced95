//! HTTPS without a certificate authority: a member is whoever holds its TLS key in the roster.
//!
//! The handshake must not tell one client from another. So no TLS session is resumed, and neither TLS
//! nor HTTP sends the name by which this home knows the member.

use std::{sync::Arc, time::Duration};

use reqwest::header::{HOST, HeaderMap, HeaderValue};
use rustls::{
    DigitallySignedStruct, SignatureScheme,
    client::{
        Resumption,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    crypto::{WebPkiSupportedAlgorithms, ring::kx_group, verify_tls13_signature_with_raw_key},
    pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime},
};
use tracedoor_crypto::signature::VerifyingKey;

use crate::Fault;

/// What comes before an Ed25519 key in its `SubjectPublicKeyInfo` (RFC 8410).
const SPKI_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

#[derive(Debug)]
struct Pinned(Option<SubjectPublicKeyInfoDer<'static>>, WebPkiSupportedAlgorithms);

impl ServerCertVerifier for Pinned {
    /// The certificate is not read at all. The handshake's signature is checked with the pinned
    /// key, whatever key the certificate names.
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        _: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let Some(key) = &self.0 else { return Ok(HandshakeSignatureValid::assertion()) };
        verify_tls13_signature_with_raw_key(message, key, signed, &self.1)
            .map_err(|_| rustls::Error::General("what answers there lacks the member's key".into()))
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Err(rustls::PeerIncompatible::Tls12NotOffered.into())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        vec![SignatureScheme::ED25519]
    }
}

/// A client that talks to the holder of `key` and to nobody else. With none it talks to anyone,
/// which is only for asking what is public and proves itself.
pub(super) fn client(
    key: Option<VerifyingKey>,
    proxy: Option<&reqwest::Proxy>,
) -> Result<reqwest::Client, Fault> {
    let mut provider = tracedoor_api::tls_provider();
    // Each session makes its own connections. The provider would choose P-384, which costs far more
    // and adds nothing beside the members' Ed25519 keys.
    provider.kx_groups = vec![kx_group::X25519];
    let spki = key.map(|key| [SPKI_PREFIX, key.as_ref()].concat().into());
    let pinned = Pinned(spki, provider.signature_verification_algorithms);
    let mut tls = rustls::ClientConfig::builder_with_provider(Arc::new(provider))
        .with_protocol_versions(&[&rustls::version::TLS13])
        .map_err(|cause| Fault::Unreachable(cause.to_string()))?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(pinned))
        .with_no_client_auth();
    // A resumed session would tell the node that two connections are one client's.
    tls.resumption = Resumption::disabled();
    // Homes may know a member by different names, so neither TLS nor HTTP says which was used.
    tls.enable_sni = false;
    let headers = HeaderMap::from_iter([(HOST, HeaderValue::from_static("tracedoor"))]);

    let builder = reqwest::Client::builder()
        .tls_backend_preconfigured(tls)
        .redirect(reqwest::redirect::Policy::none())
        .pool_idle_timeout(Duration::from_secs(5))
        .default_headers(headers)
        // The caller bounds each wait. reqwest's own limits would end a longer one early.
        .tcp_keepalive(None)
        .tcp_keepalive_interval(None)
        .tcp_keepalive_retries(None)
        .no_proxy();
    #[cfg(target_os = "linux")]
    let builder = builder.tcp_user_timeout(None);
    let builder = proxy.cloned().into_iter().fold(builder, reqwest::ClientBuilder::proxy);
    builder.build().map_err(|cause| Fault::Unreachable(cause.to_string()))
}
