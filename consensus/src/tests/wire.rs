//! A member that writes gossipsub's frames by hand, and so can send what no node would.

use std::{io, sync::Arc, time::Duration};

use async_trait::async_trait;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, StreamExt, future::pending};
use libp2p::{
    StreamProtocol, ping,
    request_response::{self, ProtocolSupport},
    swarm::{NetworkBehaviour, SwarmEvent, dial_opts::DialOpts},
};
use parking_lot::Mutex;
use tokio::{
    sync::mpsc::{self, UnboundedReceiver, UnboundedSender},
    task::JoinHandle,
};
use tracedoor_config::MemberId;
use tracedoor_ledger::Height;

use super::net::{Net, PATIENCE};
use crate::{
    message::{self, Envelope, Gossip, Status},
    network::swarm,
};

pub(super) const OURS: &str = "tracedoor";

fn with_length(bytes: &[u8]) -> Vec<u8> {
    let mut all = Vec::new();
    let mut length = bytes.len();
    while length >= 0x80 {
        all.push(length as u8 | 0x80);
        length >>= 7;
    }
    [&all[..], &[length as u8], bytes].concat()
}

/// A field of a Protocol Buffers message.
fn field(number: u8, bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [vec![number << 3 | 2], with_length(bytes.as_ref())].concat()
}

pub(super) fn subscription(topic: &str) -> Vec<u8> {
    field(1, [vec![1 << 3, 1], field(2, topic)].concat())
}

pub(super) fn publication(topic: &str, data: &[u8], key: Option<&str>) -> Vec<u8> {
    let key = key.map(|key| field(6, key)).unwrap_or_default();
    field(2, [field(2, data), field(4, topic), key].concat())
}

pub(super) fn gossip(gossip: Gossip) -> Vec<u8> {
    publication(OURS, &message::encode(&Envelope { nonce: rand::random(), gossip }), None)
}

pub(super) fn i_have(id: &str) -> Vec<u8> {
    field(3, field(1, [field(1, OURS), field(2, id)].concat()))
}

pub(super) fn graft() -> Vec<u8> {
    field(3, field(3, field(1, OURS)))
}

pub(super) fn prune(topic: &str) -> Vec<u8> {
    field(3, field(4, field(1, topic)))
}

pub(super) fn i_dont_want(id: &str) -> Vec<u8> {
    field(3, field(5, field(1, id)))
}

/// Gossipsub has one stream each way. Here each is a request that never ends.
#[derive(Clone)]
struct Streams {
    /// `None` if it does not read.
    received: Option<Arc<Mutex<Vec<u8>>>>,
}

#[async_trait]
impl request_response::Codec for Streams {
    type Protocol = StreamProtocol;
    type Request = UnboundedReceiver<Vec<u8>>;
    type Response = ();

    async fn read_request<T>(&mut self, _: &StreamProtocol, io: &mut T) -> io::Result<Self::Request>
    where
        T: AsyncRead + Unpin + Send,
    {
        let mut piece = [0; 4096];
        while let Some(received) = &self.received
            && let length @ 1.. = io.read(&mut piece).await?
        {
            received.lock().extend(&piece[..length]);
        }
        pending().await
    }

    async fn write_request<T>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
        mut frames: Self::Request,
    ) -> io::Result<()>
    where
        T: AsyncWrite + Unpin + Send,
    {
        while let Some(frame) = frames.recv().await {
            io.write_all(&with_length(&frame)).await?;
            io.flush().await?;
        }
        Ok(())
    }

    async fn read_response<T: Send>(&mut self, _: &StreamProtocol, _: &mut T) -> io::Result<()> {
        Ok(())
    }

    async fn write_response<T: Send>(
        &mut self,
        _: &StreamProtocol,
        _: &mut T,
        (): (),
    ) -> io::Result<()> {
        Ok(())
    }
}

#[derive(NetworkBehaviour)]
struct Protocols {
    gossip: request_response::Behaviour<Streams>,
    ping: ping::Behaviour,
}

/// It dials member 0, subscribes, and sends its status and answers pings until the link closes.
pub(super) struct Wire {
    frames: UnboundedSender<Vec<u8>>,
    received: Arc<Mutex<Vec<u8>>>,
    link: JoinHandle<()>,
}

impl Wire {
    pub(super) async fn reading(net: &Net, member: u16) -> Self {
        Self::dial(net, member, true).await
    }

    pub(super) async fn not_reading(net: &Net, member: u16) -> Self {
        Self::dial(net, member, false).await
    }

    async fn dial(net: &Net, member: u16, reads: bool) -> Self {
        let received = Arc::<Mutex<Vec<u8>>>::default();
        let protocols = Protocols {
            gossip: request_response::Behaviour::with_codec(
                Streams { received: reads.then(|| received.clone()) },
                [(StreamProtocol::new("/meshsub/1.2.0"), ProtocolSupport::Full)],
                request_response::Config::default().with_request_timeout(2 * PATIENCE),
            ),
            ping: ping::Behaviour::default(),
        };
        let key = &net.world.keys(member).key;
        let mut swarm = swarm::carry(net.world.genesis.chain(), key, protocols).unwrap();
        let socket = swarm::resolve(&net.addresses[0]).await.unwrap()[0];
        let dial = DialOpts::unknown_peer_id().address(swarm::multiaddr(socket));
        swarm.dial(dial.allocate_new_port().build()).unwrap();

        let (frames, queue) = mpsc::unbounded_channel();
        frames.send(subscription(OURS)).unwrap();
        let statuses = frames.clone();
        let status =
            Status { member: MemberId(member), tip: Height(0), wanted: Height(0), heard: 0 };
        let link = tokio::spawn(async move {
            let mut queue = Some(queue);
            let mut tick = tokio::time::interval(Duration::from_millis(200));
            loop {
                tokio::select! {
                    _ = tick.tick() => drop(statuses.send(gossip(Gossip::Status(status.clone())))),
                    event = swarm.select_next_some() => match event {
                        SwarmEvent::ConnectionEstablished { peer_id, .. } => {
                            swarm.behaviour_mut().gossip.send_request(&peer_id, queue.take().unwrap());
                        }
                        SwarmEvent::ConnectionClosed { .. } => return,
                        _ => {}
                    },
                }
            }
        });
        Self { frames, received, link }
    }

    pub(super) fn send(&self, frame: Vec<u8>) {
        drop(self.frames.send(frame));
    }

    pub(super) fn has_received(&self, text: &str) -> bool {
        self.received.lock().windows(text.len()).any(|part| part == text.as_bytes())
    }

    pub(super) fn is_closed(&self) -> bool {
        self.link.is_finished()
    }
}

/// Starts member 0, and waits until it lets the others in.
pub(super) async fn start_alone(net: &mut Net) {
    net.start([0]).await;
    // A tick admits the members before it sends the status.
    super::net::until("it has ticked", || !net.node(0).tap.said.lock().is_empty()).await;
}
