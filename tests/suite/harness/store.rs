//! An S3 server on loopback, which a test can break.

mod backend;

use std::{
    fs,
    net::{SocketAddr, TcpStream},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use futures::TryStreamExt;
use hyper::{
    body::Incoming,
    service::{Service, service_fn},
};
use hyper_util::rt::TokioIo;
use object_store::{
    ClientOptions, ObjectStore as _, ObjectStoreExt,
    aws::{AmazonS3, AmazonS3Builder},
};
use s3s::{auth::SimpleAuth, service::S3ServiceBuilder};
use tokio::{
    net::TcpListener,
    sync::watch,
    task::{JoinHandle, JoinSet},
};

use self::backend::{Backend, Memory};
use super::{Net, RUNTIME, block_on, eventually};

const BUCKET: &str = "records";
const KEY: [&str; 2] = ["tracedoor", "a-secret-for-tests"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Mood {
    Up,
    /// It hangs up at once.
    Down,
    /// It takes connections, and says nothing.
    Stalled,
    /// It cuts every segment's object short before it answers a request.
    Spoiling,
    /// It refuses listings, as for a key that lacks the right.
    Unlisting,
    /// Its listings leave out the objects that hold segments.
    Overlooking,
    /// It is up until it is asked for a segment, and down from then on.
    Collapsing,
    /// It lets so long pass before it sees to each request.
    Slow(Duration),
    /// It keeps what it is given, and gives it back with bits flipped.
    Garbling,
    /// It works, but does not give the objects that hold segments.
    Withholding(Refusal),
    /// It refuses every request about versions, as for a key that lacks the rights.
    HidingVersions,
    /// It lists versions, and refuses to delete them.
    LockingVersions,
    /// It takes only the first part of an upload.
    RefusingParts,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Refusal {
    Denied,
    Broken,
    Archived,
    /// A 404 that is not about the object.
    NoBucket,
    /// It lists the object, and says that there is none.
    NoKey,
}

enum Server {
    Own(JoinHandle<()>),
    Moto(Child),
}

pub(crate) struct ObjectStore {
    address: SocketAddr,
    client: AmazonS3,
    mood: watch::Sender<Mood>,
    memory: Arc<Mutex<Memory>>,
    server: Server,
}

impl ObjectStore {
    pub(crate) fn start(net: &Net) -> Self {
        let address = net.ports.next();
        let root = net.path("s3");
        let mood = watch::Sender::new(Mood::Up);
        fs::create_dir_all(Self::folder(net)).unwrap();
        let memory = Arc::<Mutex<Memory>>::default();
        let mut service =
            S3ServiceBuilder::new(Backend::new(&root, mood.subscribe(), memory.clone()));
        service.set_auth(SimpleAuth::from_single(KEY[0], KEY[1]));
        let service = service.build();
        let port = block_on(TcpListener::bind(address)).unwrap();
        let switch = mood.clone();
        let task = RUNTIME.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((socket, _)) = port.accept().await {
                while connections.try_join_next().is_some() {}
                let service = service.clone();
                let switch = switch.clone();
                let bucket = root.join(BUCKET);
                connections.spawn(async move {
                    let mut moods = switch.subscribe();
                    let mood = *moods.borrow_and_update();
                    socket.set_nodelay(true).unwrap();
                    let service = service_fn(|mut request: hyper::Request<Incoming>| {
                        if mood == Mood::Spoiling {
                            spoil(&bucket);
                        }
                        let lists =
                            request.uri().query().is_some_and(|it| it.contains("list-type"));
                        if mood == Mood::Unlisting && lists {
                            request.headers_mut().remove("authorization");
                        }
                        let path = request.uri().path();
                        let reads =
                            request.method() == hyper::Method::GET && !lists && is_segment(path);
                        let collapses = mood == Mood::Collapsing && reads;
                        if collapses {
                            switch.send_replace(Mood::Down);
                        }
                        let answer = Service::call(&service, request);
                        async move {
                            if collapses {
                                std::future::pending::<()>().await;
                            }
                            if let Mood::Slow(delay) = mood {
                                tokio::time::sleep(delay).await;
                            }
                            answer.await
                        }
                    });
                    let serve = hyper::server::conn::http1::Builder::new()
                        .serve_connection(TokioIo::new(socket), service);
                    tokio::select! {
                        _ = serve, if !matches!(mood, Mood::Down | Mood::Stalled) => {}
                        _ = moods.changed(), if mood != Mood::Down => {}
                        else => {}
                    }
                });
            }
        });
        Self::at(address, mood, memory, Server::Own(task))
    }

    /// The same with Moto, if `TRACEDOOR_MOTO` names its `moto_server`. It has no moods, and its
    /// bucket has versioning.
    pub(crate) fn moto(net: &Net) -> Option<Self> {
        let mut command = Command::new(std::env::var_os("TRACEDOOR_MOTO")?);
        let address = net.ports.next();
        command.args(["-H", "127.0.0.1", "-p", &address.port().to_string()]);
        let moto = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let store =
            Self::at(address, watch::Sender::new(Mood::Up), Arc::default(), Server::Moto(moto));
        eventually("Moto listens", || TcpStream::connect(address).is_ok());
        store.ask_moto(hyper::Method::PUT, "", "");
        let enabled = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>";
        store.ask_moto(hyper::Method::PUT, "?versioning", enabled);
        Some(store)
    }

    fn ask_moto(&self, method: hyper::Method, query: &str, body: &'static str) -> String {
        let client = reqwest::Client::builder().tls_certs_only([]).no_proxy().build().unwrap();
        let request = client.request(method, format!("http://{}/{BUCKET}{query}", self.address));
        block_on(async { request.body(body).send().await?.error_for_status()?.text().await })
            .unwrap()
    }

    /// What a store that is not Moto knows besides its files.
    pub(crate) fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap()
    }

    /// The name of each version and each delete marker, but for those of probes.
    pub(crate) fn versions(&self) -> Vec<String> {
        let mut all: Vec<String> = match self.server {
            Server::Own(_) => self.memory().versions.keys().map(|(key, _)| key.clone()).collect(),
            Server::Moto(_) => {
                let listing = self.ask_moto(hyper::Method::GET, "?versions", "");
                let keys = listing.split("<Key>").skip(1);
                keys.map(|rest| rest.split_once('<').unwrap().0.into()).collect()
            }
        };
        all.retain(|name| !name.ends_with("/probe"));
        all
    }

    fn at(
        address: SocketAddr,
        mood: watch::Sender<Mood>,
        memory: Arc<Mutex<Memory>>,
        server: Server,
    ) -> Self {
        // It is an error only if another test has set the provider.
        let _ = tracedoor_api::tls_provider().install_default();
        let client = AmazonS3Builder::new()
            .with_endpoint(format!("http://{address}"))
            .with_client_options(
                ClientOptions::new().with_allow_http(true).with_no_system_certificates(true),
            )
            .with_bucket_name(BUCKET)
            .with_access_key_id(KEY[0])
            .with_secret_access_key(KEY[1]);
        Self { address, client: client.build().unwrap(), mood, memory, server }
    }

    /// Makes it a home's store, as of that node's next start.
    pub(crate) fn serve(&self, net: &Net, home: &str) {
        let path = format!("{home}/node.toml");
        let table = format!(
            "\n[s3]\nendpoint = 'http://{}'\nbucket = '{BUCKET}'\nprefix = 'consortium/'\n\
             access_key_id = '{}'\nsecret_access_key_file = 's3.secret'\n",
            self.address, KEY[0]
        );
        net.write(&path, fs::read_to_string(net.path(&path)).unwrap() + &table);
        net.write(&format!("{home}/s3.secret"), format!("\u{feff}{}\r\n", KEY[1]));
    }

    /// Where the objects of a store that is not Moto are, as files.
    pub(crate) fn folder(net: &Net) -> PathBuf {
        net.path("s3").join(BUCKET)
    }

    pub(crate) fn be(&self, mood: Mood) {
        // A change breaks every connection.
        self.mood.send_if_modified(|now| std::mem::replace(now, mood) != mood);
    }

    /// The name and size of each object that holds a segment.
    pub(crate) fn segments(&self) -> Vec<(String, u64)> {
        self.objects().filter(|(name, _)| is_segment(name)).collect()
    }

    /// The name of each object that holds a journal.
    pub(crate) fn journals(&self) -> Vec<String> {
        self.objects().map(|(name, _)| name).filter(|name| name.contains("/journal-")).collect()
    }

    fn objects(&self) -> impl Iterator<Item = (String, u64)> {
        // A listing of files can trip over one that is deleted meanwhile.
        let mut all = None;
        eventually("the store lists its objects", || {
            all = block_on(self.client.list(None).try_collect::<Vec<_>>()).ok();
            all.is_some()
        });
        all.unwrap().into_iter().map(|it| (it.location.to_string(), it.size))
    }

    pub(crate) fn get(&self, name: &str) -> Vec<u8> {
        block_on(async { self.client.get(&name.into()).await?.bytes().await }).unwrap().into()
    }

    pub(crate) fn delete(&self, name: &str) {
        block_on(self.client.delete(&name.into())).unwrap();
    }

    /// Begins an upload in parts, and leaves it as a crash would.
    pub(crate) fn begin_upload(&self, name: &str) {
        drop(block_on(self.client.put_multipart(&name.into())).unwrap());
    }

    pub(crate) fn put(&self, name: &str, bytes: Vec<u8>) {
        block_on(self.client.put(&name.into(), bytes.into())).unwrap();
    }
}

fn is_segment(name: &str) -> bool {
    name.rsplit('/').next().is_some_and(|last| last.len() == 32)
}

fn spoil(bucket: &Path) {
    for (name, bytes) in super::files_in(bucket).into_iter().filter(|(_, bytes)| bytes.len() > 100)
    {
        drop(fs::write(bucket.join(name), &bytes[..100]));
    }
}

impl Drop for ObjectStore {
    fn drop(&mut self) {
        match &mut self.server {
            Server::Own(task) => task.abort(),
            Server::Moto(moto) => drop(moto.kill().and_then(|()| moto.wait())),
        }
    }
}
