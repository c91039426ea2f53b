//! An actix application. Four radios pick a channel, each through an actor of the application's own.
//!
//! The actor takes requests as typed messages, and its node's events as a typed stream. The nodes run
//! on the application's actix system, so all of this shares one thread.

use std::collections::BTreeMap;

use actix::prelude::*;
use futures::future::try_join_all;
use kset::sim::{Network, NetworkChange};
use kset::storage::MemoryStorage;
use kset::{Decision, Error, Event, Instance, Node, Quorum};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Channel(u8);

/// Asks a radio to propose a channel for a time slot. The answer is the channel that its group chose.
#[derive(Message)]
#[rtype(result = "Result<Channel, Error>")]
struct Request {
    slot: Instance,
    wish: Channel,
}

/// Owns a node, and keeps the channel that it is tuned to in each slot.
struct Radio {
    node: Node<Channel>,
    tuning: BTreeMap<Instance, Channel>,
    /// Gets the new channel whenever a rival value makes this radio reconsider.
    reconciled: mpsc::Sender<Channel>,
}

impl Actor for Radio {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        // The stream ends when the node stops, and by default that stops this actor too.
        context.add_stream(self.node.events());
    }
}

impl Handler<Request> for Radio {
    type Result = ResponseFuture<Result<Channel, Error>>;

    fn handle(&mut self, Request { slot, wish }: Request, _: &mut Context<Self>) -> Self::Result {
        // The future owns a handle, so the actor goes on taking messages while the nodes agree.
        let node = self.node.clone();
        Box::pin(async move { Ok(node.propose(slot, wish).await?.value) })
    }
}

impl StreamHandler<Result<Event<Channel>, Error>> for Radio {
    fn handle(&mut self, event: Result<Event<Channel>, Error>, _: &mut Context<Self>) {
        let id = self.node.id();
        match event {
            Ok(Event::Decided(Decision { instance, value, .. })) => {
                self.tuning.insert(instance, value);
            }
            // A decision is final, but what to make of a rival is up to the application. Here the
            // lower channel wins, so radios that have met end up on the same one.
            Ok(Event::Rival(Decision { instance, value, .. })) => {
                let tuned = self.tuning.entry(instance).or_insert(value);
                *tuned = value.min(*tuned);
                println!("radio {id} learns that others chose {value:?}, and uses {tuned:?}");
                let _ = self.reconciled.try_send(*tuned);
            }
            Ok(_) => {}
            Err(error) => eprintln!("radio {id}: {error}"),
        }
    }
}

#[actix::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    const WISHES: [Channel; 4] = [Channel(1), Channel(3), Channel(6), Channel(11)];

    // Two pairs out of each other's range. With k = 2, each pair is a quorum.
    let network = Network::builder(WISHES.len()).start()?;
    network.apply(NetworkChange::Split(vec![vec![0, 1]]))?;
    let (reconciled, mut reports) = mpsc::channel(WISHES.len());
    let mut radios = Vec::new();
    for place in 0..WISHES.len() {
        let node = Node::builder(place as u64 + 1)
            .quorum(Quorum::at_most(WISHES.len()).k(2))
            .transport(network.endpoint(place))
            .storage(MemoryStorage::new())
            .start()
            .await?;
        radios.push(Radio { node, tuning: BTreeMap::new(), reconciled: reconciled.clone() }.start());
    }
    drop(reconciled);

    let requests = radios.iter().zip(WISHES).map(|(radio, wish)| radio.send(Request { slot: 0, wish }));
    for (id, channel) in (1..).zip(try_join_all(requests).await?) {
        println!("radio {id} decided on {:?}", channel?);
    }

    println!("the pairs meet");
    network.apply(NetworkChange::Heal)?;
    let mut channels = Vec::new();
    for _ in &radios {
        channels.push(reports.recv().await.ok_or("the radios have stopped")?);
    }
    channels.dedup();
    let [shared] = channels[..] else { return Err(format!("the radios differ: {channels:?}").into()) };
    println!("all radios use {shared:?}");
    Ok(())
}

#[test]
fn the_radios_end_up_on_one_channel() {
    main().unwrap();
}
