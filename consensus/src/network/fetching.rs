//! Carries the engine's requests for committed blocks, and their answers.

use libp2p::request_response::{Message, OutboundFailure};
use malachitebft_app_channel::app::{
    engine::network::{NetworkEvent, Status},
    types::{PeerId, codec::Codec},
};
use malachitebft_core_types::Height as _;
use malachitebft_network::PeerIdExt;
use malachitebft_sync::{
    Event, InboundRequestId, OutboundFailureReason, OutboundRequestId, Request, Response,
};
use ractor::RpcReplyPort;

use super::Network;
use crate::{
    engine::{
        context::{Ctx, Height},
        history::Wire,
    },
    message,
};

impl Network {
    /// Tells the engine who has blocks that we lack. A block that is being decided here is not
    /// worth fetching, so a lead of one counts only once we have `stalled`.
    pub(super) fn offer_sources(&self, stalled: bool) {
        let tip = self.shared.tip();
        let known = if stalled { tip } else { tip.next() };
        let sightings = self.shared.sightings.lock();
        let mut ahead: Vec<_> = self
            .links
            .peers()
            .filter_map(|(id, member)| {
                let peer = sightings.peer(member);
                Some((id, peer.height.filter(|height| peer.connected && *height > known)?))
            })
            .collect();
        // The engine asks the first that it hears of, which must not always be the same liar.
        rand::seq::SliceRandom::shuffle(&mut ahead[..], &mut rand::thread_rng());
        for (peer, height) in ahead {
            let status = Status::new(Height(height), Height::INITIAL);
            self.engine.tell_sync(NetworkEvent::Status(PeerId::from_libp2p(&peer), status));
        }
    }

    pub(super) fn fetch(
        &mut self,
        peer: PeerId,
        request: &Request<Ctx>,
        reply: RpcReplyPort<OutboundRequestId>,
    ) {
        if let Ok(bytes) = Wire.encode(request) {
            let id = self.swarm.behaviour_mut().sync.send_request(peer.to_libp2p(), bytes);
            let _ = reply.send(OutboundRequestId::new(id));
        }
    }

    pub(super) fn answer(&mut self, id: &InboundRequestId, response: Option<Response<Ctx>>) {
        let Some(channel) = self.asked.remove(id) else { return };
        let Some(Ok(bytes)) = response.map(|response| Wire.encode(&response)) else { return };
        #[cfg(any(test, feature = "testing"))]
        let bytes = self.tap.iter().fold(bytes, |bytes, tap| tap.history(bytes));
        let _ = self.swarm.behaviour_mut().sync.send_response(channel, bytes);
    }

    pub(super) fn on_sync(&mut self, event: Event) {
        let event = match event {
            Event::Message {
                peer,
                message: Message::Request { request_id, request, channel },
                ..
            } => {
                let Ok(request) = Wire.decode(request.0) else { return };
                let id = InboundRequestId::new(request_id);
                self.asked.insert(id.clone(), channel);
                NetworkEvent::SyncRequest(id, PeerId::from_libp2p(&peer), request)
            }
            Event::Message {
                peer, message: Message::Response { request_id, response }, ..
            } => {
                if let (Some(sender), Ok(history)) =
                    (self.links.member(&peer), message::decode(&response.0))
                {
                    self.unreadable.inspect(&self.shared, sender, &history);
                }
                let id = OutboundRequestId::new(request_id);
                let response = Wire.decode(response.0);
                NetworkEvent::SyncResponse(id, PeerId::from_libp2p(&peer), response.ok())
            }
            Event::OutboundFailure { peer, request_id, error, .. } => {
                let reason = match error {
                    OutboundFailure::Timeout => OutboundFailureReason::Timeout,
                    _ => OutboundFailureReason::Io,
                };
                let id = OutboundRequestId::new(request_id);
                NetworkEvent::SyncRequestFailed(id, PeerId::from_libp2p(&peer), reason)
            }
            Event::InboundFailure { peer, request_id, .. } => {
                let id = InboundRequestId::new(request_id);
                self.asked.remove(&id);
                NetworkEvent::SyncInboundRequestFailed(id, PeerId::from_libp2p(&peer))
            }
            Event::ResponseSent { .. } => return,
        };
        self.engine.tell_sync(event);
    }
}
