use malachitebft_app_channel::app::types::PeerId;
use malachitebft_sync::{InboundRequestId, OutboundRequestId, Request, Response};
use ractor::RpcReplyPort;
use tracedoor_config::{Address, MemberId};

use super::context::Ctx;
use crate::message::{Ballot, Gossip};

/// What the engine, or the node, asks of the peer network.
pub(crate) enum Command {
    Ballot(Ballot),
    Publish(Gossip),
    Fetch(PeerId, Request<Ctx>, RpcReplyPort<OutboundRequestId>),
    Answer(InboundRequestId, Option<Response<Ctx>>),
    Addresses(Vec<(MemberId, Address)>),
}
