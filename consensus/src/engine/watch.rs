//! Learning why an actor of the engine has ended.

use async_trait::async_trait;
use ractor::{Actor, ActorCell, ActorProcessingErr, ActorRef, SupervisionEvent};
use tokio::sync::watch;

use crate::Error;

/// An actor tells its error, or its panic, only to its supervisor.
struct Supervisor(watch::Sender<Option<String>>);

#[async_trait]
impl Actor for Supervisor {
    type Msg = ();
    type State = ();
    type Arguments = ();

    async fn pre_start(&self, _: ActorRef<()>, (): ()) -> Result<(), ActorProcessingErr> {
        Ok(())
    }

    async fn handle_supervisor_evt(
        &self,
        _: ActorRef<()>,
        event: SupervisionEvent,
        (): &mut (),
    ) -> Result<(), ActorProcessingErr> {
        let cause = match event {
            SupervisionEvent::ActorFailed(_, cause) => format!("{cause:#}"),
            SupervisionEvent::ActorTerminated(_, _, reason) => {
                reason.unwrap_or_else(|| "it gave no reason".into())
            }
            _ => return Ok(()),
        };
        self.0.send_modify(|first| _ = first.get_or_insert(cause));
        Ok(())
    }
}

#[derive(Clone)]
pub(super) struct Watch(watch::Receiver<Option<String>>);

impl Watch {
    /// Watches `actors`, and adds its own to them.
    pub(super) async fn over(actors: &mut Vec<ActorCell>) -> Result<Self, Error> {
        let (tell, cause) = watch::channel(None);
        let (supervisor, _) =
            Actor::spawn(None, Supervisor(tell), ()).await.map_err(Error::engine)?;
        actors.iter().for_each(|actor| actor.link(supervisor.get_cell()));
        actors.push(supervisor.get_cell());
        Ok(Self(cause))
    }

    /// Resolves when the first of them ends.
    pub(super) async fn ended(&self) -> Error {
        let mut cause = self.0.clone();
        let cause = cause.wait_for(Option::is_some).await.ok().and_then(|cause| cause.clone());
        Error::engine(format!("the engine stopped: {}", cause.unwrap_or_default()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::relay;

    #[tokio::test]
    async fn the_error_says_why_an_actor_ended() {
        let actor = relay::spawn(|cause: String| panic!("{cause}")).await.unwrap();
        let watch = Watch::over(&mut vec![actor.get_cell()]).await.unwrap();
        actor.cast("no validators".into()).unwrap();
        assert_eq!(watch.ended().await, Error::engine("the engine stopped: no validators"));
    }
}
