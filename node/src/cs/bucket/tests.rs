//! How a bucket reaches its store, against listeners on loopback.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    thread,
};

use tempfile::TempDir;
use tracedoor_config::files;
use tracedoor_crypto::{signature::SigningKey, testing::rng};

use super::*;

/// A bucket `records` with these further settings, which are JSON.
fn bucket(more: &str, token: &str, options: ClientOptions) -> Result<Arc<Bucket>, Error> {
    let home = TempDir::new().unwrap();
    let settings = format!(
        r#"{{"bucket": "records", "access_key_id": "id", "secret_access_key_file": "secret",
            "session_token_file": "token", {more}}}"#
    );
    for (name, text) in [("settings", settings.as_str()), ("secret", "s"), ("token", token)] {
        fs::write(home.path().join(name), text).unwrap();
    }
    let settings = files::read_json(&home.path().join("settings"), "settings", files::SMALL);
    Bucket::new(Connection::new(&settings.unwrap(), home.path(), options)?, "root".into())
}

#[test]
fn a_virtual_hosted_request_names_the_bucket_in_its_host_and_signs_the_session_token() {
    // As a proxy, the listener is asked for a name that nothing has to resolve.
    let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
    let options =
        ClientOptions::new().with_proxy_url(format!("http://{}", proxy.local_addr().unwrap()));
    let listener = thread::spawn(move || {
        [(); 2].map(|()| {
            let (mut socket, _) = proxy.accept().unwrap();
            let lines = BufReader::new(&socket).lines().map(Result::unwrap);
            let head = Vec::from_iter(lines.take_while(|line| !line.is_empty())).join("\n");
            socket.write_all(b"HTTP/1.1 404 Not Found\r\nconnection: close\r\n\r\n").unwrap();
            head
        })
    });
    let settings = r#""endpoint": "http://store.invalid", "virtual_hosted": true"#;
    let bucket = bucket(settings, "the-token\n", options).unwrap();
    assert_eq!(bucket.read("a", None).err().unwrap().kind(), io::ErrorKind::NotFound);
    assert!(bucket.delete_versions(&bucket.key("a"), &["1+/".into()]).unwrap());

    let [get, delete] = listener.join().unwrap();
    assert!(get.starts_with("GET http://records.store.invalid/root/a "), "{get}");
    let version = "DELETE http://records.store.invalid/root/a?versionId=1%2B%2F ";
    assert!(delete.starts_with(version), "{delete}");
    for head in [get, delete] {
        assert!(head.contains("\nx-amz-security-token: the-token"), "{head}");
        assert!(head.contains(";x-amz-security-token, Signature="), "{head}");
    }
}

#[test]
fn a_token_that_no_header_can_carry_is_refused_by_its_files_name() {
    let settings = r#""endpoint": "http://127.0.0.1:1""#;
    for token in ["", "two words", "bell\u{7}", "caf\u{e9}"] {
        let refusal = bucket(settings, token, ClientOptions::new()).err().unwrap().to_string();
        assert!(refusal.contains("token is not an S3 session token"), "{refusal}");
    }
}

#[test]
fn a_certificate_that_is_not_trusted_is_named_as_the_cause() {
    let runtime = Runtime::new().unwrap();
    let port = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = port.local_addr().unwrap();
    let self_signed = crate::acceptor(&SigningKey::random(&mut rng(1))).unwrap();
    runtime.spawn(async move {
        while let Ok((socket, _)) = port.accept().await {
            drop(self_signed.accept(socket).await);
        }
    });
    // A proxy that is never used takes the place of any that the environment names.
    let direct = ClientOptions::new()
        .with_proxy_url(format!("http://{address}"))
        .with_proxy_excludes("127.0.0.1");
    let bucket = bucket(&format!(r#""endpoint": "https://{address}""#), "t", direct).unwrap();
    let cause = bucket.list(None).err().unwrap().to_string();
    assert!(cause.contains("invalid peer certificate: UnknownIssuer"), "{cause}");
    assert_eq!(bucket.fault(), Some(BucketFault::Down));
    assert_eq!(bucket.tls_fault(), Some(TlsFault::UnknownIssuer));
}
