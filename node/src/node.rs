//! Starting a node, and stopping it.

use std::{fs::File, net::SocketAddr, path::PathBuf, sync::Arc};

use parking_lot::Mutex;
use tokio::{
    net::{TcpListener, TcpSocket},
    task::JoinSet,
};
use tracedoor_client::{Network, Options};
use tracedoor_config::{Clock, Home, Identity, MemberKeys, Role, Term, files};
use tracedoor_consensus::{Consensus, Settings};

use crate::{
    Error,
    amend::{AmendmentWorker, admission, records::Records},
    api, checkpoint,
    context::Context,
    health::Monitor,
    home_layout::GUARD,
    lane::Lane,
    ledger::Ledger,
    lock,
    metrics::Metrics,
    ops,
    pages::Pages,
    roles::Roles,
};

/// A running node.
pub struct Node {
    dir: PathBuf,
    context: Arc<Context>,
    tasks: JoinSet<()>,
    amendment_worker: JoinSet<Error>,
    _lock: File,
}

impl Node {
    /// Opens the ledger, joins the other members, and serves this member's roles. An applicant
    /// first waits, with no limit, to be let in.
    pub async fn start(home: Home) -> Result<Self, Error> {
        let settings = home.settings()?;
        let dir = home.dir().to_owned();
        let lock = lock::claim(&dir)?;
        let ports = || Ok::<_, Error>((listen("api", settings.api)?, listen("ops", settings.ops)?));
        let home = if let Identity::Applicant(applicant) = home.identity() {
            // Now, while its operator is watching, rather than on the day that it is let in.
            drop(ports()?);
            admission::wait(&home, applicant).await?
        } else {
            home
        };
        let keys = home.member()?;
        let clock = Clock::default();
        let network = network(&home, &clock)?;
        check_keys(&home, keys)?;
        // With no ledger of its own, it has only the others' word on who they are by now.
        if !home.data_dir().join("ledger").exists() {
            network.follow().await;
        }
        let (api_port, ops_port) = ports()?;
        files::make_dir(&home.data_dir())?;
        let validator = Settings {
            genesis: home.genesis().clone(),
            terms: network.terms(),
            member: keys.id,
            key: keys.key.clone(),
            listen: settings.peer.into(),
            peers: Vec::new(),
            data: home.data_dir(),
            guard: dir.join(GUARD),
            checkpoint: checkpoint::read(&home)?,
        };
        let context = Arc::new(Context {
            consensus: Consensus::start_with_clock(validator, clock.clone()).await?,
            clock,
            genesis: home.genesis().clone(),
            keys: keys.into(),
            equipment: Mutex::default(),
            stamps: Mutex::default(),
            metrics: Metrics::new(),
            reads: Lane::per_core(512),
            network: Mutex::new(network),
        });

        let mut routes = api::Routes::new(&context);
        let mut tasks = JoinSet::new();
        let data = home.data_dir();
        let roles = Roles::new(&context, routes.dispatcher());
        let ca = roles.ca.subscribe();
        let cs = roles.cs.subscribe();
        let mut amendment_worker = JoinSet::new();
        amendment_worker.spawn(AmendmentWorker::start(&context, home, roles).await?.run());
        Pages::start(&context, ca, &data, &mut routes, &mut tasks)?;
        Ledger::start(&context, &mut routes);
        Records::start(&context, &mut routes);
        let monitor = Monitor::start(&context, cs, &data, &mut routes, &mut tasks);
        tasks.spawn(checkpoint::follow(context.clone(), dir.clone()));
        tasks.spawn(routes.serve(api_port)?);
        tasks.spawn(ops::serve(&context, monitor, &settings.ops_hosts, ops_port));

        let member = context.name(context.keys.id);
        let height = context.summary().height;
        tracing::info!(%member, %height, api = %settings.api, ops = %settings.ops, "started");
        Ok(Self { dir, context, tasks, amendment_worker, _lock: lock })
    }

    /// Reads `members.toml` again, and uses its addresses from now on.
    pub fn reload(&mut self) -> Result<(), Error> {
        *self.context.network.lock() = network(&Home::open(&self.dir)?, &self.context.clock)?;
        self.context.dial();
        tracing::info!("read the members' addresses again");
        Ok(())
    }

    /// Resolves if the node can no longer do its work, or has been removed, with the reason.
    pub async fn failure(&mut self) -> Error {
        tokio::select! {
            failure = self.context.consensus.failure() => failure.into(),
            Some(ended) = self.amendment_worker.join_next() => {
                ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic.into_panic()))
            }
        }
    }

    /// Stops serving, and closes the ledger.
    pub async fn stop(mut self) {
        self.tasks.shutdown().await;
        self.amendment_worker.shutdown().await;
        checkpoint::save(&self.context, &self.dir).await;
        self.context.consensus.stop().await;
        tracing::info!(height = %self.context.summary().height, "stopped");
    }
}

fn network(home: &Home, clock: &Clock) -> Result<Network, Error> {
    let mut options = Options::default();
    options.clock = clock.clone();
    Ok(Network::new(home, &options)?)
}

fn check_keys(home: &Home, keys: &MemberKeys) -> Result<(), Error> {
    let public = (keys.key.verifying_key(), keys.tls_key.verifying_key());
    // A newcomer is in no roster until its amendment takes effect.
    let fits = match home.terms().member(keys.id) {
        Some(member) => (member.key, member.tls_key) == public,
        None => keys.id.position() >= home.genesis().size(),
    };
    if !fits {
        return Err(Error::Keys("its keys are not the member's".into()));
    }
    // In a later term it may have missed a deal, which an amendment can mend.
    let founders = home.genesis().roster();
    let has = |role| founders.has_role(keys.id, role);
    let fits = has(Role::Ca) == keys.roles.ca.is_some()
        && has(Role::Tgc) == keys.roles.tgc.is_some()
        && has(Role::Tracer) == keys.roles.tracer.is_some()
        && founders.paillier_key(keys.id).is_some() == keys.paillier.is_some();
    if fits || keys.tenure.term > Term::FIRST {
        return Ok(());
    }
    Err(Error::Keys("its secrets are not those of its roles".into()))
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
