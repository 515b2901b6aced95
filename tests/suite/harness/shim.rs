//! A library that is preloaded into the command, to give it another clock or a faulty disk. So the
//! command itself needs no switch for either.

use std::{
    ffi::OsString,
    fs::{self, File},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    process::Command,
    sync::LazyLock,
};

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let dir = Path::new(env!("CARGO_TARGET_TMPDIR"));
    fs::create_dir_all(dir).unwrap();
    // Renamed into place, since another run's nodes may have it loaded.
    let draft = tempfile::tempdir_in(dir).unwrap();
    fs::write(draft.path().join("shim.c"), include_str!("shim.c")).unwrap();
    fs::write(draft.path().join("power.c"), include_str!("power.c")).unwrap();
    let mut cc = Command::new("cc");
    cc.args(["-shared", "-fPIC", "-O", "-o", "shim.so", "shim.c", "power.c", "-ldl"]);
    assert!(cc.current_dir(&draft).status().expect("a C compiler, as `cc`").success());
    fs::rename(draft.path().join("shim.so"), dir.join("shim.so")).unwrap();
    dir.join("shim.so")
});

/// The file through which a test controls every command that it runs in one folder.
pub(crate) struct Switches(File);

impl Switches {
    const FILE: &str = "switches";

    pub(crate) fn create(dir: &Path) -> Self {
        let file = File::create(dir.join(Self::FILE)).unwrap();
        file.set_len(16).unwrap();
        Self(file)
    }

    /// What puts a process under the folder's switches. It is empty if the folder has none.
    pub(super) fn environment(dir: &Path) -> Vec<(OsString, OsString)> {
        let file = dir.join(Self::FILE);
        if !file.exists() {
            return Vec::new();
        }
        vec![
            ("LD_PRELOAD".into(), LIBRARY.clone().into()),
            ("TRACEDOOR_SWITCHES".into(), file.into()),
        ]
    }

    pub(crate) fn set_clock(&self, seconds_ahead: i64) {
        self.0.write_all_at(&seconds_ahead.to_ne_bytes(), 0).unwrap();
    }

    pub(crate) fn set_disk_full(&self, full: bool) {
        self.0.write_all_at(&i64::from(full).to_ne_bytes(), 8).unwrap();
    }
}
