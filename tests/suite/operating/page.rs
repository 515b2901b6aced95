//! The ops port.

use std::{
    io::{ErrorKind, Read, Write},
    net::TcpStream,
};

use serde_json::json;

use super::{ask, edit, get, metric, page, read, shows};
use crate::harness::{Browser, Net, PATIENCE, eventually};

const OWNER: &str = r#"<img src=x onerror="document.title=1">"#;
const REASON: &str = "</p><script>document.title=2</script>\u{202e}";

/// A search by `ada` for "sepsis", an owner with a hostile name, and a trace with a hostile reason.
/// Gives the trace request's id.
fn busy(net: &Net) -> String {
    net.run("node0", &format!("ca invite --owner '{OWNER}' --out hostile.invitation")).ok();
    net.run("hostile", "join hostile.invitation").ok();
    let found = net.json("ada", "search sepsis");
    let record = found["records"][0].as_str().unwrap();
    let asked = net.json("node0", &format!("trace request {record} --reason '{REASON}'"));
    asked["request"].as_str().unwrap().to_owned()
}

/// What each link that follows `marker` points at.
fn links(page: &str, marker: &str) -> Vec<String> {
    let target = |rest: &str| rest.split('"').next().unwrap().replace("&amp;", "&");
    page.split(marker).skip(1).map(target).collect()
}

#[test]
fn the_page_and_metrics_tell_what_happened_and_name_no_user_or_keyword() {
    let mut net = Net::new(4).populated();
    let request = busy(&net);
    assert!(page(&net, "node0", "/traces").contains(">pending<"));
    net.run("node1", &format!("trace approve {request}")).ok();
    net.run("node0", &format!("trace open {request}")).ok();
    let traces = page(&net, "node0", "/traces");
    assert!(traces.contains(">approved<") && traces.contains("2 of 2 needed: node0, node1"));
    assert!(traces.contains(r"&lt;script&gt;document.title=2&lt;/script&gt;\u{202e}"), "{traces}");
    assert!(page(&net, "node0", "/ledger?kind=owner").contains("&lt;img src=x"));
    for (path, period) in [("/", "hour"), ("/?span=day", "24 hours"), ("/?span=month", "30 days")] {
        let front = page(&net, "node0", path);
        assert!(front.contains(&format!("1 query in the last {period}")), "{front}");
        assert_eq!(front.matches("<rect").count(), 1);
    }

    let entries = links(&page(&net, "node0", "/ledger"), r#"href="/entry/"#);
    assert!(entries.contains(&request));
    let entries = entries.iter().map(|id| format!("/entry/{id}"));
    for path in entries.chain(["/", "/ledger", "/traces", "/metrics"].map(String::from)) {
        let shown = page(&net, "node0", &path).to_lowercase();
        assert!(shown.contains("content-security-policy: default-src 'none';"), "{path}");
        assert!(!shown.split(|c: char| !c.is_alphanumeric()).any(|word| word == "ada"), "{path}");
        for unwanted in ["sepsis", "asthma", "<img src=x", "<script>", "\u{202e}"] {
            assert!(!shown.contains(unwanted), "{path} has {unwanted}");
        }
    }

    net.up();
    let height = net.json("node0", "status")["members"][0]["height"].as_u64();
    assert_eq!(metric(&net, "node0", "height"), height);
    for (node, series, value) in [
        ("node0", "peers", 3),
        ("node0", "pending", 0),
        ("node0", r#"entries{kind="owner"}"#, 2),
        ("node0", r#"evidence{member="node3"}"#, 0),
        ("node0", r#"requests_total{route="/v1/join",outcome="ok"}"#, 3),
        ("node3", "segments_held", 1),
        ("node3", "segments_lacking", 0),
    ] {
        assert_eq!(metric(&net, node, series), Some(value), "{series}");
    }
    assert!(metric(&net, "node0", r#"request_seconds_count{route="/v1/join"}"#) >= Some(3));
    net.run("node0", "ca revoke nobody").fails("nobody");
    let refused = r#"requests_total{route="/v1/revoke",outcome="refused"}"#;
    assert!(metric(&net, "node0", refused) >= Some(1));
    let issued = ["node1", "node2", "node3"].map(|tgc| metric(&net, tgc, "keys_issued_total"));
    assert!(issued.iter().flatten().sum::<u64>() >= 2, "{issued:?}");

    net.nodes.kill(2);
    eventually("node2 shows as down", || shows(&net, "node2", "down"));
    assert_eq!(get(&net, "node0", "/readyz").0, 200);
    net.nodes.kill(3);
    eventually("node0 is not ready", || get(&net, "node0", "/readyz").0 == 503);
    eventually("the page says so", || page(&net, "node0", "/").contains("Not fully working"));
    assert_eq!((get(&net, "node0", "/livez").0, metric(&net, "node0", "ready")), (200, Some(0)));
}

#[test]
fn the_page_follows_an_amendment_and_says_what_each_of_its_entries_does() {
    let net = Net::new(4);
    net.join("user", "ada");
    let front = || page(&net, "node0", "/");
    assert!(front().contains("Term 0") && !front().contains("Open amendments"));
    let changes = "--refresh --roles node0=tracer --roles node1=ca,tgc,tracer";
    let proposed = net.json("node0", &format!("amend propose {changes} --reason '{REASON}'"));
    let id = proposed["amendment"].as_str().unwrap();
    net.run("node1", &format!("amend approve {id}")).ok();
    eventually("it shows whom it waits for", || front().contains("Waiting for node2, node3"));
    for shown in [front(), page(&net, "node0", &format!("/entry/{id}"))] {
        assert!(
            shown.contains(r"&lt;script&gt;document.title=2&lt;/script&gt;\u{202e}"),
            "{shown}"
        );
        assert!(shown.contains("The CA moves") && !shown.contains("<script>"), "{shown}");
    }

    net.run("node2", &format!("amend approve {id}")).ok();
    net.run("node2", &format!("amend wait {id}")).ok();
    eventually("all need a backup", || front().matches(">needs backup<").count() == 4);
    assert!(front().contains("Term 1") && !front().contains("Open amendments"));
    net.write("pass", "seven herons wade at dusk");
    net.run("node3", "node backup node3.backup --passphrase-file pass").ok();
    eventually("one has it", || front().matches(">needs backup<").count() == 3);

    let ledger = |kind: &str| page(&net, "node1", &format!("/ledger?kind={kind}"));
    eventually("the new CA starts an epoch", || ledger("epoch").contains("epoch 1 began"));
    net.run("node1", "ca revoke ada").ok();
    for (kind, gist) in [
        ("proposal", "node0 proposed to amend term 0"),
        ("ballot", "node2 approved an amendment"),
        ("enlistment", "node3 said where to seal its next secrets"),
        ("deal", "node0 dealt the CA's keys"),
        ("deal", "node1 dealt its share of the TGCs' key"),
        ("ready", "node3 was ready for the next term"),
        ("vocabulary", "The CA gave the hash of the vocabulary key"),
        ("epoch", "A new CA took over, and epoch 1 began"),
        ("epoch", "A user was revoked, and epoch 2 began"),
    ] {
        let listed = ledger(kind);
        assert!(listed.contains(gist), "{gist}: {listed}");
        page(&net, "node1", &format!("/entry/{}", links(&listed, r#"href="/entry/"#)[0]));
    }
}

#[test]
fn the_explorer_pages_through_every_entry_once() {
    let net = Net::new(1);
    net.join("user", "ada");
    let words: Vec<_> = (0..30).map(|n| format!("--any word{n}")).collect();
    net.run("ada", &format!("search {}", words.join(" "))).ok();
    let mut listed = Vec::new();
    let mut pages = 0;
    let mut next = Some("/ledger?kind=query".to_owned());
    while let Some(path) = next {
        let shown = page(&net, "node0", &path);
        listed.extend(links(&shown, r#"href="/entry/"#));
        pages += 1;
        next = links(&shown, r#"rel="next" href=""#).pop();
    }
    listed.reverse();
    assert_eq!((pages, listed), (2, net.entries("node0", "query")));

    let absent = format!("/entry/{}", "0".repeat(64));
    for (path, status) in [(&absent[..], 404), ("/entry/x", 404), ("/ledger?before=-1", 400)] {
        assert_eq!(get(&net, "node0", path).0, status, "{path}");
    }
}

#[test]
fn a_foreign_host_is_refused_on_every_route_and_nothing_can_be_posted() {
    let mut net = Net::founded(1, false);
    edit(&net, "node0/node.toml", "ops_hosts = []", r#"ops_hosts = ["ops.example"]"#);
    net.up();
    let status = |method: &str, path: &str, host: &str| {
        ask(&net, "node0", &format!("{method} {path} HTTP/1.1\r\nHost: {host}")).0
    };
    for path in ["/", "/ledger", "/traces", "/style.css", "/metrics", "/livez", "/readyz"] {
        assert_eq!(status("GET", path, "ops.example:7402"), 200, "{path}");
        assert_eq!(status("GET", path, "other.example:7402"), 403, "{path}");
        assert_eq!(status("POST", path, "127.0.0.1"), 405, "{path}");
    }
    for path in ["/entry/0", "/none"] {
        assert_eq!(status("GET", path, "other.example"), 403, "{path}");
    }
    assert_eq!(status("GET", "http://other.example/", "localhost"), 403);
}

#[test]
fn unfinished_requests_keep_nobody_out_and_are_dropped() {
    let net = Net::new(1);
    let port = net.home("node0").settings().unwrap().ops;
    let stall = |_| {
        let mut socket = TcpStream::connect(port).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(b"GET / HTTP/1.1\r\n").unwrap();
        socket
    };
    let stalled: Vec<_> = (0..100).map(stall).collect();
    assert!(page(&net, "node0", "/").contains("All members are up"));
    for mut socket in stalled {
        let ended = socket.read_to_end(&mut Vec::new()).map_err(|cause| cause.kind());
        assert!(matches!(ended, Ok(_) | Err(ErrorKind::ConnectionReset)), "{ended:?}");
    }
    assert!(!read(&net, "node0/node.log").contains("ERROR"));
}

#[test]
fn in_a_browser_the_page_follows_a_member_down_and_up_and_obeys_no_text() {
    let Some(mut browser) = Browser::start() else {
        return eprintln!("Chromium is not installed, so the page is not tried in a browser");
    };
    let mut net = Net::new(4).populated();
    busy(&net);
    let url = format!("http://{}/", net.home("node0").settings().unwrap().ops);
    browser.call("Page.navigate", json!({"url": url}));
    browser.until_it_says("All members are up");
    browser.until_it_says(REASON.trim_end_matches('\u{202e}'));

    let background = "getComputedStyle(document.body).backgroundColor";
    let [light, dark] = ["light", "dark"].map(|scheme| {
        let features = json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]});
        browser.call("Emulation.setEmulatedMedia", features);
        browser.eval(background)
    });
    assert_ne!(light, dark);
    let foreign = "performance.getEntriesByType('resource').some(r => !r.name.startsWith(origin))";
    assert_eq!(browser.eval(foreign), false);
    let inline = "const s = document.createElement('script'); s.text = 'window.ran = true';
                  document.head.append(s); 'ran' in window";
    assert_eq!(browser.eval(inline), false);

    net.nodes.kill(3);
    browser.until_it_says("Working, but node3 is down");
    // Both storage servers are then down, so a saved key finds nothing either.
    net.nodes.kill(2);
    browser.until_it_says("a search that needs a new key fails");
    assert_eq!(browser.eval("document.body.innerText.includes('saved keys')"), false);
    net.up();
    browser.until_it_says("All members are up");
    net.nodes.kill(0);
    browser.until_it_says("node0 does not answer");
    net.up();
    browser.until("document.getElementById('lost').hidden");

    let fits = "[document.documentElement, ...document.querySelectorAll('.card')]
                    .every(box => box.scrollWidth <= box.clientWidth)";
    for width in [1100, 768, 360] {
        let screen =
            json!({"width": width, "height": 740, "deviceScaleFactor": 1, "mobile": false});
        browser.call("Emulation.setDeviceMetricsOverride", screen);
        assert_eq!(browser.eval(fits), true, "{width} pixels wide");
    }
    for (link, text) in [
        (r#"[href="/ledger"]"#, "keywords"),
        (r#"[href="/ledger?kind=owner"]"#, "1 to 2 of 2"),
        ("td a", OWNER),
    ] {
        browser.eval(&format!("window.left = true; document.querySelector('{link}').click()"));
        browser.until("!('left' in window)");
        browser.until_it_says(text);
        assert_eq!(browser.eval(fits), true, "{link}");
        assert_eq!(browser.eval("document.querySelector('main img, main script')"), json!(null));
        assert_eq!(browser.eval("document.title"), "node0 · Tracedoor");
    }
}
