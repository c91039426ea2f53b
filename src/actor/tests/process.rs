//! The process actor, with its real sub-actors.

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio_test::{assert_pending, assert_ready_ok, task};
use tracing::Span;

use super::Rig;
use crate::actor::post::Departed;
use crate::actor::process::{Await, Process, Setup, Wanted};
use crate::base::error::Error;
use crate::base::id::NodeId;
use crate::base::quorum::Quorum;
use crate::base::value::Value;
use crate::machine::config::config;
use crate::storage::{Change, Storage};
use crate::transport::{Inbox, Transport};

/// A store whose every commit takes a permit.
struct HeldStore(Arc<Semaphore>);

impl Storage for HeldStore {
    async fn load(&mut self) -> std::io::Result<Vec<(Vec<u8>, Vec<u8>)>> {
        Ok(Vec::new())
    }

    async fn commit(&mut self, _: Vec<Change>) -> std::io::Result<()> {
        self.0.acquire().await.map(|permit| permit.forget()).map_err(std::io::Error::other)
    }
}

struct Tap(mpsc::UnboundedSender<Bytes>);

impl Transport for Tap {
    fn start(&mut self, _: NodeId, _: Inbox) -> std::io::Result<()> {
        Ok(())
    }

    fn broadcast(&mut self, frame: Bytes) {
        self.0.send(frame).unwrap();
    }
}

#[actix::test]
async fn it_lets_nothing_out_until_it_is_stored() {
    let (rig, commits, (tap, mut frames)) =
        (Rig::new(), Arc::new(Semaphore::new(1)), mpsc::unbounded_channel());
    let setup = Setup {
        joins: false,
        config: config(1, &Quorum::at_most(1)),
        cluster: "test".into(),
        transport: Box::new(Tap(tap)),
        storage: Box::new(HeldStore(commits.clone())),
        observer: None,
        span: Span::none(),
        clock_rate: None,
    };
    let process = Process::launch(setup).await.unwrap();
    rig.run(1000).await;
    while frames.try_recv().is_ok() {}

    let ((reply, answer), value) = (oneshot::channel(), Value::new(b"value"));
    let mut answer = task::spawn(answer);
    process.address.do_send(Await(Default::default(), Wanted::Proposal(0, value.clone()), reply));
    rig.run(60_000).await;
    assert_pending!(answer.poll());
    assert!(frames.is_empty());
    commits.add_permits(10);
    rig.run(1).await;
    assert_eq!(assert_ready_ok!(answer.poll()).unwrap().get(0), Some(&*value));
    assert!(!frames.is_empty());

    process.address.do_send(Departed("relay"));
    assert!(matches!(process.fate.ended().await, Error::Crashed { part: "relay" }));
}
