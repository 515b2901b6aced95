//! Stopped networks that tests take copies of, each copy on ports of its own.

use std::{
    cell::Cell,
    collections::HashMap,
    fs::{self, Permissions},
    net::{Ipv4Addr, SocketAddr},
    path::{Path, PathBuf},
    sync::{Arc, LazyLock, Mutex, OnceLock},
};

use tempfile::TempDir;
use tracedoor::testnet::Testnet;
use walkdir::WalkDir;

use super::Ports;

/// The sockets that a stored network's files name, three for each node. Nothing listens on them.
fn placeholders(size: usize) -> Vec<SocketAddr> {
    (21_000..).take(3 * size).map(|port| (Ipv4Addr::LOCALHOST, port).into()).collect()
}

pub(super) struct StoredNet {
    size: usize,
    /// Each folder comes before what it holds.
    items: Vec<Item>,
}

struct Item {
    path: PathBuf,
    permissions: Permissions,
    /// `None` for a folder.
    content: Option<Vec<u8>>,
}

impl StoredNet {
    /// What the release of this format stored.
    pub(super) fn released(format: u16) -> Self {
        Self::read(&Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("released/{format}")), 4)
    }

    /// A network just after its ceremony, which is held once in a run for all the tests that ask.
    /// Two that one test asks for are strangers to each other, since each test has its own thread.
    pub(super) fn founded(size: usize, paillier: bool) -> Arc<Self> {
        type Founding = Arc<OnceLock<Arc<StoredNet>>>;
        type Key = (usize, bool, usize);
        static FOUNDINGS: LazyLock<Mutex<HashMap<Key, Founding>>> = LazyLock::new(Mutex::default);
        thread_local!(static ASKED: Cell<usize> = const { Cell::new(0) });

        let earlier = ASKED.replace(ASKED.get() + 1);
        let key = (size, paillier, earlier);
        let founding = FOUNDINGS.lock().unwrap().entry(key).or_default().clone();
        let found = || {
            let dir = TempDir::new().unwrap();
            Testnet::found(dir.path(), placeholders(size).as_chunks().0, paillier).unwrap();
            Arc::new(Self::read(dir.path(), size))
        };
        founding.get_or_init(found).clone()
    }

    fn read(dir: &Path, size: usize) -> Self {
        let item = |entry: walkdir::DirEntry| Item {
            path: entry.path().strip_prefix(dir).unwrap().into(),
            permissions: entry.metadata().unwrap().permissions(),
            content: entry.file_type().is_file().then(|| fs::read(entry.path()).unwrap()),
        };
        let entries = WalkDir::new(dir).min_depth(1).into_iter();
        Self { size, items: entries.map(Result::unwrap).map(item).collect() }
    }

    pub(super) fn copy_to(&self, dir: &Path, ports: &Ports) {
        let moves = placeholders(self.size).into_iter().map(|old| (old, ports.next()));
        let moves = Vec::from_iter(moves.map(|(old, new)| (old.to_string(), new.to_string())));
        for Item { path, permissions, content } in &self.items {
            let path = dir.join(path);
            let has_addresses =
                path.extension().is_some_and(|it| it == "toml" || it == "invitation");
            match content {
                None => fs::create_dir(&path),
                Some(bytes) if has_addresses => {
                    let text = String::from_utf8(bytes.clone()).unwrap();
                    let moved = moves.iter().fold(text, |text, (old, new)| text.replace(old, new));
                    fs::write(&path, moved)
                }
                Some(bytes) => fs::write(&path, bytes),
            }
            .unwrap();
            fs::set_permissions(&path, permissions.clone()).unwrap();
        }
    }
}
