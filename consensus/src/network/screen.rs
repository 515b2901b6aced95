//! Gossipsub, behind a screen for the frames that members send it.
//!
//! Gossipsub keeps topics, ids and padding of any size, and answers some frames on a queue with no
//! bound, all before the node sees a message. So it is given only what a node has use for:
//!
//! | In a frame | The screen |
//! |---|---|
//! | a message or a subscription of another topic | drops it |
//! | a message's `key` | takes it out, since a node of an earlier release passes it on in good faith |
//! | `IHAVE` and `IWANT` | drops them: an id that is announced and never sent would be kept for good |
//! | a control message that no node sends, or too many changes of the mesh | closes the link |

use std::{
    collections::{HashMap, VecDeque},
    mem,
    ops::{Deref, DerefMut},
    task::{Context, Poll},
    time::Instant,
};

use libp2p::{
    Multiaddr, PeerId,
    core::{Endpoint, transport::PortUse},
    gossipsub,
    swarm::{
        CloseConnection, ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, THandler,
        THandlerInEvent, THandlerOutEvent, ToSwarm,
    },
};

use super::{
    SECOND,
    swarm::{ID_BYTES, topic},
};

/// Subscriptions, `GRAFT`s and `PRUNE`s. A node sends one or two a second.
const CHANGES_PER_SECOND: usize = 16;

type HandlerEvent = THandlerOutEvent<gossipsub::Behaviour>;

pub(crate) struct Screened {
    gossip: gossipsub::Behaviour,
    conduct: HashMap<ConnectionId, Conduct>,
    to_close: VecDeque<(PeerId, ConnectionId)>,
}

/// What has come over one connection.
struct Conduct {
    second: Instant,
    /// How many changes of the mesh it has asked for in that second.
    changes: usize,
    is_closing: bool,
}

impl Conduct {
    fn new() -> Self {
        Self { second: Instant::now(), changes: 0, is_closing: false }
    }

    /// Takes out of a frame what is of no use, and says whether a node could have sent the rest.
    fn admits(&mut self, event: &mut HandlerEvent) -> bool {
        let HandlerEvent::Message { rpc, invalid_messages } = event else { return true };
        let ours = topic().hash();
        invalid_messages.clear();
        rpc.subscriptions.retain(|subscription| subscription.topic_hash == ours);
        let mut messages = mem::take(&mut rpc.messages);
        messages.retain(|message| message.topic == ours);
        messages.iter_mut().for_each(|message| message.key = None);
        // Control messages show their fields only in this form.
        let control = rpc.clone().into_protobuf().control.unwrap_or_default();
        rpc.messages = messages;
        if !control.ihave.is_empty() || !control.iwant.is_empty() {
            rpc.control_msgs.clear();
        }

        if self.second.elapsed() >= SECOND {
            *self = Self::new();
        }
        self.changes += rpc.subscriptions.len() + control.graft.len() + control.prune.len();
        let mut pruned = control.prune.iter().map(|prune| prune.topic_id.as_deref());
        let mut unwanted = control.idontwant.iter().flat_map(|it| &it.message_ids);
        self.changes <= CHANGES_PER_SECOND
            && pruned.all(|topic| topic == Some(ours.as_str()))
            && unwanted.all(|id| id.len() == ID_BYTES)
    }
}

impl Screened {
    pub(super) fn new(gossip: gossipsub::Behaviour) -> Self {
        Self { gossip, conduct: HashMap::new(), to_close: VecDeque::new() }
    }
}

impl Deref for Screened {
    type Target = gossipsub::Behaviour;
    fn deref(&self) -> &Self::Target {
        &self.gossip
    }
}

impl DerefMut for Screened {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.gossip
    }
}

impl NetworkBehaviour for Screened {
    type ConnectionHandler = THandler<gossipsub::Behaviour>;
    type ToSwarm = gossipsub::Event;

    fn on_connection_handler_event(
        &mut self,
        peer: PeerId,
        connection: ConnectionId,
        mut event: HandlerEvent,
    ) {
        let conduct = self.conduct.entry(connection).or_insert_with(Conduct::new);
        if conduct.is_closing {
            return;
        }
        if conduct.admits(&mut event) {
            self.gossip.on_connection_handler_event(peer, connection, event);
        } else {
            conduct.is_closing = true;
            self.to_close.push_back((peer, connection));
        }
    }

    fn poll(&mut self, cx: &mut Context) -> Poll<ToSwarm<gossipsub::Event, THandlerInEvent<Self>>> {
        let Some((peer_id, id)) = self.to_close.pop_front() else { return self.gossip.poll(cx) };
        Poll::Ready(ToSwarm::CloseConnection { peer_id, connection: CloseConnection::One(id) })
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        if let FromSwarm::ConnectionClosed(closed) = &event {
            self.conduct.remove(&closed.connection_id);
        }
        self.gossip.on_swarm_event(event);
    }

    fn handle_established_inbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.gossip.handle_established_inbound_connection(connection, peer, local, remote)
    }

    fn handle_established_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        address: &Multiaddr,
        role: Endpoint,
        port: PortUse,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.gossip.handle_established_outbound_connection(connection, peer, address, role, port)
    }
}
