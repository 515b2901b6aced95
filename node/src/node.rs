//! Starting a node, and stopping it.

use std::{fs::File, net::SocketAddr, sync::Arc};

use parking_lot::Mutex;
use tokio::{
    net::{TcpListener, TcpSocket},
    task::JoinSet,
};
use tracedoor_client::{Network, Options};
use tracedoor_config::{Address, Home, MemberId, MemberKeys, Role, files};
use tracedoor_consensus::{Consensus, Settings};

use crate::{
    Error, api, ca::Ca, context::Context, cs::Cs, health::Monitor, lane::Lane, ledger::Ledger,
    lock, metrics::Metrics, ops, pages::Pages, tgc::Tgc, tracer::Tracer,
};

/// Where a node remembers what it has signed. It is outside `data/`, which may be wiped.
pub(crate) const GUARD: &str = "signed";

/// A running node.
pub struct Node {
    home: Home,
    context: Arc<Context>,
    tasks: JoinSet<()>,
    _lock: File,
}

impl Node {
    /// Opens the ledger, joins the other members, and serves this member's roles.
    pub async fn start(home: Home) -> Result<Self, Error> {
        let (keys, settings) = (home.member()?.clone(), home.settings()?);
        check_keys(&home, &keys)?;
        let lock = lock::claim(home.dir())?;
        let (api_port, ops_port) = (listen("api", settings.api)?, listen("ops", settings.ops)?);
        files::make_dir(&home.data_dir())?;
        let consensus = Consensus::start(Settings {
            genesis: home.genesis().clone(),
            terms: home.terms().clone(),
            member: keys.id,
            key: keys.key.clone(),
            listen: settings.peer.into(),
            peers: peers(&home, keys.id),
            data: home.data_dir(),
            guard: home.dir().join(GUARD),
        });
        let context = Arc::new(Context {
            consensus: consensus.await?,
            genesis: home.genesis().clone(),
            keys,
            stamps: Mutex::default(),
            metrics: Metrics::new(),
            reads: Lane::per_core(512),
            network: Mutex::new(Network::new(&home, &Options::default())?),
        });

        let (roles, mut tasks) = (&context.keys.roles, JoinSet::new());
        let mut routes = api::Routes::new(&context);
        let ca = roles.ca.clone().map(|key| Ca::start(&context, key, &home, &mut routes));
        let ca = ca.transpose()?;
        if let Some(key) = roles.tgc.clone() {
            Tgc::start(&context, key, &mut routes);
        }
        if let Some(key) = roles.tracer.clone() {
            Tracer::start(&context, key, &mut routes);
        }
        let cs = match context.genesis.has_role(context.keys.id, Role::Cs) {
            true => Some(Cs::start(&context, &home.data_dir(), &mut routes, &mut tasks).await?),
            false => None,
        };
        Pages::start(&context, ca, &home.data_dir(), &mut routes, &mut tasks)?;
        Ledger::start(&context, &mut routes);
        let monitor = Monitor::start(&context, cs, &home.data_dir(), &mut routes, &mut tasks);
        tasks.spawn(routes.serve(api_port)?);
        tasks.spawn(ops::serve(&context, monitor, &settings.ops_hosts, ops_port));

        let (member, height) = (context.genesis.name(context.keys.id), context.summary().height);
        tracing::info!(%member, %height, api = %settings.api, ops = %settings.ops, "started");
        Ok(Self { home, context, tasks, _lock: lock })
    }

    /// Reads `members.toml` again, and uses its addresses from now on.
    pub fn reload(&mut self) -> Result<(), Error> {
        self.home = Home::open(self.home.dir())?;
        *self.context.network.lock() = Network::new(&self.home, &Options::default())?;
        self.context.consensus.set_peers(peers(&self.home, self.context.keys.id));
        tracing::info!("read the members' addresses again");
        Ok(())
    }

    /// Resolves if the node can no longer do its work, with the reason.
    pub async fn failure(&self) -> Error {
        self.context.consensus.failure().await.into()
    }

    /// Stops serving, and closes the ledger.
    pub async fn stop(mut self) {
        self.tasks.shutdown().await;
        self.context.consensus.stop().await;
        tracing::info!(height = %self.context.summary().height, "stopped");
    }
}

fn check_keys(home: &Home, keys: &MemberKeys) -> Result<(), Error> {
    let genesis = home.genesis();
    let public = (keys.key.verifying_key(), keys.tls_key.verifying_key());
    if genesis.member(keys.id).is_none_or(|member| (member.key, member.tls_key) != public) {
        return Err(Error::Keys("its keys are not the member's".into()));
    }
    let has = |role| genesis.has_role(keys.id, role);
    let fits = has(Role::Ca) == keys.roles.ca.is_some()
        && has(Role::Tgc) == keys.roles.tgc.is_some()
        && has(Role::Tracer) == keys.roles.tracer.is_some()
        && genesis.paillier_key(keys.id).is_some() == keys.paillier.is_some();
    if fits { Ok(()) } else { Err(Error::Keys("its secrets are not those of its roles".into())) }
}

fn listen(setting: &'static str, address: SocketAddr) -> Result<TcpListener, Error> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() };
    let listener = socket.and_then(|socket| {
        socket.set_reuseaddr(true)?;
        // So that `[::]` takes IPv4 too, whatever the system's default is.
        if address.is_ipv6() {
            socket2::SockRef::from(&socket).set_only_v6(false)?;
        }
        socket.bind(address)?;
        socket.listen(1024)
    });
    listener.map_err(|cause| Error::Listen { setting, address, cause })
}

fn peers(home: &Home, me: MemberId) -> Vec<(MemberId, Address)> {
    let others = home.genesis().members().filter(|(id, _)| *id != me);
    let address = |name| Some(home.addresses().0.get(name)?.peer.clone());
    others.filter_map(|(id, member)| Some((id, address(&member.name)?))).collect()
}
