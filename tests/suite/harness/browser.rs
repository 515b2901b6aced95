//! Headless Chromium, driven through its DevTools pipe.

use std::{
    env, fs,
    io::{BufRead, BufReader, Write},
    process::{Child, Command, Stdio},
    sync::mpsc::{Receiver, channel},
};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{PATIENCE, eventually};

const FLAGS: [&str; 11] = [
    "--headless",
    "--remote-debugging-pipe",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

/// One tab.
pub(crate) struct Browser {
    child: Child,
    messages: Receiver<Value>,
    session: Option<Value>,
    calls: u64,
    profile: TempDir,
}

impl Browser {
    /// Runs the program that `TRACEDOOR_CHROMIUM` names, or else `chromium`. `None` only if the
    /// variable is not set and there is no such program.
    pub(crate) fn start() -> Option<Self> {
        let installed = || Command::new("chromium").arg("--version").output().ok();
        let program =
            env::var_os("TRACEDOOR_CHROMIUM").or_else(|| installed().map(|_| "chromium".into()))?;
        let profile = TempDir::new().unwrap();
        let mut child = Command::new("sh")
            // The pipe is descriptors 3 and 4.
            .args(["-c", r#"exec "$0" "$@" 3<&0 4>&1 </dev/null >&2"#])
            .arg(program)
            .args(FLAGS)
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .args(rustix::process::geteuid().is_root().then_some("--no-sandbox"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(fs::File::create(profile.path().join("log")).unwrap())
            .spawn()
            .unwrap();
        let said = BufReader::new(child.stdout.take().unwrap());
        let (send, messages) = channel();
        std::thread::spawn(move || {
            let said = said.split(0).map_while(|bytes| serde_json::from_slice(&bytes.ok()?).ok());
            said.for_each(|message| drop(send.send(message)));
        });
        let mut this = Self { child, messages, session: None, calls: 0, profile };
        let tab = this.call("Target.createTarget", json!({"url": "about:blank"}));
        let attach = json!({"targetId": tab["targetId"], "flatten": true});
        this.session = Some(this.call("Target.attachToTarget", attach)["sessionId"].take());
        Some(this)
    }

    pub(crate) fn call(&mut self, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut call = json!({"id": self.calls, "method": method, "params": params});
        if let Some(session) = &self.session {
            call["sessionId"] = session.clone();
        }
        // If Chromium has ended, the wait below says why.
        drop(self.child.stdin.as_ref().unwrap().write_all(format!("{call}\0").as_bytes()));
        loop {
            let Ok(mut message) = self.messages.recv_timeout(PATIENCE) else {
                let log = fs::read_to_string(self.profile.path().join("log")).unwrap();
                panic!("Chromium did not answer {method}: {log}");
            };
            if message["id"] == self.calls {
                return message["result"].take();
            }
        }
    }

    pub(crate) fn eval(&mut self, script: &str) -> Value {
        let params = json!({"expression": script, "returnByValue": true});
        self.call("Runtime.evaluate", params)["result"]["value"].take()
    }

    #[track_caller]
    pub(crate) fn until(&mut self, holds: &str) {
        eventually(holds, || self.eval(holds) == true);
    }

    #[track_caller]
    pub(crate) fn until_it_says(&mut self, text: &str) {
        let says = format!("document.body.innerText.includes({})", json!(text));
        self.until(&format!("document.readyState == 'complete' && {says}"));
    }
}

impl Drop for Browser {
    /// Chromium ends when its pipe does.
    fn drop(&mut self) {
        drop(self.child.stdin.take());
        while self.messages.recv_timeout(PATIENCE).is_ok() {}
        drop(self.child.kill().and_then(|()| self.child.wait()));
    }
}
