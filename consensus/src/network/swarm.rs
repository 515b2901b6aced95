//! The libp2p stack: TCP, Noise under the members' own keys, yamux, and the protocols on top.

use std::{
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use libp2p::{
    Multiaddr, PeerId, Swarm, Transport,
    allow_block_list::{self, AllowedPeers},
    connection_limits::{self, ConnectionLimits},
    core::upgrade::Version,
    gossipsub::{self, IdentTopic, MessageAuthenticity, MessageId, ValidationMode},
    identity::{Keypair, PublicKey, ed25519},
    multiaddr::Protocol,
    noise, ping,
    swarm::{self, NetworkBehaviour},
    tcp, yamux,
};
use tracedoor_config::Address;
use tracedoor_crypto::{
    hash::{Hasher, Label},
    setup::ChainId,
    signature::{SigningKey, VerifyingKey},
};

use super::screen::Screened;
use crate::{Error, engine, message::MAX_GOSSIP_BYTES};

pub(super) const ID_BYTES: usize = 20;

#[derive(NetworkBehaviour)]
pub(crate) struct Behaviour {
    pub(crate) members: allow_block_list::Behaviour<AllowedPeers>,
    limits: connection_limits::Behaviour,
    ping: ping::Behaviour,
    pub(crate) gossip: Screened,
    pub(super) sync: malachitebft_sync::Behaviour,
}

pub(crate) fn topic() -> IdentTopic {
    IdentTopic::new("tracedoor")
}

pub(crate) fn peer_id(key: &VerifyingKey) -> Result<PeerId, Error> {
    let key = ed25519::PublicKey::try_from_bytes(key.as_ref()).map_err(Error::engine)?;
    Ok(PublicKey::from(key).to_peer_id())
}

pub(crate) fn multiaddr(socket: SocketAddr) -> Multiaddr {
    Multiaddr::from(socket.ip()).with(Protocol::Tcp(socket.port()))
}

pub(crate) async fn resolve(address: &Address) -> io::Result<Vec<SocketAddr>> {
    Ok(tokio::net::lookup_host((address.host(), address.port())).await?.collect())
}

/// Runs a behaviour under a member's key.
pub(crate) fn carry<B: NetworkBehaviour>(
    chain: ChainId,
    key: &SigningKey,
    behaviour: B,
) -> Result<Swarm<B>, Error> {
    let identity = Keypair::ed25519_from_bytes(*key.seed().expose()).map_err(Error::engine)?;
    let noise = noise::Config::new(&identity).map_err(Error::engine)?;
    let transport = tcp::tokio::Transport::new(tcp::Config::new().nodelay(true))
        .upgrade(Version::V1)
        .authenticate(noise.with_prologue(chain.as_ref().into()))
        .multiplex(yamux::Config::default())
        .timeout(Duration::from_secs(5))
        .boxed();
    let config =
        swarm::Config::with_tokio_executor().with_idle_connection_timeout(Duration::from_secs(60));
    Ok(Swarm::new(transport, behaviour, identity.public().to_peer_id(), config))
}

/// It admits nobody yet.
pub(crate) fn build(chain: ChainId, key: &SigningKey) -> Result<Swarm<Behaviour>, Error> {
    let limits = ConnectionLimits::default()
        .with_max_pending_incoming(Some(128))
        .with_max_established_per_peer(Some(4));
    let ping = ping::Config::new()
        .with_interval(Duration::from_secs(2))
        .with_timeout(Duration::from_secs(4));
    let sync = malachitebft_sync::Behaviour::new(engine::sync_config(), "/tracedoor/sync/1".into());
    let behaviour = Behaviour {
        members: allow_block_list::Behaviour::default(),
        limits: connection_limits::Behaviour::new(limits),
        ping: ping::Behaviour::new(ping),
        gossip: gossip()?,
        sync: sync.map_err(Error::engine)?,
    };
    carry(chain, key, behaviour)
}

pub(crate) fn message_id(data: &[u8]) -> MessageId {
    MessageId::new(&Hasher::new(Label::Checksum).put(data).finish::<ID_BYTES>().0)
}

/// Whatever is passed on proves itself, so gossip adds no signature of its own.
fn gossip() -> Result<Screened, Error> {
    let config = gossipsub::ConfigBuilder::default()
        .validation_mode(ValidationMode::Anonymous)
        .validate_messages()
        .message_id_fn(|message| message_id(&message.data))
        .max_transmit_size(MAX_GOSSIP_BYTES)
        // An author sends to everyone. The mesh only bridges broken links, so it can be thin.
        .flood_publish(true)
        .mesh_outbound_min(0)
        .mesh_n_low(1)
        .mesh_n(2)
        .mesh_n_high(4)
        // It announces no messages, since the screen drops the requests for them.
        .history_gossip(0)
        .prune_backoff(Duration::from_secs(5))
        .duplicate_cache_time(Duration::from_secs(10))
        .connection_handler_queue_len(2048)
        .build();
    let config = config.map_err(Error::engine)?;
    let mut gossip =
        gossipsub::Behaviour::new(MessageAuthenticity::Anonymous, config).map_err(Error::engine)?;
    gossip.subscribe(&topic()).map_err(Error::engine)?;
    Ok(Screened::new(gossip))
}

pub(crate) async fn listen(swarm: &mut Swarm<Behaviour>, address: &Address) -> Result<(), Error> {
    let failed = |cause: io::Error| match cause.kind() {
        io::ErrorKind::AddrInUse => Error::PortInUse(address.clone()),
        _ => Error::Listen { address: address.clone(), cause: cause.to_string() },
    };
    // libp2p sets SO_REUSEPORT, and would share the port with another node without a word.
    let probe = std::net::TcpListener::bind(&resolve(address).await.map_err(failed)?[..]);
    let socket = probe.and_then(|probe| probe.local_addr()).map_err(failed)?;
    // It also keeps an IPv6 socket to IPv6, where `[::]` is taken to mean every address.
    let ipv4 = (socket.ip() == Ipv6Addr::UNSPECIFIED)
        .then(|| SocketAddr::from((Ipv4Addr::UNSPECIFIED, socket.port())));
    let mut sockets = std::iter::once(socket).chain(ipv4);
    sockets.try_for_each(|socket| match swarm.listen_on(multiaddr(socket)) {
        Ok(_) => Ok(()),
        Err(libp2p::TransportError::Other(cause)) => Err(failed(cause)),
        Err(other) => Err(failed(io::Error::other(other))),
    })
}
