//! How a bucket reaches its store, against listeners on loopback.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    sync::mpsc,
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

/// A bucket whose store gives a status and a body for each request's first line, and the heads of
/// the requests that it has had.
fn answered_by(
    mut answer: impl FnMut(&str) -> (u16, &'static str) + Send + 'static,
) -> (Arc<Bucket>, mpsc::Receiver<String>) {
    // As a proxy, the listener is asked for a name that nothing has to resolve.
    let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
    let options =
        ClientOptions::new().with_proxy_url(format!("http://{}", proxy.local_addr().unwrap()));
    let (seen, heads) = mpsc::channel();
    thread::spawn(move || {
        for mut socket in proxy.incoming().flatten() {
            let mut reader = BufReader::new(&socket);
            let lines = reader.by_ref().lines().map(Result::unwrap);
            let head = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
            let length = head.iter().find_map(|it| it.strip_prefix("content-length: "));
            reader.read_exact(&mut vec![0; length.map_or(0, |it| it.parse().unwrap())]).unwrap();
            let (status, body) = answer(&head[0]);
            drop(seen.send(head.join("\n")));
            let kind = if body == PAGE { "text/html" } else { "application/xml" };
            let headers = format!("content-type: {kind}\r\ncontent-length: {}", body.len());
            let whole =
                format!("HTTP/1.1 {status} .\r\nconnection: close\r\n{headers}\r\n\r\n{body}");
            drop(socket.write_all(whole.as_bytes()));
        }
    });
    let settings = r#""endpoint": "http://store.invalid", "virtual_hosted": true"#;
    (bucket(settings, "the-token\n", options).unwrap(), heads)
}

const PAGE: &str = "<html><body>Back soon.</body></html>";
const NO_OBJECTS: &str = "<ListBucketResult/>";
/// Answers that say nothing of an object.
const FOREIGN: [(u16, &str); 4] =
    [(404, PAGE), (404, ""), (404, "<Error><Code>NoSuchBucket</Code></Error>"), (200, PAGE)];

fn is_unanswered<T>(outcome: io::Result<T>) -> bool {
    outcome.is_err_and(|cause| Unanswered::cause_of(&cause).is_some())
}

/// The answers for which a bucket does not say that it cannot tell.
fn believed<T>(call: fn(&Arc<Bucket>) -> io::Result<T>) -> Vec<(u16, &'static str)> {
    FOREIGN.into_iter().filter(|&it| !is_unanswered(call(&answered_by(move |_| it).0))).collect()
}

#[test]
fn a_gateways_answer_is_not_an_object_nor_its_absence() {
    assert_eq!(believed(|bucket| bucket.read("a", None).map(drop)), []);
}

#[test]
fn a_gateways_answer_is_not_a_deletion() {
    assert_eq!(believed(|bucket| bucket.delete("a")), []);
    assert_eq!(believed(|bucket| bucket.delete_versions(&bucket.key("a"), &["1".into()])), []);
}

#[test]
fn a_gateways_answer_is_not_an_empty_listing() {
    assert_eq!(believed(|bucket| bucket.list(None)), []);
}

#[test]
fn an_upload_is_aborted_again_until_the_store_says_that_it_has_none() {
    let mut answers = [
        (200, "<R><Upload><Key>root/a</Key><UploadId>1</UploadId></Upload></R>"),
        (404, PAGE),
        (404, "<Error><Code>NoSuchUpload</Code></Error>"),
    ]
    .into_iter();
    let (bucket, heads) = answered_by(move |_| answers.next().unwrap_or((204, "")));
    bucket.find_failed_uploads();
    (0..3).for_each(|_| bucket.abort_failed_uploads());
    assert_eq!(heads.try_iter().filter(|head| head.starts_with("DELETE")).count(), 2);
}

#[test]
fn only_a_refusal_of_the_request_itself_lets_a_bucket_pass_for_one_without_versions() {
    let passes = |answer| {
        let (bucket, _) =
            answered_by(
                move |line| if line.contains("version") { answer } else { (200, NO_OBJECTS) },
            );
        *bucket.versioned.lock() = Some(false);
        !is_unanswered(bucket.listing(None))
    };
    let passing = [
        (503, "<Error><Code>SlowDown</Code></Error>"),
        (429, ""),
        (400, "<Error><Code>ExpiredToken</Code></Error>"),
        (403, "<Error><Code>InvalidAccessKeyId</Code></Error>"),
    ];
    assert_eq!(Vec::from_iter(passing.into_iter().chain(FOREIGN).filter(|it| passes(*it))), []);
    let lasting = [(403, "<Error><Code>AccessDenied</Code></Error>"), (501, ""), (200, NO_OBJECTS)];
    assert_eq!(lasting.map(passes), [true; 3]);
}

#[test]
fn a_busy_store_is_asked_again() {
    let mut answers = [(503, ""), (204, "")].into_iter();
    let (bucket, _) = answered_by(move |_| answers.next().unwrap());
    assert!(bucket.delete_versions(&bucket.key("a"), &["1".into()]).unwrap());
    assert_eq!(bucket.fault(), None);
}

#[test]
fn a_listing_is_read_to_its_end_or_fails() {
    macro_rules! page {
        ($name:literal, $more:literal) => {
            concat!(
                "<ListBucketResult><Contents><Key>root/",
                $name,
                "</Key><Size>1</Size>",
                "<LastModified>2020-01-01T00:00:00.000Z</LastModified></Contents>",
                $more,
                "</ListBucketResult>"
            )
        };
    }
    const WITH_TOKEN: &str = page!(
        "a",
        "<IsTruncated>true</IsTruncated><NextContinuationToken>t</NextContinuationToken>"
    );
    const WITHOUT: &str = page!("a", "<IsTruncated>true</IsTruncated>");
    for (first, next) in [(WITH_TOKEN, "continuation-token=t"), (WITHOUT, "marker=root%2Fa")] {
        let (bucket, _) = answered_by(move |line| {
            (200, if line.contains(next) { page!("b", "") } else { first })
        });
        let objects = bucket.list(None).unwrap();
        assert_eq!(Vec::from_iter(objects.iter().map(|object| &object.name)), ["a", "b"]);
        assert!(objects[0].age > Duration::from_secs(365 * 24 * 3600));
    }
    for endless in [WITHOUT, WITH_TOKEN] {
        assert!(is_unanswered(answered_by(move |_| (200, endless)).0.list(None)));
    }
}

#[test]
fn a_virtual_hosted_request_names_the_bucket_in_its_host_and_signs_the_session_token() {
    let (bucket, heads) = answered_by(|_| (404, "<Error><Code>NoSuchKey</Code></Error>"));
    assert_eq!(bucket.read("a", None).err().unwrap().kind(), io::ErrorKind::NotFound);
    assert!(bucket.delete_versions(&bucket.key("a"), &["1+/".into()]).unwrap());

    let [get, delete] = [(); 2].map(|()| heads.recv().unwrap());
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
