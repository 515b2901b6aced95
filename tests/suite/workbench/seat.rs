//! `tracedoor ui`, and a browser that uses it by keyboard.

use std::{
    env, fs,
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    path::Path,
    process::{Child, Command, Stdio},
};

use serde_json::{Value, json};

use crate::harness::{Browser, Net, command};

/// In every name and document. If it were ever taken for markup, the page would have an `<ins>`.
pub(super) const MARKUP: &str = r#""><ins><img src=x onerror=document.title=1>"#;

/// What is wrong with a page, if anything.
const FLAWS: &str = r#"[
    document.querySelector('ins, main img') && 'markup was rendered',
    document.title != 'Tracedoor workbench' && 'a script ran',
    document.documentElement.scrollWidth > innerWidth && 'it is wider than the window',
    [...document.querySelectorAll('input:not([type=hidden]), textarea, select')].some(it => !it.labels.length) && 'a field has no label',
    localStorage.length + sessionStorage.length + document.cookie.length && 'something is stored',
].filter(Boolean)"#;

pub(crate) struct Server {
    child: Child,
    pub(super) url: String,
}

impl Server {
    pub(crate) fn start(net: &Net, home: &str, flags: &str) -> Self {
        let mut ui =
            command(&net.path(""), &format!("--home '{home}' --json ui --no-open {flags}"));
        let mut child = ui.env("HOME", net.path("")).stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut line).unwrap();
        let url = serde_json::from_str::<Value>(&line).unwrap()["url"].as_str().unwrap().into();
        Self { child, url }
    }

    /// Its host, and its path with the token.
    pub(crate) fn place(&self) -> (&str, &str) {
        let rest = self.url.strip_prefix("http://").unwrap();
        rest.split_at(rest.find('/').unwrap())
    }

    /// The whole answer to a request with just these lines.
    pub(crate) fn ask(&self, head: &str, body: &str) -> String {
        let mut to = TcpStream::connect(self.place().0).unwrap();
        let mut answer = String::new();
        let length = body.len();
        let request =
            format!("{head}\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n{body}");
        to.write_all(request.as_bytes()).unwrap();
        to.read_to_string(&mut answer).unwrap();
        answer
    }

    /// The answer's body, which must be an attachment that nothing caches.
    #[track_caller]
    fn attachment(&self, method_and_path: &str, body: &str) -> String {
        let answer =
            self.ask(&format!("{method_and_path} HTTP/1.1\r\nHost: {}", self.place().0), body);
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        for line in ["content-disposition: attachment", "octet-stream", "cache-control: no-store"] {
            assert!(head.contains(line), "{head}");
        }
        body.into()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
    }
}

pub(super) struct Seat<'a>(pub(super) &'a mut Browser);

impl Seat<'_> {
    #[track_caller]
    pub(super) fn visit(&mut self, server: &Server, path: &str, says: &str) {
        self.0.eval("window.stale = true");
        self.0.call("Page.navigate", json!({"url": format!("{}{path}", server.url)}));
        self.arrive(says);
    }

    /// Waits for a new page that is no longer at work.
    #[track_caller]
    pub(super) fn arrive(&mut self, says: &str) {
        self.0.until("!window.stale && document.readyState == 'complete' && !document.getElementById('running')");
        let text = self.text("body");
        assert!(text.contains(says), "{says:?} is not in {text}");
    }

    #[track_caller]
    pub(super) fn text(&mut self, selector: &str) -> String {
        self.of(selector, "innerText").as_str().unwrap().into()
    }

    /// Of each element that the selector finds.
    pub(super) fn texts(&mut self, selector: &str) -> Vec<String> {
        let all = format!("[...document.querySelectorAll({})]", json!(selector));
        serde_json::from_value(self.0.eval(&format!("{all}.map(it => it.innerText)"))).unwrap()
    }

    #[track_caller]
    pub(super) fn of(&mut self, selector: &str, then: &str) -> Value {
        let element = format!("document.querySelector({})", json!(selector));
        assert_eq!(self.0.eval(&format!("!!{element}")), true, "there is no {selector}");
        self.0.eval(&format!("{element}.{then}"))
    }

    pub(super) fn key(&mut self, key: &str) {
        let (code, text) = match key {
            "Enter" => (13, "\r"),
            "ArrowDown" => (40, ""),
            _ => (32, " "),
        };
        for kind in ["keyDown", "keyUp"] {
            let event =
                json!({"type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text});
            self.0.call("Input.dispatchKeyEvent", event);
        }
    }

    #[track_caller]
    pub(super) fn fill(&mut self, selector: &str, text: &str) {
        self.of(selector, "focus()");
        self.of(selector, "select()");
        self.0.call("Input.insertText", json!({"text": text}));
    }

    #[track_caller]
    pub(super) fn tick(&mut self, name: &str) {
        self.of(&format!("[name={name}]"), "focus()");
        self.key(" ");
    }

    /// A link or a button that leads to another page.
    #[track_caller]
    pub(super) fn press(&mut self, selector: &str, says: &str) {
        self.0.eval("window.stale = true");
        self.of(selector, "focus()");
        self.key("Enter");
        self.arrive(says);
    }

    /// The browser's own Back, `steps` times.
    #[track_caller]
    pub(super) fn back(&mut self, steps: usize, says: &str) {
        self.0.eval(&format!("window.stale = true; history.go(-{steps})"));
        self.arrive(says);
    }

    /// The present address, below the token.
    pub(super) fn here(&mut self, server: &Server) -> String {
        self.0.eval("location.href").as_str().unwrap()[server.url.len()..].to_owned()
    }

    /// Takes the option of a list whose text has `text` in it.
    #[track_caller]
    pub(super) fn choose(&mut self, selector: &str, text: &str) {
        let script = format!(
            "(list => {{
                const option = [...list.options].find(it => it.text.includes({}));
                if (option) option.selected = true;
                for (const kind of ['input', 'change']) list.dispatchEvent(new Event(kind, {{bubbles: true}}));
                return !!option;
            }})(document.querySelector({}))",
            json!(text),
            json!(selector)
        );
        assert_eq!(self.0.eval(&script), true, "{selector} does not offer {text}");
    }

    /// Presses a button of the picker of paths, which is about to show it.
    #[track_caller]
    pub(super) fn pick(&mut self, label: &str) {
        let buttons = "[...document.querySelectorAll('#picker[open] button')]";
        let button = format!("{buttons}.find(it => it.innerText == {})", json!(label));
        self.0.until(&format!("!!{button}"));
        self.0.eval(&format!("{button}.click()"));
    }

    /// What a link gives.
    #[track_caller]
    pub(super) fn download(&mut self, server: &Server, selector: &str) -> String {
        let path = self.of(selector, "pathname");
        server.attachment(&format!("GET {}", path.as_str().unwrap()), "")
    }

    /// The same for a button that sends its form.
    #[track_caller]
    pub(super) fn download_form(&mut self, server: &Server, selector: &str) -> String {
        let button = format!("document.querySelector({})", json!(selector));
        let path = self.0.eval(&format!("new URL({button}.formAction).pathname"));
        let form =
            self.0.eval(&format!("String(new URLSearchParams(new FormData({button}.form)))"));
        server.attachment(&format!("POST {}", path.as_str().unwrap()), form.as_str().unwrap())
    }

    /// Checks the page on a phone and on a desk. With `TRACEDOOR_SCREENSHOTS`, it saves a picture of each there.
    #[track_caller]
    pub(super) fn inspect(&mut self, name: &str) {
        self.0.call("Emulation.setScrollbarsHidden", json!({"hidden": true}));
        for width in [400, 1100] {
            let size =
                json!({"width": width, "height": 700, "deviceScaleFactor": 1, "mobile": false});
            self.0.call("Emulation.setDeviceMetricsOverride", size);
            if let Some(dir) = env::var_os("TRACEDOOR_SCREENSHOTS") {
                let shot =
                    self.0.call("Page.captureScreenshot", json!({"captureBeyondViewport": true}));
                let path = Path::new(&dir).join(format!("{name}-{width}.png"));
                let mut decode = Command::new("base64");
                decode.arg("-d").stdin(Stdio::piped()).stdout(fs::File::create(path).unwrap());
                let mut child = decode.spawn().unwrap();
                let text = shot["data"].as_str().unwrap();
                child.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
                assert!(child.wait().unwrap().success());
            }
            assert_eq!(self.0.eval(FLAWS), json!([]), "{name} at {width}");
        }
    }
}
