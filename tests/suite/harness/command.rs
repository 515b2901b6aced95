//! Running the command, as a user would.

use std::{
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use serde_json::Value;

use super::{PATIENCE, Switches};

pub(crate) const PROGRAM: &str = env!("CARGO_BIN_EXE_tracedoor-under-test");

/// The soak can be run on another build, such as a release.
fn program() -> PathBuf {
    let other = std::env::var_os("TRACEDOOR_SOAK_PROGRAM").map(PathBuf::from);
    assert!(other.iter().all(|it| it.is_absolute()), "TRACEDOOR_SOAK_PROGRAM must start with /");
    other.unwrap_or_else(|| PROGRAM.into())
}

#[derive(Debug)]
pub(crate) struct Output {
    pub(crate) line: String,
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

/// `tracedoor LINE` in `dir`, with a generous timeout unless the line has its own. It obeys the
/// folder's [`Switches`], if there are any.
pub(crate) fn command(dir: &Path, line: &str) -> Command {
    let mut command = Command::new(program());
    for (i, part) in line.split('\'').enumerate() {
        if i % 2 == 1 {
            command.arg(part)
        } else {
            command.args(part.split_whitespace())
        };
    }
    if !line.contains("--timeout") {
        command.args(["--timeout", &PATIENCE.as_secs().to_string()]);
    }
    for name in ["TRACEDOOR_HOME", "TRACEDOOR_PROXY", "CLICOLOR_FORCE"] {
        command.env_remove(name);
    }
    command.envs(Switches::environment(dir)).current_dir(dir).stdin(Stdio::null());
    command
}

pub(crate) fn run(dir: &Path, line: &str) -> Output {
    Output::of(line, command(dir, line))
}

impl Output {
    pub(crate) fn of(line: &str, mut command: Command) -> Self {
        let output = command.output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { line: line.to_owned(), code: output.status.code(), stdout, stderr }
    }

    #[track_caller]
    pub(crate) fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "{}: {}", self.line, self.stderr);
        self
    }

    #[track_caller]
    pub(crate) fn json(self) -> Value {
        serde_json::from_str(&self.ok().stdout).unwrap()
    }

    /// It exits with 1, and its one line of error has `cause` in it.
    #[track_caller]
    pub(crate) fn fails(self, cause: &str) -> Self {
        let error = self.stderr.lines().last().unwrap_or_default();
        assert!(
            self.code == Some(1) && error.starts_with("error: ") && error.contains(cause),
            "{self:#?}"
        );
        self
    }
}
