use async_trait::async_trait;
use ractor::{Actor, ActorProcessingErr, ActorRef, Message};

use crate::Error;

/// The engine talks to actors. This one hands each message to a function.
struct Relay<M>(Box<dyn Fn(M) + Send + Sync>);

#[async_trait]
impl<M: Message> Actor for Relay<M> {
    type Msg = M;
    type State = ();
    type Arguments = ();

    async fn pre_start(&self, _: ActorRef<M>, (): ()) -> Result<(), ActorProcessingErr> {
        Ok(())
    }

    async fn handle(
        &self,
        _: ActorRef<M>,
        message: M,
        (): &mut (),
    ) -> Result<(), ActorProcessingErr> {
        (self.0)(message);
        Ok(())
    }
}

pub(super) async fn spawn<M: Message>(
    handle: impl Fn(M) + Send + Sync + 'static,
) -> Result<ActorRef<M>, Error> {
    let (actor, _) =
        Actor::spawn(None, Relay(Box::new(handle)), ()).await.map_err(Error::engine)?;
    Ok(actor)
}
