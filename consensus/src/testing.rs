//! Members that lie, a stranger, and every decoder, for the tests of this crate and those above.

#![allow(missing_docs)]

mod files;
mod samples;
mod tap;

use std::{ops::Deref, sync::Arc, time::Duration};

pub use files::{Signing, grow, journalled, proposer};
use futures::StreamExt;
use libp2p::swarm::{SwarmEvent, dial_opts::DialOpts};
use malachitebft_app_channel::app::types::codec::Codec;
use malachitebft_sync::{Request, Response};
pub use samples::samples;
pub(crate) use tap::Tap;
use tracedoor_config::{Address, Clock, Genesis, MemberId};
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
    setup::ChainId,
    signature::{Signature, SigningKey},
};
use tracedoor_ledger::{Block, Entry, Evidence, Vote};

use crate::{
    Consensus, Error, Settings,
    engine::{context::Ctx, history::Wire},
    guard::{Page, frames},
    message::{self, Envelope},
    network::swarm::{self, BehaviourEvent},
    store::Head,
};

/// How a [`Liar`] departs from the protocol. In all else it is honest.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lie {
    /// Follows each vote with one that contradicts it.
    VoteTwice,
    /// Adds to its blocks a record whose proof is wrong.
    ForgedRecord,
    /// Adds to its blocks an entry that is on the ledger, or in the block, already.
    Duplicate,
    /// Proposes blocks that do not follow from the last.
    WrongParent,
    /// Proposes blocks that are an hour ahead.
    FarOffTime,
    /// Proposes empty blocks.
    LeaveOut,
    /// Answers requests for blocks with other entries, other headers or false certificates.
    FalseHistory,
    /// Answers them with the true header and certificate over an entry of a kind that no program
    /// knows yet, which is how a newer program's block looks.
    UnknownKind,
}

/// A member that lies. It derefs to its [`Consensus`].
pub struct Liar {
    consensus: Consensus,
    pub(crate) tap: Arc<Tap>,
}

impl Liar {
    pub async fn start(settings: Settings, lie: Lie) -> Result<Self, Error> {
        Self::tapped(settings, Clock::default(), Some(lie)).await
    }

    pub(crate) async fn tapped(
        settings: Settings,
        clock: Clock,
        lie: Option<Lie>,
    ) -> Result<Self, Error> {
        let tap = Arc::new(Tap::new(settings.key.clone(), lie));
        let consensus =
            Consensus::start_with(settings, clock, |network| network.tap = Some(tap.clone()));
        Ok(Self { consensus: consensus.await?, tap })
    }

    /// How many false messages it has sent.
    pub fn lies_told(&self) -> usize {
        self.tap.lies_told()
    }

    /// How many requests for blocks it has answered.
    pub fn blocks_offered(&self) -> usize {
        self.tap.answers()
    }

    /// Every different vote that has reached it with a valid signature, for any height.
    pub fn votes(&self) -> Vec<(MemberId, Vote, Signature)> {
        self.tap.votes()
    }

    /// The pairs among those that contradict each other.
    pub fn double_votes(&self) -> Vec<Evidence> {
        let votes = self.votes();
        let pairs = votes.array_windows().filter(|[(a, first, _), (b, second, _)]| {
            a == b && *first == Vote { block: first.block, ..*second }
        });
        let evidence = |pair: &[(MemberId, Vote, Signature); 2]| Evidence {
            member: pair[0].0,
            votes: pair.map(|(_, vote, signature)| (vote, signature)),
        };
        pairs.map(evidence).collect()
    }
}

impl Deref for Liar {
    type Target = Consensus;
    fn deref(&self) -> &Consensus {
        &self.consensus
    }
}

/// An honest member that keeps every vote that it hears: a [`Liar`] with no lie.
pub struct Listener(Liar);

impl Listener {
    pub async fn start(settings: Settings) -> Result<Self, Error> {
        Liar::tapped(settings, Clock::default(), None).await.map(Self)
    }
}

impl Deref for Listener {
    type Target = Liar;
    fn deref(&self) -> &Liar {
        &self.0
    }
}

/// What came of dialling a peer port.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Visit {
    /// A member of this network answered the handshake, so the port was the right one.
    pub reached: bool,
    /// The link was still open at the end.
    pub admitted: bool,
    /// Something was said on it.
    pub heard: bool,
}

/// Dials a peer port with a key that is no member's. Returns on being turned away, on hearing
/// gossip, or after `patience`.
pub async fn stranger(
    genesis: &Genesis,
    address: &Address,
    patience: Duration,
) -> Result<Visit, Error> {
    visit(genesis, &SigningKey::random(&mut rand::rngs::OsRng), address, patience).await
}

pub(crate) async fn visit(
    genesis: &Genesis,
    key: &SigningKey,
    address: &Address,
    patience: Duration,
) -> Result<Visit, Error> {
    let mut swarm = swarm::build(genesis.chain(), key)?;
    let mut visit = Visit::default();
    for (_, member) in genesis.roster().members() {
        swarm.behaviour_mut().members.allow_peer(swarm::peer_id(&member.key)?);
    }
    let sockets = swarm::resolve(address).await.map_err(Error::engine)?;
    let socket = sockets.first().ok_or_else(|| Error::engine("the host has no address"))?;
    let dial = DialOpts::unknown_peer_id().address(swarm::multiaddr(*socket));
    swarm.dial(dial.allocate_new_port().build()).map_err(Error::engine)?;
    let watch = async {
        loop {
            match swarm.select_next_some().await {
                SwarmEvent::ConnectionEstablished { .. } => {
                    (visit.reached, visit.admitted) = (true, true)
                }
                SwarmEvent::Behaviour(BehaviourEvent::Gossip(
                    libp2p::gossipsub::Event::Message { .. }
                    | libp2p::gossipsub::Event::Subscribed { .. },
                )) => break visit.heard = true,
                SwarmEvent::ConnectionClosed { .. }
                | SwarmEvent::OutgoingConnectionError { .. } => {
                    break visit.admitted = false;
                }
                _ => {}
            }
        }
    };
    let _ = tokio::time::timeout(patience, watch).await;
    Ok(visit)
}

/// Feeds `bytes` to every decoder of what comes from the network or the disk. Returns how many
/// accepted them.
pub fn decode_all(bytes: &[u8]) -> usize {
    let owned = bytes::Bytes::copy_from_slice(bytes);
    let accepted = [
        message::decode::<Envelope>(bytes).is_ok(),
        Codec::<Request<Ctx>>::decode(&Wire, owned.clone()).is_ok(),
        Codec::<Response<Ctx>>::decode(&Wire, owned).is_ok(),
        encoding::decode::<Block>(bytes)
            .is_ok_and(|block| message::is_block(&block, block.header.hash())),
        !frames::scan(bytes).damaged,
        message::decode::<Page>(bytes).is_ok(),
        encoding::decode::<(Version<format::Store>, ChainId)>(bytes).is_ok(),
        encoding::decode::<Head>(bytes).is_ok(),
        encoding::decode::<Entry>(bytes).is_ok(),
        encoding::decode::<Vec<Evidence>>(bytes).is_ok(),
    ];
    accepted.into_iter().filter(|accepted| *accepted).count()
}
